"""Questions about the requests topic itself: what it still holds, and whether it is still the same topic."""

import asyncio

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from streams.state.checkpoint_format import START_OVER, RefusalError
from streams.state.input_partition import InputPartition

_ANSWER_SECONDS = 40


class InputLog:
    def __init__(
        self, topic: str, partitions: int, consumer: AIOKafkaConsumer, admin: AIOKafkaAdminClient
    ) -> None:
        self._topic, self.partitions = topic, partitions
        self._consumer, self._admin = consumer, admin

    async def bounds(self, partition: int) -> tuple[int, int]:
        """The first offset that the partition still holds, and the one after its last."""
        where = TopicPartition(self._topic, partition)
        starts = await self._consumer.beginning_offsets([where])
        return starts[where], (await self._consumer.end_offsets([where]))[where]

    async def require_same_partitions(self) -> None:
        (described,) = await self._admin.describe_topics([self._topic])
        count = len(described["partitions"])
        if count > self.partitions:
            raise RefusalError(
                f"{self._topic} has grown from {self.partitions} to {count} partitions, "
                f"which moves cells: {START_OVER}"
            )

    async def require_input(self, partition: InputPartition, *, same_topic: bool = False) -> None:
        """Refuse unless reading can go on from its offset. `same_topic` rereads its last record too."""
        where = f"partition {partition.number} of {self._topic}"
        start, end = await self.bounds(partition.number)
        if partition.offset < start:
            raise RefusalError(
                f"retention has removed offsets {partition.offset:,} to {start - 1:,} from {where}, which "
                "the checkpoint still needs: run `codedcache reset` to learn from what remains, and lengthen "
                "the topic's retention"
            )
        if partition.offset > end or (same_topic and await self._last_record_differs(partition, start)):
            raise RefusalError(
                f"{where} no longer holds what was read up to offset {partition.offset:,}, so the topic was "
                "replaced or cut: run `codedcache reset` to learn again from what it holds"
            )

    async def _last_record_differs(self, partition: InputPartition, start: int) -> bool:
        if partition.last_record is None or partition.last_record[0] < start:
            return False
        where = TopicPartition(self._topic, partition.number)
        self._consumer.assign([where])
        self._consumer.seek(where, partition.last_record[0])
        try:
            record = await asyncio.wait_for(self._consumer.getone(), _ANSWER_SECONDS)
        finally:
            self._consumer.pause(where)
        return [record.offset, record.timestamp] != partition.last_record
