"""A placement too big for one Kafka record travels in numbered parts."""

from collections.abc import Iterator
from typing import Any

import orjson

from codedcache.records import Placement
from streams.topics import LARGEST_WRITE

_ROOM_FOR_FILES = LARGEST_WRITE - 4096
_PART_SEPARATOR = "\x1f"
"""No cell's name holds a control character, so a part's key is never another cell's."""


def split(placement: Placement) -> list[tuple[bytes, bytes]]:
    """Keys and values. Later parts have keys of their own, or compaction would keep only the last."""
    cell, whole = placement["cell"], orjson.dumps(placement)
    if len(whole) <= LARGEST_WRITE:
        return [(cell.encode(), whole)]
    shares = list(_shares(placement["files"]))
    return [
        (
            (f"{cell}{_PART_SEPARATOR}{part}" if part else cell).encode(),
            orjson.dumps({**placement, "files": files, "part": part, "parts": len(shares)}),
        )
        for part, files in enumerate(shares)
    ]


def _shares(files: list[str]) -> Iterator[list[str]]:
    start = size = 0
    for place, file in enumerate(files):
        length = len(orjson.dumps(file)) + 1
        if size + length > _ROOM_FOR_FILES:
            yield files[start:place]
            start, size = place, 0
        size += length
    yield files[start:]


class Assembler:
    """Gives each cell's placements whole and in order, without repeats."""

    def __init__(self) -> None:
        self._highest: dict[str, int] = {}
        self._parts: dict[str, dict[int, dict[int, list[str]]]] = {}

    def add(self, record: dict[str, Any]) -> dict[str, Any] | None:
        cell, number = record["cell"], record["round"]
        if number <= self._highest.get(cell, 0):
            return None
        unfinished = self._parts.get(cell, {})
        if "parts" in record:
            parts = self._parts.setdefault(cell, unfinished).setdefault(number, {})
            parts[record.pop("part")] = record["files"]
            if len(parts) < record.pop("parts"):
                return None
            record["files"] = [file for _, files in sorted(parts.items()) for file in files]
        self._parts[cell] = {later: parts for later, parts in unfinished.items() if later > number}
        self._highest[cell] = number
        return record
