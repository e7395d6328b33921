"""JSON Lines: an object to a line, or an array of them as on the requests topic."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import orjson
import polars as pl

from codedcache.errors import InputError
from producers.readers.formats.columns import BLANKS, REQUEST_LINE_NAMES, Roles, simplified
from producers.readers.formats.fields import filler, split_request_lines, trimmed
from producers.readers.input.decoding import TextBlock
from producers.readers.skip_report import Skip

Record = dict[str, Any]
_KeyPath = tuple[str, ...]

_MAX_DEPTH = 4
_MAX_KEYS = 1000
_NO_RECORD: Record = {}


def is_json_line(line: str) -> bool:
    return line.lstrip("[ \t").startswith("{") and any(_records(line))


class JsonLinesParser:
    format = "JSON Lines"

    def __init__(self, name: str, roles: Roles) -> None:
        self._name, self._roles = name, roles
        self._shapes: set[_KeyPath] = set()
        self._keys: dict[str, _KeyPath] = {}
        self._filled: set[str] = set()
        self._paths: dict[str, _KeyPath] = {}
        self.columns: dict[str, str] = {}

    def parse(self, block: TextBlock) -> pl.DataFrame:
        texts = block.data.decode().split("\n")[:-1]
        try:
            records = list(map(orjson.loads, texts))
        except orjson.JSONDecodeError:
            records = []
        places: list[int] | range = range(len(texts))
        if set(map(type, records)) != {dict}:
            found = [(place, record) for place, text in enumerate(texts) for record in _records(text)]
            places, records = [place for place, _ in found], [record for _, record in found]
        self._learn_keys(records)
        fields = pl.DataFrame(
            {
                role: _texts(records, path, _AS_TEXT.get(role, _number_text))
                for role, path in {"file": ("",), **self._paths}.items()
            }
        )
        fields = fields.select(trimmed(*fields.columns)).with_columns(
            line=pl.Series(places, dtype=pl.Int64) + block.first_line, skip=pl.lit(None, pl.String)
        )
        if fields["file"].has_nulls():
            broken = pl.Series([record is _NO_RECORD for record in records])
            text = pl.lit(pl.Series(texts).gather(fields["line"] - block.first_line))
            fields = fields.with_columns(
                skip=pl.when(broken).then(filler(text).fill_null(Skip.NOT_JSON.value))
            )
        is_request_line = simplified(self._paths.get("file", ("",))[-1]) in REQUEST_LINE_NAMES
        return split_request_lines(fields) if is_request_line else fields

    def _learn_keys(self, records: list[Record]) -> None:
        """A role keeps the key that it was first found under. An optional key may turn up at any time."""
        shapes = dict(zip(map(tuple, reversed(records)), reversed(records), strict=True))
        new = [record for shape, record in shapes.items() if shape not in self._shapes]
        if len(self._shapes) < _MAX_KEYS:
            self._shapes.update(shapes)
        for record in (*records[:100], *new):
            for path, value in _leaves(record):
                if len(self._keys) < _MAX_KEYS:
                    self._keys.setdefault(name := ".".join(path), path)
                    if value not in BLANKS:
                        self._filled.add(name)
        names = list(self._keys)
        if names and not self._paths and self._roles.missing(names):
            raise InputError(f"{self._name}: {self._roles.complaint(names)}")
        for role, place in self._roles.assign(names, self._filled).items():
            self._paths.setdefault(role, self._keys[names[place]])
            self.columns.setdefault(role, names[place])


def _records(text: str) -> list[Record]:
    """At least one for every line. The commas and brackets of an array written an object to a line go."""
    if "{" not in text:
        return [_NO_RECORD]
    text = text.strip().removesuffix(",")
    for attempt in (text, text.removeprefix("[").removesuffix("]")):
        with suppress(orjson.JSONDecodeError):
            value = orjson.loads(attempt)
            items = value if isinstance(value, list) and value else [value]
            return [item if isinstance(item, dict) else _NO_RECORD for item in items]
    return [_NO_RECORD]


def _leaves(record: Record, above: _KeyPath = ()) -> Iterator[tuple[_KeyPath, object]]:
    for key, value in record.items():
        if isinstance(value, dict):
            if len(above) < _MAX_DEPTH:
                yield from _leaves(value, (*above, key))
        else:
            yield (*above, key), value


def _texts(records: list[Record], path: _KeyPath, as_text: Callable[[object], str | None]) -> pl.Series:
    values = [record.get(path[0]) for record in records]
    for key in path[1:]:
        values = [value.get(key) if type(value) is dict else None for value in values]
    return pl.Series([value if type(value) is str else as_text(value) for value in values], dtype=pl.String)


def _number_text(value: object) -> str | None:
    if type(value) is float and value.is_integer():
        # A larger number has lost digits, and might pass for another id.
        return str(int(value)) if abs(value) <= 2**53 else None
    return str(value) if type(value) in (int, float) else None


def _stated_text(value: object) -> str | None:
    """A value of the wrong type is bad input, and must not pass for a missing one."""
    return None if value is None else _number_text(value) or orjson.dumps(value).decode()


def _size_text(value: object) -> str | None:
    # JSON's point is never a thousands separator, and a fourth decimal shows that.
    if type(value) is float and not value.is_integer():
        return f"{value}0" if len(str(value).partition(".")[2]) == 3 else str(value)
    return _stated_text(value)


_AS_TEXT = {"size": _size_text, "edge": _stated_text}
