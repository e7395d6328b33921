"""aiokafka's record batches: their size, and reading them in bulk and past a header name that is not UTF-8.

Kafka stores such a name, and aiokafka raises on it at every fetch, which would stop its partition for good.
This relies on aiokafka's private names; tests/streams/ingest/test_producers.py fails without it.
"""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple

from aiokafka.consumer import fetcher
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy
from aiokafka.record.util import decode_varint

from streams.kafka.fetches import Record

_BUNDLE_BYTES = 64 << 10
_FIELDS = list(map(attrgetter, ("offset", "timestamp", "key", "value", "headers")))
_bundling = threading.local()


def packed_size(batch: Any) -> int:
    """What a producer's batch would weigh at the broker. This uses the batch up."""
    return len(batch._build())


def tolerate_bad_header_names() -> None:
    fetcher.MemoryRecords = _Records


def bundle_records(topic: str) -> None:
    """Make this thread's consumers give `Bundle`s for the topic, as aiokafka's cost is for each record."""
    fetcher.PartitionRecords, _bundling.topic = _PartitionRecords, topic
    tolerate_bad_header_names()


class Bundle(NamedTuple):
    offset: int
    """That of its last record, which is all that aiokafka reads of it."""
    records: list[Any]
    size: int


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, tp: Any, records: "_Records", *arguments: Any) -> None:
        super().__init__(tp, records, *arguments)
        if tp.topic == getattr(_bundling, "topic", None):
            records.arrange = partial(_bundles, tp.partition, self.next_fetch_offset)

    def _consumer_record(self, tp: Any, record: Any) -> Any:
        return record if type(record) is Bundle else super()._consumer_record(tp, record)


def _bundles(partition: int, start: int, batch: list[Any]) -> Iterator[Bundle]:
    if batch and batch[0].offset < start:
        batch = [record for record in batch if record.offset >= start]
    columns = [list(map(field, batch)) for field in _FIELDS]
    records = list(map(tuple.__new__, repeat(Record), zip(repeat(partition), *columns)))
    size = sum(map(len, filter(None, columns[3])))
    count = 1 + size // _BUNDLE_BYTES
    for first in range(0, len(records), step := len(records) // count + 1):
        bundled = records[first : first + step]
        yield Bundle(bundled[-1].offset, bundled, size // count)


class _Records:
    def __init__(self, data: bytes) -> None:
        self._batches = _MemoryRecordsPy(data)
        self.has_next, self.size_in_bytes = self._batches.has_next, self._batches.size_in_bytes
        self.arrange: Callable[[list[Any]], Iterator[Any]] = iter

    def next_batch(self) -> "_Batch":
        return _Batch(self._batches._next_slice, self._batches.next_batch(), self.arrange)


class _Batch:
    """aiokafka's compiled reader, with its slow one in reserve."""

    def __init__(
        self, data: memoryview, compiled: Any, arrange: Callable[[list[Any]], Iterator[Any]]
    ) -> None:
        self._data, self._compiled, self._arrange = data, compiled, arrange

    def __getattr__(self, name: str) -> Any:
        return getattr(self._compiled, name)

    def __next__(self) -> Any:
        return next(self._compiled)

    def __iter__(self) -> Iterator[Any]:
        try:
            return self._arrange(list(self._compiled))
        except UnicodeDecodeError:
            return self._arrange(list(_ForgivingBatch(self._data)))


class _ForgivingBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    def _read_msg(self) -> Any:
        while True:
            try:
                return super()._read_msg()
            except UnicodeDecodeError as error:
                # Headers end the record, so the last match lies among them and never in its key or value.
                length, start = decode_varint(self._buffer, self._pos)
                at = self._buffer.rindex(error.object, start, start + length)
                self._buffer[at : at + len(error.object)] = b"?" * len(error.object)
