"""Split a table's lines into fields: by polars where the quoting is regular, and else by the csv module.

Both ways give the same fields, which a property test checks.
"""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain

import polars as pl

from producers.readers.formats.columns import EDGE_ROLES
from producers.readers.formats.table_layout import UNIT_SEPARATOR, TableLayout
from producers.readers.input.decoding import TextBlock
from producers.readers.skip_report import Skip, SkipReport

MAX_ROW_LINES = 50
"""A quoted field may span this many lines. Past that, its quote is taken for a stray one."""


class Splitter:
    """Gives a column for each role, and `extra` for the first field beyond the header's."""

    def __init__(self, name: str, layout: TableLayout, skips: SkipReport) -> None:
        self._name, self._layout, self._skips = name, layout, skips
        self._places = {**layout.places, **({"extra": len(layout.names)} if layout.names else {})}
        self._separator = layout.separator if len(layout.separator.encode()) == 1 else UNIT_SEPARATOR
        self.held = b""

    def split(self, block: TextBlock) -> tuple[pl.DataFrame, TextBlock]:
        """The fields, and the lines that they came from. A row that may go on waits for the next block."""
        written, data = self._layout.separator, block.data
        if written != self._separator:
            data = data.replace(written.encode(), self._separator.encode())
        block = TextBlock(self.held + data, block.first_line - self.held.count(b"\n"), block.last)
        self.held = b""
        fields = self._split_regular(block) if self._is_regular(block) else self._split_any(block)
        if written != self._separator and b'"' in block.data:
            fields = fields.with_columns(
                pl.col(*self._places).str.replace_all(self._separator, written, literal=True)
            )
        return fields, block

    def _is_regular(self, block: TextBlock) -> bool:
        if b'"' not in block.data:
            return True
        separator = f"\\x{ord(self._separator):02x}"
        field = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        return bool(block.lines()["text"].str.contains(f"^{field}(?:{separator}{field})*$").all())

    def _split_regular(self, block: TextBlock) -> pl.DataFrame:
        # A header of our own fixes the width, whatever the first row has.
        width = max(self._places.values()) + 1
        header = self._separator.join(f"c{place}" for place in range(width)) + "\n"
        fields = pl.read_csv(
            header.encode() + block.data,
            separator=self._separator,
            columns=sorted(set(self._places.values())),
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        roles = {role: pl.col(f"c{place}") for role, place in self._places.items()}
        return block.numbered(fields.select(**roles)).with_columns(skip=pl.lit(None, pl.String))

    def _split_any(self, block: TextBlock) -> pl.DataFrame:
        rows = list(self._rows(block))
        columns = {
            role: [fields[place] or None if place < len(fields) else None for _, fields, _ in rows]
            for role, place in self._places.items()
        }
        return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)).with_columns(
            line=pl.Series([line for line, _, _ in rows], dtype=pl.Int64),
            skip=pl.Series([skip for _, _, skip in rows], dtype=pl.String),
        )

    def _rows(self, block: TextBlock) -> Iterator[tuple[int, list[str], str | None]]:
        lines = block.data.decode().split("\n")[:-1]
        place = 0
        while place < len(lines):
            number, used, skip = block.first_line + place, 1, None
            if '"' not in lines[place] or number < self._layout.header_line:
                fields = lines[place].split(self._separator)
            else:
                fields, used = self._quoted_row(lines[place : place + 1], strict=False)
                if not used:
                    if len(lines) - place < MAX_ROW_LINES and not block.last:
                        self.held = "".join(f"{line}\n" for line in lines[place:]).encode()
                        return
                    fields, used, skip = self._open_row(lines[place : place + MAX_ROW_LINES], fields, number)
            yield number, fields, skip
            place += used

    def _open_row(
        self, lines: Sequence[str], first: list[str], number: int
    ) -> tuple[list[str], int, str | None]:
        fields, used = self._quoted_row(lines, strict=True)
        if used:
            self._skips.remark(f"{self._name}, line {number}", "a quoted cell runs over several lines")
            return fields, used, None
        whole = first[:-1]
        lost = {role: place for role, place in self._layout.places.items() if place >= len(whole)}
        if lost.keys() - EDGE_ROLES:
            return whole, 1, Skip.OPEN_QUOTE.value
        # A size or an edge behind the quote is a bad one, not a missing one.
        behind = [
            '"' * (place in lost.values()) for place in range(len(whole), max(lost.values(), default=-1) + 1)
        ]
        return whole + behind, 1, None

    def _quoted_row(self, lines: Sequence[str], *, strict: bool) -> tuple[list[str], int]:
        """The first row's fields, and the lines it takes: 0 if it does not end within `lines`."""
        fed = chain((f"{line}\n" for line in lines), [""])
        reader = csv.reader(
            fed, delimiter=self._separator, skipinitialspace=self._separator != " ", strict=strict
        )
        try:
            fields = next(reader)
        except csv.Error:
            return [], 0
        return fields, reader.line_num if reader.line_num <= len(lines) else 0
