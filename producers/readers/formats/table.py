"""CSV, TSV and their kin."""

import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.columns import REQUEST_LINE_NAMES, simplified
from producers.readers.formats.fields import filler, split_request_lines, trimmed
from producers.readers.formats.splitting import Splitter
from producers.readers.formats.table_layout import W3C_HEADER, Layout
from producers.readers.input.decoding import Block
from producers.readers.skip_report import Ledger, Skip


class TableParser:
    def __init__(self, name: str, layout: Layout, ledger: Ledger) -> None:
        self._name, self.layout, self._ledger = name, layout, ledger
        self._splitter = Splitter(name, layout, ledger)
        self.format = "MovieLens" if layout.movielens else "table"
        self.columns = {
            role: layout.names[place] if layout.names else str(place + 1)
            for role, place in layout.places.items()
        }

    @property
    def holds_lines(self) -> bool:
        """Whether a row with an open quote is waiting for the next block."""
        return bool(self._splitter.held)

    def parse(self, block: Block) -> pl.DataFrame:
        cells, block = self._splitter.split(block)
        if self._may_be_padded(block.data):
            cells = cells.with_columns(trimmed(*cells.drop("line", "skip").columns))
        cells = self._mark_filler(cells, block)
        if self.layout.names:
            cells = self._apply_header(cells)
        return split_request_lines(cells) if simplified(self.columns["file"]) in REQUEST_LINE_NAMES else cells

    def _may_be_padded(self, data: bytes) -> bool:
        """A search of the bytes is far cheaper than trimming. Unquoted empty cells are null already."""
        marks = {" ", "\t", "\v", "\f", '"'} - {self.layout.separator}
        return not data.isascii() or any(mark.encode() in data for mark in marks)

    def _mark_filler(self, cells: pl.DataFrame, block: Block) -> pl.DataFrame:
        doubtful = cells["file"].is_null()
        if b"`" in block.data:
            doubtful |= cells.select(
                pl.any_horizontal(pl.col(*self.columns).str.starts_with("```"))
            ).to_series()
        if self.layout.directives and b"#" in block.data:
            self._refuse_other_fields(block)
            doubtful |= self._texts(cells, block).str.starts_with("#")
        if not doubtful.any():
            return cells
        text = pl.lit(self._texts(cells, block))
        return cells.with_columns(skip=pl.coalesce("skip", pl.when(doubtful).then(filler(text))))

    def _texts(self, cells: pl.DataFrame, block: Block) -> pl.Series:
        return block.lines()["text"].gather(cells["line"] - block.first_line)

    def _refuse_other_fields(self, block: Block) -> None:
        """A server whose settings change names new columns part of the way through a file."""
        for line, text in (
            block.lines().filter(pl.col("text").str.starts_with(W3C_HEADER)).select("line", "text").rows()
        ):
            if text.removeprefix(W3C_HEADER).split() != self.layout.names:
                raise InputError(f"{self._name}, line {line}: the columns change here, so split the file")

    def _apply_header(self, cells: pl.DataFrame) -> pl.DataFrame:
        line, header_line = pl.col("line"), self.layout.header_line
        repeated = pl.all_horizontal(pl.col(role) == name for role, name in self.columns.items())
        if len(cells) and cells["line"][0] <= header_line:
            above = pl.when(line < header_line).then(pl.lit(Skip.ABOVE_HEADER.value))
            cells = cells.filter(line != header_line).with_columns(skip=pl.coalesce(above, "skip"))
        if (cells["file"] == self.columns["file"]).any():
            again = pl.when(repeated).then(pl.lit(Skip.REPEATED_HEADER.value))
            cells = cells.with_columns(skip=pl.coalesce("skip", again))
        if len(wide := cells.filter(pl.col("extra").is_not_null() & pl.col("skip").is_null())):
            self._ledger.remark(
                f"{self._name}, line {wide['line'][0]}", "cells beyond the header's were ignored"
            )
        return cells.drop("extra")
