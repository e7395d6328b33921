"""Take the fields of a text format out of its lines."""

import re

import polars as pl

from producers.readers.formats.columns import Roles, find_column, find_file_columns
from producers.readers.formats.fields import repeated, split_request_lines
from producers.readers.formats.lines.known import LineFormat
from producers.readers.options import NO_COLUMN

_ROLES = ("file", "user", "time", "size", "method", "status", "forwarded")
_FILE_WORDS = ("url", "uri", "path", "request")


class TextFormat:
    """A format, with the column flags applied to it."""

    def __init__(self, line_format: LineFormat, roles: Roles, cell_column: str | None) -> None:
        self.name, self.loose = line_format.name, line_format.loose
        self._groups = re.findall(r"\(\?<(\w+)>", line_format.pattern)
        self._finds_forwarded = line_format.forwarded if "forwarded" in roles.usual else None
        self._roles, labels = roles, dict(line_format.labels)
        groups = list(self._groups)
        if "request" in groups:
            groups = [*dict.fromkeys(["file", *groups, "method"])]
            labels.setdefault("file", "request")
            groups.remove("request")
        self.names = [labels.get(group, group) for group in groups]
        self._sources = {role: role for role in _ROLES if role in groups and role not in roles.given}
        spellings = [*self.names, *groups, *_FILE_WORDS * ("file" in groups)]
        meant = [*groups, *groups, *["file"] * len(_FILE_WORDS)]
        self.missing = []
        """The roles that are required or were asked for, and that no field plays."""
        for role, word in {**roles.given, "cell": cell_column or NO_COLUMN}.items():
            if role == "file" and not word.isdecimal():
                self._sources |= {part: meant[at] for part, at in find_file_columns(word, spellings).items()}
            elif not word.isdecimal() and (place := find_column(word, spellings)) is not None:
                self._sources[role] = meant[place]
            if role not in (*self._sources, "cell") and word != NO_COLUMN:
                self.missing.append(role)
        if "file" not in (*self._sources, *self.missing):
            self.missing.append("file")
        self.columns = {role: labels.get(group, group) for role, group in self._sources.items()}
        if self._finds_forwarded or "forwarded" in self.columns:
            self.columns["forwarded"] = "X-Forwarded-For"
        self.columns.pop("cell", None)
        # Each capture costs time.
        self.pattern, needed = line_format.pattern, {*self._sources.values(), "request", "status", "file"}
        for group in set(self._groups) - needed:
            self.pattern = self.pattern.replace(f"(?<{group}>", "(?:")

    def captures(self, texts: pl.Series) -> pl.DataFrame:
        return texts.str.extract_groups(self.pattern).struct.unnest()

    def fields(self, lines: pl.DataFrame, captures: pl.DataFrame) -> pl.DataFrame:
        """`lines` all match. The time and cell of a prefix or an envelope count where a line has none."""
        if "request" in captures.columns:
            request = captures["request"].str.strip_chars().replace("", None)
            split = split_request_lines(pl.DataFrame({"file": request}).with_columns(method=pl.lit("-")))
            captures = captures.hstack([column for column in split if column.name not in captures.columns])
        fields = {name: lines[name] for name in lines.columns if name != "text"}
        for role, group in self._sources.items():
            values = captures[group]
            if self.name == "--log-format" or self.loose:
                values = values.str.strip_chars().replace(["", "-"] if role != "method" else [""], None)
            if role == "method" and values.has_nulls():
                values = values.fill_null("-")
            fields[role] = values.fill_null(fields[role]) if role in fields else values
        if self._finds_forwarded:
            fields["forwarded"] = lines["text"].str.extract(self._finds_forwarded)
        return pl.DataFrame({**fields, "http": repeated("http", True, pl.Boolean, len(lines))})
