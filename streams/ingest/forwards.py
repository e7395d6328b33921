"""The headers of a forwarded record, and how its home tells a repeat from a new one."""

import re
import zlib
from bisect import insort
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from codedcache.compiled.arrays import State
from streams.ingest.request_fields import Code, RejectionError
from streams.kafka.fetches import Record

ORIGIN_HEADER = "codedcache-origin"
ITEMS_HEADER = "codedcache-items"
"""On a forward that is only partly meant for this partition: as JSON, the indexes of each cell's items."""
SEAL_HEADER = "codedcache-seal"
"""The original's timestamp, and a checksum that ties the headers to the record. The first release had none.

A forward cannot bear that timestamp itself: the topic may replace it, or refuse it as too old.
"""
LATEST = 2**63 - 1

_ORIGIN = re.compile(rb"(\d{1,9})/(\d{1,9}):(\d{1,18})")
_TIMESTAMP = re.compile(rb"-?\d{1,19}")
_LOOSE, _MOST_RUNS = 32, 32


def origin_header(record: Record, partitions: int) -> tuple[str, bytes]:
    return ORIGIN_HEADER, f"{record.partition}/{partitions}:{record.offset}".encode()


class Stray(NamedTuple):
    cell: str
    record: Record
    items: bytes | None = None
    """The value of ITEMS_HEADER, unless the whole record is the cell's."""

    def headers(self, partitions: int) -> list[tuple[str, bytes]]:
        headers = dict([origin_header(self.record, partitions)])
        if self.items is not None:
            headers[ITEMS_HEADER] = self.items
        headers[SEAL_HEADER] = _seal(max(-1, self.record.timestamp), headers, self.cell, self.record.value)
        return list(headers.items())


def _seal(timestamp: int, headers: dict[str, bytes], cell: str, value: bytes | None) -> bytes:
    about = b"%d\n%b\n%b\n" % (timestamp, headers[ORIGIN_HEADER], headers.get(ITEMS_HEADER) or b"")
    return b"%d:%08x" % (timestamp, zlib.crc32(value or b"", zlib.crc32(about + cell.encode())))


def is_forward(record: Record) -> bool:
    return _ORIGIN.fullmatch(dict(record.headers).get(ORIGIN_HEADER) or b"") is not None


@dataclass
class _Received:
    """What has come from one partition. It forwards in order, and again from its checkpoint after a crash."""

    runs: list[list[int]] = field(default_factory=list)
    """Forwards that came in order: their first offset, their last, and their latest timestamp."""
    loose: list[list[int]] = field(default_factory=list)
    """The highest few with no seal, as offset, checksum and timestamp. In a run, a false one would hide
    every true one below it."""
    sealed: bool = False
    """Whether one has had a seal. All true ones after it have one too."""

    def is_new(self, original: Record, *, sealed: bool) -> bool:
        offset, timestamp = original.offset, original.timestamp
        self.sealed |= sealed
        # What is later than everything in a run cannot be a repeat of it.
        for first, last, latest in self.runs:
            if first <= offset <= last and (timestamp <= latest or not sealed):
                return False
        if self.loose or not sealed:
            known = [offset, zlib.crc32(original.value or b"")]
            if any(one[:2] == known for one in self.loose):
                return False
            if not sealed:
                insort(self.loose, [*known, timestamp])
                if len(self.loose) <= _LOOSE:
                    return True
                offset, _, timestamp = self.loose.pop(0)
        if self.runs and offset > self.runs[-1][1]:
            self.runs[-1][1:] = offset, max(timestamp, self.runs[-1][2])
        else:
            self.runs = [*self.runs[1 - _MOST_RUNS :], [offset, offset, timestamp]]
        return True


class Forwards:
    def __init__(self, partition: int, partitions: int) -> None:
        self._partition, self._partitions = partition, partitions
        self._received: dict[str, _Received] = {}

    def original_of(self, record: Record, cell: str, *, at_home: bool) -> Record | None:
        """The record as it first landed, or None for a repeat. Raises if no worker here can have sent it."""
        headers = dict(record.headers)
        origin, partitions, offset = map(int, re.split(rb"[/:]", headers[ORIGIN_HEADER]))
        if partitions != self._partitions:
            raise _refusal(
                "it was forwarded under another partition count, and its original is routed afresh"
            )
        if not at_home or origin >= partitions or origin == self._partition:
            raise _refusal(f"its header {ORIGIN_HEADER} does not fit the partition that it is on")
        original = Record(origin, offset, record.timestamp, record.key, record.value, record.headers)
        received = self._received.setdefault(str(origin), _Received())
        if (seal := headers.get(SEAL_HEADER)) is not None or received.sealed:
            found = _TIMESTAMP.match(seal or b"")
            original = original._replace(timestamp=min(max(-1, int(found[0])), LATEST) if found else 0)
            if seal != _seal(original.timestamp, headers, cell, record.value):
                raise _refusal(f"it has the header {ORIGIN_HEADER}, but is not what a worker forwarded")
        return original if received.is_new(original, sealed=seal is not None) else None

    def state(self) -> State:
        return {origin: asdict(received) for origin, received in sorted(self._received.items())}

    def restore(self, state: State) -> None:
        self._received = {origin: _Received(**received) for origin, received in state.items()}


def _refusal(reason: str) -> RejectionError:
    return RejectionError(Code.CELL, reason)
