"""From sending a round's last request to reading the placement that follows from it."""

import asyncio
import gc
import time
from collections.abc import Iterator

import numpy as np
import orjson
from aiokafka import AIOKafkaProducer, TopicPartition

from benchmarks.support.harness import Bench, Figure
from benchmarks.support.kafka import encoded, fresh_topics, local_broker
from benchmarks.support.movielens_workload import USERS, unlabelled, workload
from tests.rig import Rig

REQUESTS_PER_SECOND = 10_000
SECONDS = 60
CHECKPOINT_SECONDS = 5
"""Six times as often as the default."""


def run(bench: Bench) -> Iterator[Figure]:
    records = list(encoded(unlabelled(workload(bench, REQUESTS_PER_SECOND * SECONDS)), 1))
    with local_broker(bench) as broker, fresh_topics(bench, broker) as rig:
        worker = rig.worker(f"--checkpoint-seconds={CHECKPOINT_SECONDS}", "--verbose").ready()
        # The measuring process must not add pauses of its own.
        gc.freeze()
        delays = 1000 * np.array(asyncio.run(_delays(rig, records)))
        checkpoints = worker.log.count("saved the checkpoint") - 1
    detail = (
        f"median {np.median(delays):.1f}, worst {delays.max():.0f}; "
        f"{len(delays):,} placements and {checkpoints} checkpoints in {SECONDS} s"
    )
    yield Figure("placement latency, p99", float(np.percentile(delays, 99)), "ms", detail, at_most=100)


async def _delays(rig: Rig, records: list[bytes]) -> list[float]:
    due_at: dict[int, float] = {}
    delays: list[float] = []
    async with (
        rig.cluster.consumer() as consumer,
        AIOKafkaProducer(bootstrap_servers=rig.cluster.broker) as producer,
    ):
        consumer.assign([TopicPartition(rig.topics.placements, 0)])

        async def listen() -> None:
            last = 0
            async for record in consumer:
                number = orjson.loads(record.value)["round"]
                if number > last:
                    delays.append(time.perf_counter() - due_at[number - 1])
                    last = number

        listening, start = asyncio.create_task(listen()), time.perf_counter()
        for number, first in enumerate(range(0, len(records), USERS), 1):
            # Timing from the schedule, not from the send, counts a sender that has been held up.
            due_at[number] = start + first / REQUESTS_PER_SECOND
            await asyncio.sleep(due_at[number] - time.perf_counter())
            for value in records[first : first + USERS]:
                await producer.send(rig.topics.requests, value)
        await asyncio.sleep(2)
        listening.cancel()
    return delays
