"""CSV, TSV and their kin."""

import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.columns import EDGE_ROLES, REQUEST_LINE_NAMES, known_table, simplified
from producers.readers.formats.fields import STARTS_WITH_METHOD, filler, split_request_lines, trimmed
from producers.readers.formats.splitting import Splitter
from producers.readers.formats.table_layout import W3C_HEADER, TableLayout
from producers.readers.input.decoding import TextBlock
from producers.readers.skip_report import Skip, SkipReport


def _may_have_comments(data: bytes) -> bool:
    # The search for one byte is much the faster.
    marks = (b"#", b"// ")
    return data.startswith(marks) or any(mark[:1] in data and b"\n" + mark in data for mark in marks)


class TableParser:
    def __init__(self, name: str, layout: TableLayout, skips: SkipReport) -> None:
        self._name, self.layout, self._skips = name, layout, skips
        self._splitter = Splitter(name, layout, skips)
        self.format = "MovieLens" if layout.movielens else known_table(layout.names) or "table"
        self.columns = {
            role: layout.names[place] if layout.names else str(place + 1)
            for role, place in layout.places.items()
        }
        self._telling = [role for role in self.columns if role not in EDGE_ROLES]

    @property
    def holds_lines(self) -> bool:
        """Whether a row with an open quote is waiting for the next block."""
        return bool(self._splitter.held)

    def parse(self, block: TextBlock) -> pl.DataFrame:
        fields, block = self._splitter.split(block)
        if self._may_be_padded(block.data):
            fields = fields.with_columns(trimmed(*fields.drop("line", "skip").columns))
        fields = self._mark_filler(fields, block)
        if self.layout.names:
            fields = self._apply_header(fields)
        if self.format == "CRAN":
            # R writes NA for a download that is of no package.
            fields = fields.with_columns(pl.col("^file.*$").replace("NA", None))
        if simplified(self.columns.get("method", "")) in REQUEST_LINE_NAMES:
            method = pl.col("method")
            fields = fields.with_columns(pl.when(method.str.contains(STARTS_WITH_METHOD)).then(method))
        for role, name in self.columns.items():
            if role.startswith("file") and simplified(name) in REQUEST_LINE_NAMES:
                fields = split_request_lines(fields, role)
        return fields

    def _may_be_padded(self, data: bytes) -> bool:
        """A search of the bytes is far cheaper than trimming. Unquoted empty fields are null already."""
        marks = {" ", "\t", "\v", "\f", '"'} - {self.layout.separator}
        return not data.isascii() or any(mark.encode() in data for mark in marks)

    def _mark_filler(self, fields: pl.DataFrame, block: TextBlock) -> pl.DataFrame:
        doubtful = fields["file"].is_null()
        if b"`" in block.data:
            doubtful |= fields.select(
                pl.any_horizontal(pl.col(*self._telling).str.starts_with("```"))
            ).to_series()
        if self.layout.directives and b"#" in block.data:
            self._refuse_other_fields(block)
            doubtful |= self._texts(fields, block).str.starts_with("#")
        elif _may_have_comments(block.data):
            # An id may start with #, as a hashtag does. A comment has a space after it, or too few cells.
            texts = self._texts(fields, block)
            doubtful |= texts.str.contains(r"^(#+|//)\s|^##+$") & ~texts.str.contains(r"^#\s*[,;|\t]")
            if len(self.layout.names) > 1:
                doubtful |= texts.str.starts_with("#") & ~texts.str.contains(r"[,;|\t\x1f ]")
        if not doubtful.any():
            return fields
        text = pl.lit(self._texts(fields, block))
        return fields.with_columns(skip=pl.coalesce("skip", pl.when(doubtful).then(filler(text))))

    def _texts(self, fields: pl.DataFrame, block: TextBlock) -> pl.Series:
        return block.lines()["text"].gather(fields["line"] - block.first_line)

    def _refuse_other_fields(self, block: TextBlock) -> None:
        """A server whose settings change names new columns part of the way through a file."""
        for line, text in (
            block.lines().filter(pl.col("text").str.starts_with(W3C_HEADER)).select("line", "text").rows()
        ):
            if text.removeprefix(W3C_HEADER).split() != self.layout.names:
                raise InputError(f"{self._name}, line {line}: the columns change here, so split the file")

    def _apply_header(self, fields: pl.DataFrame) -> pl.DataFrame:
        line, header_line = pl.col("line"), self.layout.header_line
        repeated = pl.all_horizontal(pl.col(role) == self.columns[role] for role in self._telling)
        if len(fields) and fields["line"][0] <= header_line:
            above = pl.when(line < header_line).then(pl.lit(Skip.ABOVE_HEADER.value))
            fields = fields.filter(line != header_line).with_columns(skip=pl.coalesce(above, "skip"))
        if (fields["file"] == self.columns["file"]).any():
            again = pl.when(repeated).then(pl.lit(Skip.REPEATED_HEADER.value))
            fields = fields.with_columns(skip=pl.coalesce("skip", again))
        if len(wide := fields.filter(pl.col("extra").is_not_null() & pl.col("skip").is_null())):
            self._skips.remark(
                f"{self._name}, line {wide['line'][0]}", "cells beyond the header's were ignored"
            )
        return fields.drop("extra")
