"""Outputs are never lost in silence, and an old placement never has the last word."""

import asyncio
import json

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaTimeoutError, MessageSizeTooLargeError

from streams import topics
from streams.output.outbox import Outbox
from tests.helpers import patched_command
from tests.rig import eventually


async def test_a_write_that_kafka_refuses_fails_every_later_wait_and_send(rig):
    topic = rig.topics.metrics
    async with rig.cluster.admin() as admin:
        await topics.create(admin, topic, 1, 1, {"max.message.bytes": "200"})
    async with AIOKafkaProducer(bootstrap_servers=rig.cluster.broker) as producer:
        outbox = Outbox(producer, {topic: topics.Topic(1, 1, {}, {})})
        outbox.put(topic, "north", b"x" * 1000)
        await outbox.send()
        with pytest.raises(MessageSizeTooLargeError, match=topic):
            await outbox.delivered()

        outbox.put(topic, "north", b"small")
        with pytest.raises(MessageSizeTooLargeError):
            await outbox.send()
        with pytest.raises(MessageSizeTooLargeError):
            await outbox.delivered()


async def test_sending_does_not_wait_for_the_producer_and_no_batch_passes_one_that_it_refused(rig):
    topic, offered, refusing = rig.topics.metrics, [], asyncio.Event()

    class Slow(AIOKafkaProducer):
        async def send_batch(self, batch, topic, *, partition):
            offered.append(batch)
            await refusing.wait()
            raise KafkaTimeoutError

    async with Slow(bootstrap_servers=rig.cluster.broker) as producer:
        outbox = Outbox(producer, {topic: topics.Topic(1, 1, {}, {})})
        for _ in range(3):
            outbox.put(topic, "north", b"row")
            await asyncio.wait_for(outbox.send(), 30)
        refusing.set()
        with pytest.raises(KafkaTimeoutError):
            await outbox.delivered()
        with pytest.raises(KafkaTimeoutError):
            await outbox.send()
    assert len(offered) == 1


def test_an_old_placement_written_last_is_passed_over_and_then_covered(rig, traffic):
    often = "import streams.agents.window\nstreams.agents.window.PLACEMENT_COMPACTION_LAG_SECONDS = 1"
    traffic.send(410)
    rig.worker(*traffic.flags, launcher=patched_command(often)).ready()
    traffic.assert_exactly_once()
    placements, oldest = rig.outputs("placements"), rig.raw("placements")[0]
    assert len(placements) > 1

    rig.send([(oldest.key, oldest.value)], topic=rig.topics.placements)

    assert rig.outputs("placements") == placements
    eventually(lambda: json.loads(rig.raw("placements")[-1].value) == placements[-1])
