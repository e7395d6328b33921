"""A worker over a long run: its memory, and how soon it is back after a crash."""

import signal
import time
from collections.abc import Iterator

from benchmarks.support.harness import Bench, Figure
from benchmarks.support.kafka import (
    encoded,
    fresh_topics,
    local_broker,
    megabytes,
    produce,
    wait_for_checkpoint,
    wait_for_requests,
)
from benchmarks.support.movielens_workload import REQUESTS, ROUNDS, USERS, unlabelled, workload
from producers.workloads import Workload, zipf_catalog
from tests.rig import Rig, eventually

MILLIONS = 10


def run(bench: Bench) -> Iterator[Figure]:
    with local_broker(bench) as broker:
        with fresh_topics(bench, broker) as rig:
            yield from _ten_million(bench, rig)
        with fresh_topics(bench, broker) as rig:
            yield _million_files(rig)


def _ten_million(bench: Bench, rig: Rig) -> Iterator[Figure]:
    worker, peaks = rig.worker(), []
    for million in range(1, MILLIONS + 1):
        produce(rig, encoded(unlabelled(workload(bench, seed=million)), USERS))
        wait_for_requests(worker, million * REQUESTS)
        wait_for_checkpoint(worker)
        peaks.append(megabytes(worker))
    detail = f"peaks after each million, in MB: {', '.join(f'{peak:.0f}' for peak in peaks)}"
    yield Figure(
        "memory at 10 million requests, over 1 million", peaks[-1] / peaks[0], "x", detail, at_most=1.15
    )

    worker.stop(signal.SIGKILL)
    produce(rig, encoded(unlabelled(workload(bench, USERS)), USERS))
    start, worker = time.perf_counter(), rig.worker()
    eventually(lambda: worker.total("codedcache_rounds_total") > MILLIONS * ROUNDS)
    detail = "started right after a kill -9, so it waits out the dead worker's session"
    yield Figure("back at work", time.perf_counter() - start, "s", detail, at_most=15)
    worker.stop()


def _million_files(rig: Rig) -> Figure:
    source = Workload(catalog=zipf_catalog(1_000_000), users=USERS, rounds=2 * ROUNDS)
    produce(rig, encoded(unlabelled(source), USERS))
    worker = rig.worker(f"--checkpoint-rounds={ROUNDS // 4}")
    wait_for_requests(worker, source.total)
    wait_for_checkpoint(worker)
    name = "worker, 2 million requests over a Zipf catalog of a million files"
    return Figure(name, megabytes(worker), "MB", at_most=1500)
