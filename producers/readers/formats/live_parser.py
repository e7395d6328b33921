"""Parse a file whose first lines may not have been written yet."""

from dataclasses import replace

import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.detection import HEAD_LINES, choose_parser, has_work
from producers.readers.formats.fields import Parser
from producers.readers.formats.table import TableParser
from producers.readers.formats.table_layout import TableLayout
from producers.readers.input.decoding import LineDecoder, TextBlock
from producers.readers.options import ReadOptions
from producers.readers.skip_report import SkipReport

PATIENCE_LINES = 5
"""This many lines may be a title with the header still to come."""
_HOLE = bytes(64)


class LiveParser:
    def __init__(
        self,
        name: str,
        options: ReadOptions,
        skips: SkipReport,
        predecessor: "LiveParser | None" = None,
        layout: TableLayout | None = None,
    ) -> None:
        """`layout` is that of a table which an earlier run read."""
        self._layout = layout
        self._name, self._options, self._skips = name, options, skips
        self._decoder = LineDecoder(name, options.encoding, skips)
        self._predecessor = predecessor
        self._parser: Parser | None = None
        self._head = b""
        self._started = False

    def successor(self) -> "LiveParser":
        """A parser for the file that takes this one's place."""
        return LiveParser(self._name, self._options, self._skips, self, self._layout)

    @property
    def next_line(self) -> int:
        return self._decoder.next_line

    @property
    def layout(self) -> TableLayout | None:
        parser = self._parser or self._earlier_parser()
        return parser.layout if isinstance(parser, TableParser) else None if parser else self._layout

    def feed(self, data: bytes, *, ended: bool = False, start: int | None = 1) -> pl.DataFrame | None:
        """The fields of the lines that `data` completes. No data means that the writer has paused.

        Lines above `start`, or with None all lines, are of no interest and may be left out.
        """
        if not self._started and (self._predecessor is not None or data.startswith(_HOLE)):
            # A writer that keeps its place in a truncated file leaves a hole of NULs before its next line.
            data = data.lstrip(b"\0")
        self._started = self._started or bool(data)
        block = self._decoder.feed(data, ended=ended, paused=not data)
        if self._parser is None:
            self._head += block.data
            block = TextBlock(self._head, 1, block.last)
            self._parser = self._choose(block.head(HEAD_LINES), ended)
            if self._parser is None:
                return None
            self._head, self._predecessor = b"", None
        if not isinstance(self._parser, TableParser) and (start is None or self.next_line <= start):
            return None
        return self._parser.parse(block) if has_work(self._parser, block) else None

    def _choose(self, lines: list[str], ended: bool) -> Parser | None:
        if len(lines) < HEAD_LINES and not any(map(str.strip, lines)):
            return None
        try:
            return choose_parser(self._name, lines, self._options, self._skips)
        except InputError as error:
            # A table that was rotated under its writer goes on with no header.
            if self.layout is not None:
                return TableParser(self._name, replace(self.layout, header_line=0), self._skips)
            if (earlier := self._earlier_parser()) is not None:
                return earlier
            if ended or len(lines) > PATIENCE_LINES:
                raise
            self._skips.remark("Waiting for more lines", str(error))
            return None

    def _earlier_parser(self) -> Parser | None:
        earlier = self._predecessor
        while earlier is not None and earlier._parser is None:
            earlier = earlier._predecessor
        return None if earlier is None else earlier._parser
