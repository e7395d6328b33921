"""The worker and `replay` on Apache Kafka, beside an idle Quix Streams app and plain aiokafka."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from statistics import median

from benchmarks.support.harness import Bench, Figure, in_turns, run_command, run_peer
from benchmarks.support.kafka import Served, access_lines, encoded, fresh_topics, local_broker, produce, serve
from benchmarks.support.movielens_workload import USERS, log_file, unlabelled, workload
from tests.rig import Rig

SINGLES, IN_ARRAYS = 2_000_000, 5_000_000
"""The requests that are sent in each way."""
CELLS = [f"cell-{number}" for number in range(100)]
REPEATS = 5
TARGETS = [
    ("one request a record", "Quix Streams", 2),
    ("100 requests a record", "Quix Streams", 6),
    ("adaptive, 100 cells", "adaptive, one cell", 0.5),
    ("--format log, one access line a record", "one request a record", 0.5),
]
"""A run, the run that it is compared with, and the least ratio of their speeds."""


def run(bench: Bench) -> Iterator[Figure]:
    with local_broker(bench) as broker, ExitStack() as stack:
        singles, lines, arrays, cells = (stack.enter_context(fresh_topics(bench, broker)) for _ in range(4))
        records = list(encoded(unlabelled(workload(bench, SINGLES)), 1))
        yield _replay(bench, broker, records)
        produce(singles, records)

        produce(lines, access_lines(workload(bench, SINGLES).batches()))
        records = list(encoded(unlabelled(workload(bench, IN_ARRAYS)), USERS))
        produce(arrays, records)
        produce(cells, records, CELLS)
        del records
        jobs = {
            "Quix Streams": partial(_idle_quix_app, singles),
            "one request a record": partial(serve, singles, SINGLES),
            "--format log, one access line a record": partial(serve, lines, SINGLES, "--format=log"),
            "100 requests a record": partial(serve, arrays, IN_ARRAYS),
            "adaptive, one cell": partial(serve, arrays, IN_ARRAYS, "--policy=adaptive"),
            "adaptive, 100 cells": partial(serve, cells, IN_ARRAYS, "--policy=adaptive"),
        }
        runs = in_turns(jobs, REPEATS)
    for name, baseline, least in TARGETS:
        ours, theirs = (median(one.speed for one in runs[which]) for which in (name, baseline))
        detail = f"{ours:,.0f} requests/s against {theirs:,.0f} for {baseline}"
        yield Figure(f"worker, {name}", ours / theirs, "x", detail, at_least=least)
        peak = max(one.peak_megabytes for one in runs[name])
        yield Figure(f"worker, {name}, peak memory", peak, "MB", at_most=700)


def _replay(bench: Bench, broker: str, records: list[bytes]) -> Figure:
    log, some = log_file(bench, SINGLES), records[: SINGLES // 4]
    with fresh_topics(bench, broker) as rig:

        def plain_loop() -> float:
            start = time.perf_counter()
            produce(rig, some)
            return len(some) / (time.perf_counter() - start)

        def replay() -> float:
            return SINGLES / run_command("replay", log, *rig.flags).seconds

        ours, theirs = map(median, in_turns({"replay": replay, "loop": plain_loop}, REPEATS).values())
    detail = f"{ours:,.0f} against {theirs:,.0f} requests/s"
    return Figure("replay, whole process", ours / theirs, "x", detail, at_least=5)


def _idle_quix_app(rig: Rig) -> Served:
    finished = run_peer("idle_quix_app", rig.cluster.broker, rig.topics.requests, SINGLES)
    return Served(float(finished.output), finished.peak_megabytes)
