"""Read partitions up to their present end, outside any group."""

from collections.abc import AsyncIterator, Mapping

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaTimeoutError

from streams.kafka.fetches import Record

_WAIT_SECONDS, _SILENT_SECONDS = 0.1, 30


async def scan(consumer: AIOKafkaConsumer, starts: Mapping[TopicPartition, int]) -> AsyncIterator[Record]:
    """A start below 0 counts from the end. One that Kafka no longer holds means the first that it does."""
    consumer.assign(list(starts))
    firsts, ends = await consumer.beginning_offsets(list(starts)), await consumer.end_offsets(list(starts))
    for where, start in starts.items():
        consumer.seek(where, max(firsts[where], start if start >= 0 else ends[where] + start))
    silent = 0.0
    while any([await consumer.position(where) < ends[where] for where in starts]):
        fetched = await consumer.getmany(timeout_ms=_WAIT_SECONDS * 1000)
        silent = 0 if fetched else silent + _WAIT_SECONDS
        if silent > _SILENT_SECONDS:
            raise KafkaTimeoutError(f"{next(iter(starts)).topic} could not be read to its end")
        for records in fetched.values():
            for record in records:
                yield record
