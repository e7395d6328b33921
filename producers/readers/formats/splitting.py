"""Split a table's lines into cells: by polars where the quoting is regular, and else by the csv module.

Both ways give the same cells, which a property test checks.
"""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain

import polars as pl

from producers.readers.formats.table_layout import UNIT_SEPARATOR, Layout
from producers.readers.input.decoding import Block
from producers.readers.skip_report import Ledger, Skip

MAX_ROW_LINES = 50
"""A quoted cell may span this many lines. Past that, its quote is taken for a stray one."""


class Splitter:
    """Gives a column for each role, and `extra` for the first cell beyond the header's."""

    def __init__(self, name: str, layout: Layout, ledger: Ledger) -> None:
        self._name, self._layout, self._ledger = name, layout, ledger
        self._places = {**layout.places, **({"extra": len(layout.names)} if layout.names else {})}
        self._separator = layout.separator if len(layout.separator.encode()) == 1 else UNIT_SEPARATOR
        self.held = b""

    def split(self, block: Block) -> tuple[pl.DataFrame, Block]:
        """The cells, and the lines that they came from. A row that may go on waits for the next block."""
        written, data = self._layout.separator, block.data
        if written != self._separator:
            data = data.replace(written.encode(), self._separator.encode())
        block = Block(self.held + data, block.first_line - self.held.count(b"\n"), block.last)
        self.held = b""
        cells = self._split_regular(block) if self._is_regular(block) else self._split_any(block)
        if written != self._separator and b'"' in block.data:
            cells = cells.with_columns(
                pl.col(*self._places).str.replace_all(self._separator, written, literal=True)
            )
        return cells, block

    def _is_regular(self, block: Block) -> bool:
        if b'"' not in block.data:
            return True
        separator = f"\\x{ord(self._separator):02x}"
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        return bool(block.lines()["text"].str.contains(f"^{cell}(?:{separator}{cell})*$").all())

    def _split_regular(self, block: Block) -> pl.DataFrame:
        # A header of our own fixes the width, whatever the first row has.
        width = max(self._places.values()) + 1
        header = self._separator.join(f"c{place}" for place in range(width)) + "\n"
        cells = pl.read_csv(
            header.encode() + block.data,
            separator=self._separator,
            columns=sorted(set(self._places.values())),
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        roles = {role: pl.col(f"c{place}") for role, place in self._places.items()}
        return block.numbered(cells.select(**roles)).with_columns(skip=pl.lit(None, pl.String))

    def _split_any(self, block: Block) -> pl.DataFrame:
        rows = list(self._rows(block))
        columns = {
            role: [cells[place] or None if place < len(cells) else None for _, cells, _ in rows]
            for role, place in self._places.items()
        }
        return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)).with_columns(
            line=pl.Series([line for line, _, _ in rows], dtype=pl.Int64),
            skip=pl.Series([skip for _, _, skip in rows], dtype=pl.String),
        )

    def _rows(self, block: Block) -> Iterator[tuple[int, list[str], str | None]]:
        lines = block.data.decode().split("\n")[:-1]
        place = 0
        while place < len(lines):
            number, used, skip = block.first_line + place, 1, None
            if '"' not in lines[place] or number < self._layout.header_line:
                cells = lines[place].split(self._separator)
            else:
                cells, used = self._quoted_row(lines[place : place + 1], strict=False)
                if not used:
                    if len(lines) - place < MAX_ROW_LINES and not block.last:
                        self.held = "".join(f"{line}\n" for line in lines[place:]).encode()
                        return
                    cells, used, skip = self._open_row(lines[place : place + MAX_ROW_LINES], cells, number)
            yield number, cells, skip
            place += used

    def _open_row(
        self, lines: Sequence[str], first: list[str], number: int
    ) -> tuple[list[str], int, str | None]:
        cells, used = self._quoted_row(lines, strict=True)
        if used:
            self._ledger.remark(f"{self._name}, line {number}", "a quoted cell runs over several lines")
            return cells, used, None
        unharmed = len(first) - 1 > max(self._layout.places.values())
        return first[:-1], 1, None if unharmed else Skip.OPEN_QUOTE.value

    def _quoted_row(self, lines: Sequence[str], *, strict: bool) -> tuple[list[str], int]:
        """The first row's cells, and the lines it takes: 0 if it does not end within `lines`."""
        fed = chain((f"{line}\n" for line in lines), [""])
        reader = csv.reader(
            fed, delimiter=self._separator, skipinitialspace=self._separator != " ", strict=strict
        )
        try:
            cells = next(reader)
        except csv.Error:
            return [], 0
        return cells, reader.line_num if reader.line_num <= len(lines) else 0
