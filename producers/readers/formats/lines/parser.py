"""The one engine for lines that stand alone. Each is recognised by itself, so formats may be mixed."""

from collections.abc import Iterator

import numpy as np
import orjson
import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.columns import log_roles
from producers.readers.formats.fields import filler, repeated
from producers.readers.formats.lines.json_objects import ObjectReader, Rows
from producers.readers.formats.lines.json_text import decoded
from producers.readers.formats.lines.known import FORMATS, PREFIXES, SERVER_MESSAGE
from producers.readers.formats.lines.log_format import compile_log_format
from producers.readers.formats.lines.text import TextFormat
from producers.readers.input.decoding import TextBlock
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import Skip

JSON_LINES = "JSON Lines"
MAX_LAYERS = 8
"""Prefixes and envelopes round one line."""

_JSON = r'^\s*(?:\{|\[[\s\[]*(?:(?:[-+.0-9a-zA-Z]+|"(?:[^"\\]|\\.)*"|\[[^\]]*\])\s*,\s*)*\{)'
"""An object, or an array that has one."""
_ANY_PREFIX = "|".join(PREFIXES).replace("(?<time>", "(?:").replace("(?<host>", "(?:")
_NOT_IN = {"access log": Skip.NOT_ACCESS_LOG, JSON_LINES: Skip.NOT_JSON}
"""In a file of one format, the reason can name it."""
_DECODED_AT_ONCE = 256
"""Few enough that the objects stay in the processor's cache, and die before the collector looks at them."""
_SMALL_BLOCK = 1 << 20


def _lines_of(block: TextBlock) -> pl.DataFrame:
    if len(block.data) > _SMALL_BLOCK:
        return block.lines()
    # polars takes a millisecond to start reading.
    texts = pl.Series("text", block.data.decode().split("\n")[:-1], dtype=pl.String)
    return pl.DataFrame([texts, _numbers(block, len(texts))])


def _numbers(block: TextBlock, count: int) -> pl.Series:
    return pl.Series("line", np.arange(block.first_line, block.first_line + count, dtype=np.int64))


def _only(rows: pl.DataFrame, chosen: pl.Series) -> pl.DataFrame:
    return pl.DataFrame([column.filter(chosen) for column in rows])


