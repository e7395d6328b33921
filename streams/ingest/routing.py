"""Each cell has one home partition. Records that land elsewhere are forwarded there, and count once."""

import copy
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from aiokafka.partitioner import murmur2

from codedcache.errors import InputError
from codedcache.rounds.requests import DEFAULT_CELL
from codedcache.wire import MAX_CELL_LENGTH, MAX_RECORD_BYTES, require_cell_name
from streams.ingest.request_fields import Code, RejectionError
from streams.kafka.fetches import Record

ORIGIN_HEADER = "codedcache-origin"
BAD_KEY = RejectionError(
    Code.CELL, f"the key is no cell's name: UTF-8, up to {MAX_CELL_LENGTH} characters, no control characters"
)

_ORIGIN = re.compile(rb"(\d{1,9})/(\d{1,9}):(\d{1,18})")


@lru_cache(maxsize=4096)
def home_partition(cell: str, partitions: int) -> int:
    """Where Kafka's Java client and aiokafka send the cell's key."""
    hashed: int = murmur2(cell.encode())
    return (hashed & 0x7FFFFFFF) % partitions


def origin_header(record: Record, partitions: int) -> tuple[str, bytes]:
    return ORIGIN_HEADER, f"{record.partition}/{partitions}:{record.offset}".encode()


@dataclass
class Sorted:
    by_cell: dict[str, list[Record]] = field(default_factory=dict)
    arrival: dict[int, int] = field(default_factory=dict)
    """The offset here of each forwarded record, by its id(), since the record itself shows its origin."""
    strays: list[tuple[str, Record]] = field(default_factory=list)
    bad_keys: list[Record] = field(default_factory=list)

    def offset_here(self, record: Record) -> int:
        return self.arrival.get(id(record), record.offset)


class Router:
    """Sorts one partition's records.

    A partition forwards its strays in order, and again from its checkpoint after a crash. So at home, a
    forward is new exactly when its offset is the highest yet from its origin.
    """

    def __init__(self, partition: int, partitions: int) -> None:
        self._partition, self._partitions = partition, partitions
        self.highest_forward: dict[str, int] = {}

    def sort(self, records: Iterable[Record]) -> Sorted:
        result = Sorted()
        key: bytes | None = None
        cell: str | None = DEFAULT_CELL
        at_home = self._is_home(DEFAULT_CELL)
        for record in records:
            if record.key != key:
                key = record.key
                cell = _cell_of(key)
                at_home = cell is not None and self._is_home(cell)
            if cell is None:
                result.bad_keys.append(record)
            elif record.headers and (
                found := _ORIGIN.fullmatch(dict(record.headers).get(ORIGIN_HEADER) or b"")
            ):
                origin, partitions, offset = map(int, found.groups())
                # A forward made under another partition count is stale: its original is routed afresh.
                current = at_home and origin < partitions == self._partitions
                if current and offset > self.highest_forward.get(str(origin), -1):
                    self.highest_forward[str(origin)] = offset
                    original = copy.copy(record)
                    original.partition, original.offset = origin, offset
                    result.arrival[id(original)] = record.offset
                    result.by_cell.setdefault(cell, []).append(original)
            elif at_home or len(record.value or b"") > MAX_RECORD_BYTES:
                # An oversized stray might not fit with a header added; the parser rejects it here instead.
                result.by_cell.setdefault(cell, []).append(record)
            else:
                result.strays.append((cell, record))
        return result

    def _is_home(self, cell: str) -> bool:
        return home_partition(cell, self._partitions) == self._partition


def _cell_of(key: bytes | None) -> str | None:
    try:
        return require_cell_name(key.decode()) if key else DEFAULT_CELL
    except (UnicodeDecodeError, InputError):
        return None
