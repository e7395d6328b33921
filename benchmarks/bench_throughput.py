"""The worker and `replay` on Apache Kafka, against an idle Faust agent and plain aiokafka."""

import asyncio
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import orjson
from aiokafka import TopicPartition

from benchmarks.support.harness import Bench, Figure, run_command
from benchmarks.support.kafka import (
    access_lines,
    encoded,
    fresh_topics,
    local_broker,
    megabytes,
    produce,
    wait_for_requests,
)
from benchmarks.support.movielens_workload import REQUESTS, log_file, unlabelled, workload
from tests.rig import Rig

IDLE_AGENT_EVENTS = 100_000
CHECKPOINT_ROUNDS = 2500
"""Four times as often as the default, so that checkpoints fall inside the run."""


def run(bench: Bench) -> Iterator[Figure]:
    with local_broker(bench) as broker:
        with fresh_topics(bench, broker) as rig:
            singles = list(encoded(unlabelled(workload(bench)), 1))
            start = time.perf_counter()
            produce(rig, singles)
            plain_loop = REQUESTS / (time.perf_counter() - start)
            idle = _idle_agent(rig)
            yield Figure("bare aiokafka and orjson reader", asyncio.run(_bare_reader(rig)), "requests/s")
            native = _worker(rig)
            yield from native.figures("one request a record", idle, at_least=10)
        with fresh_topics(bench, broker) as rig:
            produce(rig, access_lines(workload(bench).batches()))
            lines = _worker(rig, "--format=log")
            yield from lines.figures("--format log, one access line a record", native.speed, at_least=0.5)
        with fresh_topics(bench, broker) as rig:
            produce(rig, encoded(unlabelled(workload(bench)), 100))
            yield from _worker(rig).figures("100 requests a record", idle, at_least=20)
        with fresh_topics(bench, broker) as rig:
            replay = REQUESTS / run_command("replay", log_file(bench), *rig.flags).seconds
    detail = f"{replay:,.0f} against {plain_loop:,.0f} requests/s"
    yield Figure("replay, whole process", replay / plain_loop, "x", detail, at_least=5)


class _Measured(NamedTuple):
    speed: float
    peak_megabytes: float

    def figures(self, shape: str, baseline: float, at_least: float) -> Iterator[Figure]:
        detail = f"{self.speed:,.0f} against {baseline:,.0f} requests/s"
        yield Figure(f"worker, {shape}", self.speed / baseline, "x", detail, at_least)
        yield Figure(f"worker, {shape}, peak memory", self.peak_megabytes, "MB", at_most=700)


def _worker(rig: Rig, *flags: str) -> _Measured:
    """From the moment that it owns the partition to its last row."""
    worker = rig.worker(f"--checkpoint-rounds={CHECKPOINT_ROUNDS}", *flags)
    wait_for_requests(worker, REQUESTS)
    peak = megabytes(worker)
    worker.stop()
    ready = re.findall(r"^(.*) INFO ready", worker.log, re.MULTILINE)[0]
    speed = REQUESTS / (rig.raw("metrics")[-1].timestamp / 1000 - datetime.fromisoformat(ready).timestamp())
    return _Measured(speed, peak)


def _idle_agent(rig: Rig) -> float:
    script = Path(__file__).with_name("idle_agent.py")
    command = [
        sys.executable,
        "-P",
        str(script),
        rig.cluster.broker,
        rig.topics.requests,
        str(IDLE_AGENT_EVENTS),
    ]
    return float(subprocess.run(command, cwd=rig.folder, capture_output=True, check=True, timeout=600).stdout)


async def _bare_reader(rig: Rig) -> float:
    async with rig.cluster.consumer() as consumer:
        consumer.assign([TopicPartition(rig.topics.requests, 0)])
        seen, start = 0, time.perf_counter()
        while seen < REQUESTS:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                seen += len([orjson.loads(record.value) for record in records])
        return REQUESTS / (time.perf_counter() - start)
