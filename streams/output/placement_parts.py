"""Placements as Kafka records: in numbered parts if too big for one, and withdrawn by tombstones."""

from collections.abc import Iterator
from typing import Any

import orjson

from codedcache.records import RECORD_VERSION, Placement
from streams.kafka.fetches import Record
from streams.topics import LARGEST_WRITE

_Order = tuple[int, int, bool]

_LEAST_OVERHEAD = 4096
_PART_SEPARATOR = "\x1f"
"""No cell's name holds a control character, so a part's key is never another cell's."""
_WITHDRAWS_HEADER = "codedcache-withdraws"


def part_key(cell: str, part: int) -> bytes:
    return (f"{cell}{_PART_SEPARATOR}{part}" if part else cell).encode()


def withdrawal_headers(number: int, revision: int) -> list[tuple[str, bytes]]:
    """A tombstone names the placement that it ends, so that one sent again cannot end a later one."""
    return [(_WITHDRAWS_HEADER, f"{number}/{revision}".encode())]


def withdrawal(tombstone: Record) -> dict[str, Any] | None:
    """None for that of a later part, and for one that no worker wrote."""
    cell, header = (tombstone.key or b"").decode(), dict(tombstone.headers).get(_WITHDRAWS_HEADER)
    if header is None or _PART_SEPARATOR in cell:
        return None
    number, revision = map(int, header.split(b"/"))
    record = {"v": RECORD_VERSION, "cell": cell, "round": number, "withdrawn": True}
    return record | ({"revision": revision} if revision else {})


def split(placement: Placement, largest: int = LARGEST_WRITE) -> list[tuple[bytes, bytes]]:
    """Keys and values. Later parts have keys of their own, or compaction would keep only the last."""
    cell, whole = placement["cell"], orjson.dumps(placement)
    if len(whole) <= largest:
        return [(cell.encode(), whole)]
    placement = orjson.loads(whole)
    # A placement of version 1 is like one tier that has no number of copies.
    tiers: list[Any] = placement.get("tiers") or [{"files": placement["files"]}]
    bare = {**placement, "tiers" if "tiers" in placement else "files": []}
    room = largest - max(_LEAST_OVERHEAD, len(orjson.dumps(bare)) + 256)
    shares = [tier | {"files": files} for tier in tiers for files in _shares(tier["files"], room)]
    return [
        (
            part_key(cell, part),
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
    """Gives each cell's placements and withdrawals whole and in order, without repeats."""

    def __init__(self) -> None:
        self._highest: dict[str, _Order] = {}
        self._parts: dict[str, dict[tuple[_Order, int], dict[int, dict[str, Any]]]] = {}

    def add(self, record: dict[str, Any]) -> dict[str, Any] | None:
        cell, number = record["cell"], (record["round"], record.get("revision", 0), "withdrawn" in record)
        if number <= self._highest.get(cell, (0, 0, False)):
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
