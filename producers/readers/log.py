"""A log, as batches of requests in replay order."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

import polars as pl

from codedcache.errors import InputError
from codedcache.requests.batch import Requests
from producers.readers.catalog import read_titles
from producers.readers.input.sources import Source, find_sources
from producers.readers.loading import Loader
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.ordering.seats import seated, with_labels
from producers.readers.ordering.spill_file import SpillFile
from producers.readers.skip_report import SkipReport

BATCH_REQUESTS = 20_000
CODED_REQUESTS = 100_000
COUNTED_FILES = 250_000

_Path = str | os.PathLike[str]


class Log:
    """What `open_log` returns. Close it, or use it in a `with` block, to free its temporary file."""

    total: int
    """The requests that `batches` gives."""
    has_times: bool
    has_sizes: bool
    """Whether any request states a size."""
    seats: int | None
    """How many users were made concurrent, if any were."""
    titles: Mapping[str, str]
    """By file id, where a MovieLens movies file lies beside the ratings."""
    paths: list[Path]
    """The files on disk that were read."""

    def __init__(
        self, sources: Sequence[Source], options: ReadOptions, on_lines: Callable[[int], None]
    ) -> None:
        self._keep_times, self.seats = options.keep_times, options.seats
        self._skips, self._spill = SkipReport(options.strict), SpillFile()
        with ExitStack() as on_failure:
            on_failure.enter_context(closing(self._spill))
            self._loader = Loader(options, self._skips, self._spill)
            self._ordered = self._loader.load(sources, on_lines)
            if self.seats is not None:
                self._ordered = seated(self._ordered, self.seats, self._spill)
            on_failure.pop_all()
        self.total, self.has_sizes = self._loader.total, bool(self._loader.sized)
        self.has_times = self._loader.has_times and self.seats is None
        if options.user_column != NO_COLUMN:
            columns = (details["columns"].get("user") for details in self._loader.formats.values())
            name = sources[0].name if len(sources) == 1 else "The log"
            self._skips.remark_on_users(name, next(filter(None, columns), None))
        movies = {
            source.movies.name: source.movies
            for source in sources
            if source.movies and self._loader.formats.get(source.name, {}).get("format") == "MovieLens"
        }
        self.titles = {
            file: title for source in movies.values() for file, title in read_titles(source, self._skips)
        }
        self.paths = [source.path for source in (*sources, *movies.values()) if source.path]

    def description(self) -> str:
        """One line on the formats and columns that were used."""
        return "; ".join(dict.fromkeys(_described(**details) for details in self._loader.formats.values()))

    def batches(self) -> Iterator[Requests]:
        """Each call starts from the first request again."""
        return self._batches(BATCH_REQUESTS, as_lists=True)

    def _batches(self, size: int, *, as_lists: bool) -> Iterator[Requests]:
        for frame in self._ordered.frames():
            for part in frame.iter_slices(size):
                labelled = part if self.seats is None else with_labels(part, self.seats)
                yield self._loader.dictionaries.requests(
                    labelled, keep_times=self._keep_times, as_lists=as_lists
                )

    def most_requested(self, count: int) -> list[tuple[str, int]]:
        """Files with their requests, most first."""
        return most_requested(
            (self._loader.dictionaries.counted(frame, "file") for frame in self._ordered.stored()), count
        )

    def notes(self) -> list[str]:
        """What was skipped or assumed, as sentences."""
        return self._skips.notes()

    def report(self) -> dict[str, Any]:
        return {
            "requests": self.total,
            "sorted_by_time": self._loader.by_time,
            "seats": self.seats,
            "sources": [{"name": name, **details} for name, details in self._loader.formats.items()],
            **self._skips.report(),
        }

    def close(self) -> None:
        self._spill.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def coded_batches(log: Log) -> Iterator[Requests]:
    """The batches in the form that the engine takes fastest."""
    return log._batches(CODED_REQUESTS, as_lists=False)


def _described(format: str, columns: Mapping[str, str]) -> str:
    shown = {role: name for role, name in columns.items() if "+" not in role}
    if parts := [name for role, name in columns.items() if role.startswith("file")]:
        shown["file"] = "+".join(parts)
    order = sorted(shown, key=lambda role: (role != "file", role != "user"))
    return (
        f"{format} ({', '.join(role if role == shown[role] else f'{role}: {shown[role]}' for role in order)})"
    )


def open_log(
    paths: _Path | Sequence[_Path],
    options: ReadOptions | None = None,
    *,
    on_lines: Callable[[int], None] = lambda _count: None,
) -> Log:
    """Read files, folders, zips or "-" for standard input, as one log.

    All of it is read now, so any InputError comes before the first request is used. `on_lines` is told how
    many more lines have been read, for a progress bar.
    """
    options = options or ReadOptions()
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not listed:
        raise InputError("name at least one log")
    with ExitStack() as archives:
        sources = [
            source for path in listed for source in find_sources(path, options.max_expansion, archives)
        ]
        return Log(sources, options, on_lines)


def most_requested(of_frames: Iterable[pl.DataFrame], count: int) -> list[tuple[str, int]]:
    """Exact up to COUNTED_FILES distinct files. Past that the rarest are forgotten as the count goes on."""
    counts: list[pl.DataFrame] = []
    for counted in of_frames:
        counts.append(counted)
        if sum(map(len, counts)) > 4 * COUNTED_FILES:
            counts = [_top(counts, COUNTED_FILES)]
    return sorted(_top(counts, count).rows(), key=lambda row: (-row[1], row[0]))


def _top(counts: list[pl.DataFrame], count: int) -> pl.DataFrame:
    totals = pl.concat(counts).group_by("file").sum()
    return totals.top_k(count, by=["requests", "file"], reverse=[False, True])