class LineParser:
    """Its frames have the column `item`: a row's place in its line's array, or null.

    Rows of a text format have `http`, since their methods and statuses can be nothing else's.
    """

    def __init__(self, name: str | None, options: ReadOptions, cell_column: str | None = None) -> None:
        """With the `name` of a log, it is refused if its first requests lack a column that is needed."""
        self._name, self._roles, self._cell_column = name, log_roles(options), cell_column
        self._has_columns = False
        self._given = options.log_format is not None
        formats = FORMATS if options.log_format is None else compile_log_format(options.log_format)
        self._formats = [TextFormat(line_format, self._roles, cell_column) for line_format in formats]
        self._objects = ObjectReader(self._roles, cell_column)
        self.seen: dict[str, TextFormat | None] = {}
        """The formats met so far, by name. JSON has no pattern."""
        if self._given and self._formats[0].missing:
            raise InputError(self._lack("--log-format", self._formats[0]))

    @property
    def format(self) -> str:
        shippers = " and ".join(self._objects.shippers)
        return (" and ".join(self.seen) or "unknown") + (f" in {shippers} records" if shippers else "")

    @property
    def columns(self) -> dict[str, str]:
        columns: dict[str, str] = {}
        for text_format in self.seen.values():
            columns = (self._objects.columns if text_format is None else text_format.columns) | columns
        return columns

    def parse(self, block: TextBlock) -> pl.DataFrame:
        parts = self._plain_json(block) if block.data[:1] == b"{" and not self._given else None
        if parts is None:
            parts = list(self._lines(_lines_of(block), 0))
        fields = parts[0] if len(parts) == 1 else pl.concat(parts, how="diagonal")
        absent = {"file": pl.String, "skip": pl.String, "item": pl.Int64}
        fields = fields.hstack(
            [repeated(name, None, kind, len(fields)) for name, kind in absent.items() if name not in fields]
        )
        if fields["item"].count() or not fields["line"].is_sorted():
            fields = fields.sort("line", "item", maintain_order=True)
        if self._name is not None:
            self._refuse_missing_columns(self._name)
            if (
                len(self.seen) == 1
                and (reason := _NOT_IN.get(next(iter(self.seen))))
                and fields["skip"].count()
            ):
                fields = fields.with_columns(pl.col("skip").replace(Skip.UNKNOWN_FORMAT.value, reason.value))
        return fields

    def _plain_json(self, block: TextBlock) -> list[pl.DataFrame] | None:
        """A shortcut for a block with one standard object on every line."""
        texts = block.data.split(b"\n")[:-1]
        rows, inner = Rows(), Rows()
        for start in range(0, len(texts), _DECODED_AT_ONCE):
            portion = texts[start : start + _DECODED_AT_ONCE]
            try:
                records = list(map(orjson.loads, portion))
            except orjson.JSONDecodeError:
                return None
            if set(map(type, records)) != {dict}:
                return None
            braces = int(np.count_nonzero(np.frombuffer(b"".join(portion), np.uint8) == ord("{")))
            self._objects.read(records, range(start, start + len(records)), rows, inner, braces)
        return list(self._frames(rows, inner, _numbers(block, len(texts)).to_frame(), 0))

    def _lines(self, lines: pl.DataFrame, depth: int) -> Iterator[pl.DataFrame]:
        usual = self._formats[0]
        if not self._given and "file" in (captures := usual.captures(lines["text"])).columns:
            matched = captures["file"].is_not_null()
            if matched.all() and len(lines):
                yield self._fields(usual, lines, captures)
                return
            if matched.any():
                yield self._fields(usual, _only(lines, matched), _only(captures, matched))
                lines = _only(lines, ~matched)
        exact = [each for each in self._formats[not self._given :] if not each.loose]
        loose = [each for each in self._formats if each.loose]
        # A format that is given may itself write JSON. No other may be matched against an envelope.
        json_first = not usual.pattern.startswith(r"^\x{7b}")
        steps: list[TextFormat | str] = [_JSON, *exact] if json_first else [*exact, _JSON]
        for step in (*steps, *[_ANY_PREFIX] * (depth < MAX_LAYERS), *loose):
            matched = lines["text"].str.contains(step if isinstance(step, str) else step.pattern)
            if not matched.any():
                continue
            taken, lines = _only(lines, matched), _only(lines, ~matched)
            if isinstance(step, TextFormat):
                yield self._fields(step, taken, step.captures(taken["text"]))
            else:
                yield from self._json(taken, depth) if step is _JSON else self._unprefixed(taken, depth)
            if not len(lines):
                return
        yield self._unread(lines)

    def _fields(self, text_format: TextFormat, lines: pl.DataFrame, captures: pl.DataFrame) -> pl.DataFrame:
        # Of the patterns that share a name, any one may have the columns that were asked for.
        earlier = self.seen.setdefault(text_format.name, text_format)
        if earlier is not None and earlier.missing:
            self.seen[text_format.name] = text_format
        return text_format.fields(lines, captures)

    def _unread(self, lines: pl.DataFrame) -> pl.DataFrame:
        text = pl.col("text")
        message = pl.when(text.str.contains(SERVER_MESSAGE)).then(pl.lit(Skip.SERVER_MESSAGE.value))
        reason = Skip.NOT_LOG_FORMAT if self._given else Skip.UNKNOWN_FORMAT
        # What a logger wrapped, with a level, is its own message unless it turned out to be a request.
        aside = [name for name in lines.columns if name == "aside"]
        skip = pl.coalesce(filler(text), message, *aside, pl.lit(reason.value))
        return lines.with_columns(skip=skip).drop("text", "time", strict=False)

    def _unprefixed(self, lines: pl.DataFrame, depth: int) -> Iterator[pl.DataFrame]:
        for prefix in PREFIXES:
            matched = lines["text"].str.contains(prefix)
            if not matched.any():
                continue
            taken, lines = _only(lines, matched), _only(lines, ~matched)
            wanted = {"time": "time"} | (
                {"host": "cell"} if self._cell_column in ("host", "hostname") else {}
            )
            wanted = {group: role for group, role in wanted.items() if f"(?<{group}>" in prefix}
            if wanted:
                said = taken["text"].str.extract_groups(prefix).struct.unnest()
                taken = taken.with_columns(
                    (said[group].fill_null(taken[role]) if role in taken else said[group]).alias(role)
                    for group, role in wanted.items()
                )
            yield from self._lines(taken.with_columns(taken["text"].str.replace(prefix, "")), depth + 1)
            if not len(lines):
                return

    def _json(self, lines: pl.DataFrame, depth: int) -> Iterator[pl.DataFrame]:
        rows, inner = Rows(), Rows()
        origins: list[int] = []
        items: list[int | None] = []
        records, places = [], []
        for origin, text in enumerate(lines["text"].to_list()):
            value = decoded(text)
            for item, record in enumerate(value) if type(value) is list else [(None, value)]:
                if type(record) is dict:
                    records.append(record)
                    places.append(len(origins))
                else:
                    rows.add([len(origins)], {"skip": [Skip.NOT_JSON.value]})
                origins.append(origin)
                items.append(item)
            if records and (len(records) >= _DECODED_AT_ONCE or origin == len(lines) - 1):
                self._objects.read(records, places, rows, inner)
                records, places = [], []
        known = lines.drop("text")[pl.Series(origins, dtype=pl.UInt32)]
        own = pl.Series("item", items, dtype=pl.Int64)
        known = known.with_columns(known["item"].fill_null(own) if "item" in known else own)
        yield from self._frames(rows, inner, known, depth)

    def _frames(self, rows: Rows, inner: Rows, origins: pl.DataFrame, depth: int) -> Iterator[pl.DataFrame]:
        if rows.places:
            if self._objects.keys:
                self.seen.setdefault(JSON_LINES)
            yield rows.frame(origins)
        if inner.places:
            lines = inner.frame(origins)
            yield from self._lines(lines, depth + 1) if depth < MAX_LAYERS else [self._unread(lines)]

    def _refuse_missing_columns(self, name: str) -> None:
        if self._has_columns or not self.seen:
            return
        keys = list(self._objects.keys)
        lacks = [
            self._lack(name, each) if each else f"{name}: {self._roles.complaint(keys)}"
            for each in self.seen.values()
            if (each.missing if each else self._roles.missing(keys))
        ]
        if len(lacks) == len(self.seen):
            raise InputError(lacks[0])
        self._has_columns = True

    def _lack(self, name: str, text_format: TextFormat) -> str:
        role = text_format.missing[0]
        if self._roles.given.get(role, NO_COLUMN) == NO_COLUMN:
            return (
                f"{name} has no file: it needs nginx's $request, $request_uri or $uri, or Apache's %r or %U "
                "(put it in single quotes, or the shell takes the variables out)"
            )
        kind = "" if self._given else f" is read as {text_format.name}, which"
        return (
            f"{name}{kind} has no column {self._roles.given[role]!r}: leave out --{role}-column, "
            f"or give one of {', '.join(text_format.names)}"
        )
