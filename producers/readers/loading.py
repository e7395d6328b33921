"""Read every source of a log to its end, and put its requests in order."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import polars as pl

from codedcache.errors import InputError
from producers.readers.cleaning import Cleaner, UnsettledError
from producers.readers.formats.detection import choose_parser, parse_blocks
from producers.readers.input.decoding import read_blocks
from producers.readers.input.sources import Source
from producers.readers.options import ReadOptions
from producers.readers.ordering.external_sort import ExternalSort
from producers.readers.ordering.spill_file import Extent, SpillFile
from producers.readers.skip_report import SkipReport

HOPELESS_LINES = 100_000
"""Reading stops when this many lines were unreadable before any request."""


class Loader:
    def __init__(self, options: ReadOptions, skips: SkipReport, spill: SpillFile) -> None:
        self._options, self._skips, self._spill = options, skips, spill
        self._cleaner = Cleaner(options, skips)
        self.total = 0
        self.has_times = self.by_time = False
        self.sized: set[str] = set()
        """The sources that state a size."""
        self.formats: dict[str, dict[str, Any]] = {}

    def load(self, sources: Sequence[Source], on_lines: Callable[[int], None]) -> ExternalSort:
        ordered, first = None, ""
        for name, requests in self._requests(self._fields(sources, on_lines)):
            if not len(requests):
                if ordered is None and self._skips.faults > HOPELESS_LINES:
                    raise self._skips.nothing_read(f"the start of {name}")
                continue
            timed, labelled = "time" in requests.columns, "round" in requests.columns
            if ordered is None:
                self.has_times, self.by_time, first = timed, timed and not labelled, name
                ordered = ExternalSort(self._spill, by="time" if self.by_time else None)
            elif timed != self.has_times or (labelled and self.by_time):
                raise _unlike(first, name, "times" if timed != self.has_times else "rounds")
            if "size" in requests.columns:
                self.sized.add(name)
            self.total += len(requests)
            ordered.add(requests)
        if ordered is None:
            raise self._skips.nothing_read(sources[0].name if len(sources) == 1 else "the log")
        ordered.finish()
        if self._options.edges and self.sized and (bare := self.formats.keys() - self.sized):
            self._skips.remark(min(bare), "it states no sizes, though other parts of the log do")
        return ordered

    def _fields(
        self, sources: Sequence[Source], on_lines: Callable[[int], None]
    ) -> Iterator[tuple[str, pl.DataFrame]]:
        for source in sources:
            if source.name in self.formats:
                self._skips.remark("Counted twice", f"{source.name} is named more than once")
            blocks = read_blocks(source, self._options.encoding, self._skips)
            choose = partial(choose_parser, source.name, options=self._options, skips=self._skips)
            for parser, fields in parse_blocks(blocks, choose):
                self.formats[source.name] = {"format": parser.format, "columns": parser.columns}
                on_lines(len(fields))
                yield source.name, fields
            if source.name not in self.formats:
                self._skips.remark("Skipped a file", f"{source.name} is empty")

    def _requests(self, parsed: Iterator[tuple[str, pl.DataFrame]]) -> Iterator[tuple[str, pl.DataFrame]]:
        """A log that starts on 1/3 may show only on 13/3 that the day is first. Its lines wait until then."""
        waiting: list[tuple[str, Extent]] = []
        for name, fields in parsed:
            try:
                if waiting:
                    self._cleaner.with_values(name, fields, can_wait=True)
                while waiting:
                    earlier, extent = waiting[0]
                    yield (
                        earlier,
                        self._cleaner.clean(earlier, next(self._spill.get([extent])), can_wait=True),
                    )
                    del waiting[0]
                yield name, self._cleaner.clean(name, fields, can_wait=True)
            except UnsettledError:
                waiting.append((name, self._spill.put(fields)))
        for name, extent in waiting:
            yield name, self._cleaner.clean(name, next(self._spill.get([extent])))


def _unlike(first: str, later: str, what: str) -> InputError:
    where = (
        f"only one of {first} and {later} has {what}"
        if first != later
        else f"{first} has {what} only in part"
    )
    return InputError(f"{where}, so the order is unclear: give --time-column none to keep the lines in order")
