"""What the parsers of all formats give: a frame of text fields, with a row for every line.

It has the columns `line`, `skip` (why the line is no request, or null) and one for each role that the log
has. Fields are trimmed, and null when empty.
"""

from typing import Protocol

import polars as pl

from producers.readers.input.decoding import TextBlock
from producers.readers.skip_report import Skip

STARTS_WITH_METHOD = r"^[A-Z]{3,10}( |$)"
"""Beside a URL, a `request` column may hold the method, a whole request line, or only an id."""
_REQUEST_LINE = r"^(?<method>[A-Z]+)\s+(?<file>\S.*?)(?:\s+HTTP/[0-9.x]+)?$"


class Parser(Protocol):
    @property
    def format(self) -> str: ...

    @property
    def columns(self) -> dict[str, str]:
        """The column that plays each role, for the report."""

    def parse(self, block: TextBlock) -> pl.DataFrame: ...


def repeated(name: str, value: object, kind: type[pl.DataType], count: int) -> pl.Series:
    """Far cheaper than an expression, which matters in the worker's small batches."""
    return pl.Series(name, [value], dtype=kind).new_from_index(0, count)


def trimmed(*names: str) -> list[pl.Expr]:
    stripped = {name: pl.col(name).str.strip_chars() for name in names}
    return [pl.when(fields != "").then(fields).alias(name) for name, fields in stripped.items()]


def filler(text: pl.Expr) -> pl.Expr:
    """Why a line that names no file is harmless, or null if it is not."""
    return (
        pl.when(text.str.contains(r'^[\s,;:|"\x1f\x1a\[\]]*$'))
        .then(pl.lit(Skip.EMPTY.value))
        .when(text.str.contains(r"^\s*(#|//|```)"))
        .then(pl.lit(Skip.COMMENT.value))
    )


def split_request_lines(fields: pl.DataFrame, role: str = "file") -> pl.DataFrame:
    """Take `GET /page HTTP/1.1` in the column `role` apart. Any other text stays whole."""
    parts = fields[role].str.extract_groups(_REQUEST_LINE).struct.unnest()
    if "method" not in fields.columns and parts["method"].is_null().all():
        return fields
    # A server also logs the garbage that it is sent, which is a request but no GET.
    method = pl.col("method") if "method" in fields.columns else pl.lit("-")
    return fields.with_columns(
        pl.coalesce(parts["file"], role).alias(role), method=pl.coalesce(parts["method"], method)
    )
