"""The native records among a log's. The reading flags describe the log, and need not fit these."""

import re
from collections.abc import Sequence, Set
from itertools import compress, count
from typing import Any, NamedTuple

from codedcache.errors import InputError
from codedcache.requests.batch import Requests
from codedcache.requests.ids import optional_id
from streams.ingest.record_json import decode
from streams.ingest.request_fields import Flush, RejectionError, Request, read_item, read_regular

_OPENING = re.compile(rb"\s*+(?:\{|\[\s*+[{\]])")
_LATEST_SECONDS = 1e11
"""A later time is in a smaller unit, which only the reader knows."""


class Native(NamedTuple):
    """One flush, or consecutive requests of one record."""

    first: int | None
    """The index of the first, if the record is an array."""
    step: Requests | Flush
    cells: Sequence[str | None] | None


class NativeReader:
    """Takes only items with no field but the native ones: any other might change what a line means."""

    def __init__(self, edges: Set[str], cell_column: str | None) -> None:
        self._edges, self._cell_column = edges, cell_column
        self._fields = {*Request._fields, "flush", "idle_after", cell_column}

    def claim(self, values: Sequence[bytes]) -> dict[int, list[Native]]:
        """The records that the reader is not to see: flushes, and arrays as `replay` sends them."""
        claimed = {}
        for number in compress(count(), map(_OPENING.match, values)):
            value = values[number]
            if value.lstrip().startswith(b"["):
                if isinstance(items := decode(value), list) and (read := self._array(items)) is not None:
                    claimed[number] = read
            elif b'"flush"' in value and (one := self.item(decode(value), None)) and type(one.step) is Flush:
                claimed[number] = [one]
        return claimed

    def item(self, item: Any, index: int | None) -> Native | None:
        if not (isinstance(item, dict) and self._fields.issuperset(item)):
            return None
        try:
            step = read_item(item, edges=self._edges)
        except RejectionError:
            return None
        if isinstance(step, Flush):
            return Native(index, step, self._cells([item]))
        if step.time is not None and step.time >= _LATEST_SECONDS:
            return None
        return Native(index, Requests(*zip(step)), self._cells([item]))  # type: ignore[arg-type]

    def _array(self, items: list[Any]) -> list[Native] | None:
        if items and not (isinstance(items[0], dict) and self._fields.issuperset(items[0])):
            return None
        if items and (regular := read_regular(items, edges=self._edges)) is not None:
            in_seconds = regular.times is None or max(regular.times) < _LATEST_SECONDS
            return [Native(0, regular, self._cells(items))] if in_seconds else None
        read = [one for index, item in enumerate(items) if (one := self.item(item, index))]
        return read if len(read) == len(items) else None

    def _cells(self, items: list[dict[str, Any]]) -> list[str | None] | None:
        if self._cell_column is None:
            return None
        values = (item.get(self._cell_column) for item in items)
        return [value if type(value) is str else _as_name(value) for value in values]


def _as_name(value: object) -> str | None:
    try:
        return optional_id(value, "a cell")
    except InputError:
        return None
