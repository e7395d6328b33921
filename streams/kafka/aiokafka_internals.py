"""aiokafka's record batches: their size, and reading past a record whose header name is not UTF-8.

Kafka stores such a record, and aiokafka raises on it at every fetch, which would stop its partition for good.
This relies on aiokafka's private names; tests/streams/ingest/test_producers.py fails without it.
"""

from collections.abc import Iterator
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy
from aiokafka.record.util import decode_varint


def packed_size(batch: Any) -> int:
    """What a producer's batch would weigh at the broker. This uses the batch up."""
    return len(batch._build())


def tolerate_bad_header_names() -> None:
    fetcher.MemoryRecords = _Records


class _Records:
    def __init__(self, data: bytes) -> None:
        self._batches = _MemoryRecordsPy(data)
        self.has_next, self.size_in_bytes = self._batches.has_next, self._batches.size_in_bytes

    def next_batch(self) -> "_Batch":
        return _Batch(self._batches._next_slice, self._batches.next_batch())


class _Batch:
    """aiokafka's compiled reader, with its slow one in reserve."""

    def __init__(self, data: memoryview, compiled: Any) -> None:
        self._data, self._compiled = data, compiled

    def __getattr__(self, name: str) -> Any:
        return getattr(self._compiled, name)

    def __next__(self) -> Any:
        return next(self._compiled)

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(list(self._compiled))
        except UnicodeDecodeError:
            return iter(list(_ForgivingBatch(self._data)))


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
