"""Everything that the worker sends, apart from checkpoints: in order, and never lost in silence."""

import asyncio
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from aiokafka import AIOKafkaProducer

from streams.ingest.routing import home_partition

BATCH_BYTES = 256 * 1024
_MOST_IN_FLIGHT = 64

Headers = Sequence[tuple[str, bytes]]


class Outbox:
    """Fills whole batches itself: aiokafka's `send` costs a future and a coroutine for each record."""

    def __init__(self, producer: AIOKafkaProducer, partitions: Mapping[str, int]) -> None:
        self._producer, self._partitions = producer, partitions
        self._batches: dict[tuple[str, int], list[Any]] = {}
        self._in_flight: deque[asyncio.Future[Any]] = deque()

    def put(
        self,
        topic: str,
        cell: str,
        value: bytes | None,
        *,
        key: bytes | None = None,
        headers: Headers = (),
    ) -> None:
        """Queue a record for the cell's partition of a topic. Its key is the cell unless given."""
        batches = self._batches.setdefault((topic, home_partition(cell, self._partitions[topic])), [])
        key = cell.encode() if key is None else key
        while not batches or not batches[-1].append(
            timestamp=None, key=key, value=value, headers=list(headers)
        ):
            batches.append(self._producer.create_batch())

    async def send(self) -> None:
        """Hand over what is queued. Raises if any earlier delivery has failed."""
        queued, self._batches = self._batches, {}
        for (topic, partition), batches in queued.items():
            for batch in batches:
                while self._in_flight and (
                    self._in_flight[0].done() or len(self._in_flight) > _MOST_IN_FLIGHT
                ):
                    await asyncio.shield(self._in_flight[0])
                    self._in_flight.popleft()
                self._in_flight.append(await self._producer.send_batch(batch, topic, partition=partition))

    async def delivered(self) -> None:
        """Wait until the broker holds everything handed over so far."""
        for delivery in list(self._in_flight):
            await asyncio.shield(delivery)
