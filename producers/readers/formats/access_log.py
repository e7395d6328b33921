"""Apache and nginx access logs, common and combined. Nothing after the status is needed."""

import re

import polars as pl

from producers.readers.formats.fields import filler, split_request_lines, trimmed
from producers.readers.input.decoding import TextBlock
from producers.readers.skip_report import Skip

# No byte can match two ways in this one, which lets the regex engine capture in a single pass.
_USUAL = (
    r"^(?<user>[!-+\--~]+) [!-~]+ [!-~]+ \[(?<time>[0-9A-Za-z/: +\-]+)\] "
    r'"(?<method>[A-Z]+) (?<file>[!#-~]+) HTTP/[0-9.]+" (?<status>[0-9]{3}) '
)
_SIZE = r' *(?<size>[^\s"]+)?'
# Also words in front (a virtual host, syslog's or Docker's prefix), a chain of proxies, spaces in the user's
# name, and any request line.
_ANY = (
    r'^\s*(?:[^\s"]+\s+)*?(?P<user>[^\s,]+)(?:,\s*[^\s,]+)*\s+{ident}\s+\S.*?\s'
    r'\[(?P<time>[^\]]+)\]\s+"(?P<file>.*?)"\s+(?P<status>[0-9]{{3}})(?:\s+(?P<size>[^\s"]+)?|$)'
)
_ROLES = ("user", "time", "method", "file", "status", "size")
_LOOKS_LIKE = re.compile(r'\s\[[^\[\]]{8,40}\]\s+".{0,9000}?"\s+[0-9]{3}(\s|$)')


def is_access_line(line: str) -> bool:
    return _LOOKS_LIKE.search(line[:10_000]) is not None and not line.lstrip().startswith(("{", '"'))


class AccessLogParser:
    format = "access log"

    def __init__(self, *, sized: bool) -> None:
        self.columns = {"user": "client", "file": "URL", "time": "time"} | (
            {"size": "bytes"} if sized else {}
        )
        self._usual = _USUAL + _SIZE * sized

    def parse(self, block: TextBlock) -> pl.DataFrame:
        lines = block.lines()
        fields = _captures(lines, self._usual).drop("text")
        fields = fields.with_columns(*trimmed("time"), skip=pl.lit(None, pl.String))
        unusual = fields["file"].is_null()
        if not unusual.any():
            return fields
        rest = _unusual_lines(lines.filter(unusual))
        return fields.filter(~unusual).merge_sorted(rest.select(fields.columns), "line")


def _captures(lines: pl.DataFrame, pattern: str) -> pl.DataFrame:
    return lines.with_columns(fields=pl.col("text").str.extract_groups(pattern)).unnest("fields")


def _unusual_lines(lines: pl.DataFrame) -> pl.DataFrame:
    # The identity field is nearly always a dash, which tells words in front from a user's name.
    dashed, named = (pl.col("text").str.extract_groups(_ANY.format(ident=ident)) for ident in ("-", r"\S+"))
    fields = lines.with_columns(dashed=dashed, named=named).select(
        "line",
        "text",
        *(
            pl.coalesce(pl.col("dashed").struct[role], pl.col("named").struct[role])
            for role in _ROLES
            if role != "method"
        ),
    )
    fields = fields.with_columns(
        *trimmed("time", "file"),
        method=pl.lit("-"),
        skip=pl.when(pl.col("status").is_null()).then(
            filler(pl.col("text")).fill_null(Skip.NOT_ACCESS_LOG.value)
        ),
    )
    return split_request_lines(fields)
