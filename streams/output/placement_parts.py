"""A placement too big for one Kafka record travels in numbered parts."""

from collections.abc import Iterator
from typing import Any

import orjson

from codedcache.records import Placement
from streams.topics import LARGEST_WRITE

_LEAST_OVERHEAD = 4096
_PART_SEPARATOR = "\x1f"
"""No cell's name holds a control character, so a part's key is never another cell's."""


def split(placement: Placement, largest: int = LARGEST_WRITE) -> list[tuple[bytes, bytes]]:
    """Keys and values. Later parts have keys of their own, or compaction would keep only the last."""
    cell, whole = placement["cell"], orjson.dumps(placement)
    if len(whole) <= largest:
        return [(cell.encode(), whole)]
    # A placement of version 1 is like one tier that has no number of copies.
    tiers: list[Any] = placement.get("tiers") or [{"files": placement["files"]}]
    bare = {**placement, "tiers" if "tiers" in placement else "files": []}
    room = largest - max(_LEAST_OVERHEAD, len(orjson.dumps(bare)) + 256)
    shares = [tier | {"files": files} for tier in tiers for files in _shares(tier["files"], room)]
    return [
        (
            (f"{cell}{_PART_SEPARATOR}{part}" if part else cell).encode(),
            orjson.dumps(
                bare
                | ({"tiers": [share]} if "tiers" in bare else share)
                | {"part": part, "parts": len(shares)}
            ),
        )
        for part, share in enumerate(shares)
    ]


def _shares(files: list[str], room: int) -> Iterator[list[str]]:
    start = size = 0
    for place, file in enumerate(files):
        length = len(orjson.dumps(file)) + 1
        if size + length > room:
            yield files[start:place]
            start, size = place, 0
        size += length
    yield files[start:]


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    if "tiers" not in parts[0]:
        return {"files": [file for part in parts for file in part["files"]]}
    tiers: dict[int, list[str]] = {}
    for tier in (tier for part in parts for tier in part["tiers"]):
        tiers.setdefault(tier["copies"], []).extend(tier["files"])
    return {"tiers": [{"copies": copies, "files": files} for copies, files in tiers.items()]}


class Assembler:
    """Gives each cell's placements whole and in order, without repeats."""

    def __init__(self) -> None:
        self._highest: dict[str, int] = {}
        self._parts: dict[str, dict[tuple[int, int], dict[int, dict[str, Any]]]] = {}

    def add(self, record: dict[str, Any]) -> dict[str, Any] | None:
        cell, number = record["cell"], record["round"]
        if number <= self._highest.get(cell, 0):
            return None
        unfinished = self._parts.get(cell, {})
        if "parts" in record:
            # A repeat is cut differently if the topic's limit has changed.
            parts = self._parts.setdefault(cell, unfinished).setdefault((number, record["parts"]), {})
            parts[record.pop("part")] = record
            if len(parts) < record.pop("parts"):
                return None
            record |= _joined([parts[part] for part in sorted(parts)])
        self._parts[cell] = {later: parts for later, parts in unfinished.items() if later[0] > number}
        self._highest[cell] = number
        return record
