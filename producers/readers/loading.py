"""Read every source of a log to its end, into one spool."""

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
from producers.readers.ordering.external_sort import Spool
from producers.readers.ordering.spill_file import Shelf, Ticket
from producers.readers.skip_report import Ledger

HOPELESS_LINES = 100_000
"""Reading stops when this many lines were unreadable before any request."""


class Loader:
    def __init__(self, options: ReadOptions, ledger: Ledger, shelf: Shelf) -> None:
        self._options, self._ledger, self._shelf = options, ledger, shelf
        self._cleaner = Cleaner(options, ledger)
        self.total = 0
        self.has_times = self.by_time = False
        self.formats: dict[str, dict[str, Any]] = {}

    def load(self, sources: Sequence[Source], on_lines: Callable[[int], None]) -> Spool:
        spool, first = None, ""
        for name, requests in self._requests(self._cells(sources, on_lines)):
            if not len(requests):
                if spool is None and self._ledger.faults > HOPELESS_LINES:
                    raise self._ledger.nothing_read(f"the start of {name}")
                continue
            timed, labelled = "time" in requests.columns, "round" in requests.columns
            if spool is None:
                self.has_times, self.by_time, first = timed, timed and not labelled, name
                spool = Spool(self._shelf, by_time=self.by_time)
            elif timed != self.has_times or (labelled and self.by_time):
                raise _unlike(first, name, "times" if timed != self.has_times else "rounds")
            self.total += len(requests)
            spool.add(requests)
        if spool is None:
            raise self._ledger.nothing_read(sources[0].name if len(sources) == 1 else "the log")
        spool.finish()
        return spool

    def _cells(
        self, sources: Sequence[Source], on_lines: Callable[[int], None]
    ) -> Iterator[tuple[str, pl.DataFrame]]:
        for source in sources:
            if source.name in self.formats:
                self._ledger.remark("Counted twice", f"{source.name} is named more than once")
            blocks = read_blocks(source, self._options.encoding, self._ledger)
            choose = partial(choose_parser, source.name, options=self._options, ledger=self._ledger)
            for parser, cells in parse_blocks(blocks, choose):
                self.formats[source.name] = {"format": parser.format, "columns": parser.columns}
                on_lines(len(cells))
                yield source.name, cells
            if source.name not in self.formats:
                self._ledger.remark("Skipped a file", f"{source.name} is empty")

    def _requests(self, parsed: Iterator[tuple[str, pl.DataFrame]]) -> Iterator[tuple[str, pl.DataFrame]]:
        """A log that starts on 1/3 may show only on 13/3 that the day is first. Its lines wait until then."""
        waiting: list[tuple[str, Ticket]] = []
        doubt: UnsettledError | None = None
        for name, cells in parsed:
            try:
                if waiting:
                    self._cleaner.with_seconds(name, cells)
                while waiting:
                    earlier, ticket = waiting[0]
                    yield earlier, self._cleaner.clean(earlier, next(self._shelf.get([ticket])))
                    del waiting[0]
                yield name, self._cleaner.clean(name, cells)
            except UnsettledError as error:
                doubt = doubt if waiting else error
                waiting.append((name, self._shelf.put(cells)))
        if waiting and doubt:
            raise doubt


def _unlike(first: str, later: str, what: str) -> InputError:
    where = (
        f"only one of {first} and {later} has {what}"
        if first != later
        else f"{first} has {what} only in part"
    )
    return InputError(f"{where}, so the order is unclear: give --time-column none to keep the lines in order")
