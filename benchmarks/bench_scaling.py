"""How time and memory grow with the files N, the users K and the cells."""

import time
from collections.abc import Iterator

from benchmarks.support.harness import Bench, Figure, run_command
from benchmarks.support.kafka import (
    encoded,
    fresh_topics,
    local_broker,
    megabytes,
    produce,
    wait_for_requests,
)
from benchmarks.support.movielens_workload import REQUESTS, USERS, unlabelled, workload
from tests.rig import eventually

REQUESTS_PER_CELL = 50_000


def run(bench: Bench) -> Iterator[Figure]:
    for files in (1000, 3000, 10_000):
        yield _simulated(bench, f"N = {files:,}, Zipf 0.8", USERS, "--files", files, "--zipf", 0.8)
    for users in (10, 100, 1000, 3000):
        yield _simulated(bench, f"K = {users:,}", users, "--catalog", bench.movielens_counts)
    with local_broker(bench) as broker:
        for cells in (1, 10, 100):
            yield _served(bench, broker, cells)


def _simulated(bench: Bench, name: str, users: int, *source: object) -> Figure:
    log = bench.scratch / "scaling.csv"
    run_command("generate", *source, "--users", users, "--rounds", REQUESTS // users, "--out", log)
    finished = run_command("simulate", log, "--users", users, "--json")
    return Figure(f"simulate, {name}", finished.seconds, "s", f"peak {finished.peak_megabytes:,.0f} MB")


def _served(bench: Bench, broker: str, cells: int) -> Figure:
    with fresh_topics(bench, broker) as rig:
        for cell in range(cells):
            produce(rig, encoded(unlabelled(workload(bench, REQUESTS_PER_CELL, cell)), USERS), f"cell-{cell}")
        worker = rig.worker().ready()
        start = time.perf_counter()
        wait_for_requests(worker, cells * REQUESTS_PER_CELL)
        seconds = time.perf_counter() - start
        eventually(lambda: not worker.total("codedcache_checkpoint_age_seconds"), seconds=600, every=0.5)
        detail = f"{cells * REQUESTS_PER_CELL:,} requests in {seconds:.1f} s"
        return Figure(f"worker, {cells} cells, peak with checkpoints", megabytes(worker), "MB", detail)
