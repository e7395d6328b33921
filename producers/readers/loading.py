"""Read every source of a log to its end, and put its requests in order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import polars as pl

from codedcache.errors import InputError
from producers.readers.binary.detection import choose_reader
from producers.readers.cleaning.cleaner import Cleaner
from producers.readers.cleaning.rows import UnsettledError
from producers.readers.formats.detection import choose_parser, parse_blocks
from producers.readers.input.decoding import decode_chunks
from producers.readers.input.sources import Source
from producers.readers.options import ReadOptions
from producers.readers.ordering.dictionaries import Dictionaries
from producers.readers.ordering.external_sort import ExternalSort
from producers.readers.ordering.spill_file import Extent, SpillFile
from producers.readers.skip_report import SkipReport

HOPELESS_LINES = 100_000
"""Reading stops when this many lines were unreadable before any request."""


class Loader:
    def __init__(self, options: ReadOptions, skips: SkipReport, spill: SpillFile) -> None:
        self._options, self._skips, self._spill = options, skips, spill
        self._cleaners = {options.time_format: Cleaner(options, skips)}
        self._time_units: dict[str, str] = {}
        # Seating looks users up by name, and gives out rounds and edges of its own.
        self.dictionaries = Dictionaries(["file"] if options.seats else ["file", "user", "round", "edge"])
        self.total = 0
        self.has_times = self.by_time = False
        self.sized: set[str] = set()
        """The sources that state a size."""
        self.formats: dict[str, dict[str, Any]] = {}

    def load(self, sources: Sequence[Source], on_lines: Callable[[int], None]) -> ExternalSort:
        ordered = None
        for frame in self._encoded(self._alike(sources, on_lines)):
            ordered = ordered or ExternalSort(self._spill, by="time" if self.by_time else None)
            ordered.add(frame)
        if ordered is None:
            raise self._skips.nothing_read(sources[0].name if len(sources) == 1 else "the log")
        ordered.finish()
        if self._options.edges and self.sized and (bare := self.formats.keys() - self.sized):
            self._skips.remark(min(bare), "it states no sizes, though other parts of the log do")
        return ordered

    def _encoded(self, frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Each is numbered while the next is read. Reading stays here, where Ctrl-C can interrupt a pipe."""
        with ThreadPoolExecutor(1) as beside:
            begun: list[Future[pl.DataFrame]] = []
            for frame in frames:
                begun.append(beside.submit(self.dictionaries.encoded, frame))
                if len(begun) > 1:
                    yield begun.pop(0).result()
            yield from (last.result() for last in begun)

    def _alike(self, sources: Sequence[Source], on_lines: Callable[[int], None]) -> Iterator[pl.DataFrame]:
        """The requests, which must all be ordered in the same way."""
        first = ""
        for name, requests in self._requests(self._fields(sources, on_lines)):
            if not len(requests):
                if not self.total and self._skips.faults > HOPELESS_LINES:
                    raise self._skips.nothing_read(f"the start of {name}")
                continue
            timed, labelled = "time" in requests.columns, "round" in requests.columns
            if not self.total:
                self.has_times, self.by_time, first = timed, timed and not labelled, name
            elif timed != self.has_times or (labelled and self.by_time):
                raise _unlike(first, name, "times" if timed != self.has_times else "rounds")
            if "size" in requests.columns:
                self.sized.add(name)
            self.total += len(requests)
            yield requests

    def _fields(
        self, sources: Sequence[Source], on_lines: Callable[[int], None]
    ) -> Iterator[tuple[str, pl.DataFrame]]:
        for source in sources:
            if source.name in self.formats:
                self._skips.remark("Counted twice", f"{source.name} is named more than once")
            for fields in self._parse(source):
                on_lines(len(fields))
                yield source.name, fields
            if source.name not in self.formats:
                self._skips.remark("Skipped a file", f"{source.name} is empty")

    def _parse(self, source: Source) -> Iterator[pl.DataFrame]:
        name, chunks = source.name, source.chunks()
        head = next(chunks, b"")
        chunks = chain([head], chunks)
        if reader := choose_reader(source, head, self._options, self._skips):
            for fields in reader.frames(chunks):
                self.formats[name] = {"format": reader.format, "columns": reader.columns}
                if reader.time_unit is not None:
                    self._time_units[name] = reader.time_unit
                yield fields
            return
        blocks = decode_chunks(name, chunks, self._options.encoding, self._skips)
        choose = partial(choose_parser, name, options=self._options, skips=self._skips)
        for parser, fields in parse_blocks(blocks, choose):
            self.formats[name] = {"format": parser.format, "columns": parser.columns}
            yield fields

    def _cleaner(self, name: str) -> Cleaner:
        """Where a format fixes the unit of its times, neither a guess nor --time-format may change it."""
        unit = self._time_units.get(name, self._options.time_format)
        if unit not in self._cleaners:
            self._cleaners[unit] = Cleaner(replace(self._options, time_format=unit), self._skips)
        return self._cleaners[unit]

    def _requests(self, parsed: Iterator[tuple[str, pl.DataFrame]]) -> Iterator[tuple[str, pl.DataFrame]]:
        """A log that starts on 1/3 may show only on 13/3 that the day is first. Its lines wait until then."""
        waiting: list[tuple[str, Extent]] = []
        for name, fields in parsed:
            try:
                if waiting:
                    self._cleaner(name).with_values(name, fields, can_wait=True)
                while waiting:
                    earlier, extent = waiting[0]
                    yield (
                        earlier,
                        self._cleaner(earlier).clean(earlier, next(self._spill.get([extent])), can_wait=True),
                    )
                    del waiting[0]
                yield name, self._cleaner(name).clean(name, fields, can_wait=True)
            except UnsettledError:
                waiting.append((name, self._spill.put(fields)))
        for name, extent in waiting:
            yield name, self._cleaner(name).clean(name, next(self._spill.get([extent])))


def _unlike(first: str, later: str, what: str) -> InputError:
    where = (
        f"only one of {first} and {later} has {what}"
        if first != later
        else f"{first} has {what} only in part"
    )
    return InputError(f"{where}, so the order is unclear: give --time-column none to keep the lines in order")
