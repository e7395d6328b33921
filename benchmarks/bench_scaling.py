"""How time and memory grow with the files N, the users K and the cells."""

import time
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.support.harness import Bench, Figure, run_command
from benchmarks.support.kafka import (
    encoded,
    fresh_topics,
    local_broker,
    megabytes,
    produce,
    wait_for_checkpoint,
    wait_for_requests,
)
from benchmarks.support.movielens_workload import REQUESTS, USERS, unlabelled, workload
from producers import Workload, zipf_catalog

REQUESTS_PER_CELL = 50_000


def run(bench: Bench) -> Iterator[Figure]:
    for files in (1000, 3000, 10_000):
        yield _simulated(bench, f"N = {files:,}, Zipf 0.8", USERS, "--files", files, "--zipf", 0.8)
    for users in (10, 100, 1000, 3000):
        yield _simulated(bench, f"K = {users:,}", users, "--catalog", bench.movielens_counts)
    with local_broker(bench) as broker:
        for cells in (1, 10, 100):
            yield _served(bench, broker, cells, "opm2")
        yield replace(_served(bench, broker, 1000, "adaptive"), at_most=2000)
        yield _cell_with_a_large_catalog(bench, broker)


def _simulated(bench: Bench, name: str, users: int, *source: object) -> Figure:
    log = bench.scratch / "scaling.csv"
    run_command("generate", *source, "--users", users, "--rounds", REQUESTS // users, "--out", log)
    finished = run_command("simulate", log, "--users", users, "--json")
    return Figure(f"simulate, {name}", finished.seconds, "s", f"peak {finished.peak_megabytes:,.0f} MB")


def _served(bench: Bench, broker: str, cells: int, policy: str) -> Figure:
    peak, seconds = _peak_and_seconds(
        bench, broker, cells, workload(bench, cells * REQUESTS_PER_CELL), policy
    )
    detail = f"{cells * REQUESTS_PER_CELL:,} requests in {seconds:.1f} s"
    return Figure(f"worker, {cells:,} cells under {policy}, peak with checkpoints", peak, "MB", detail)


def _cell_with_a_large_catalog(bench: Bench, broker: str) -> Figure:
    catalog, path = zipf_catalog(1_000_000), bench.scratch / "million-files.csv"
    path.write_text("\n".join(["file", *catalog.files]))
    few, many = (
        _peak_and_seconds(
            bench,
            broker,
            cells,
            Workload(catalog=catalog, rounds=100 * cells),
            "adaptive",
            f"--catalog={path}",
        )[0]
        for cells in (1, 11)
    )
    detail = f"{few:,.0f} MB with one cell, and {many:,.0f} MB with 11"
    return Figure("each further cell with a catalog of a million files", (many - few) / 10, "MB", detail)


def _peak_and_seconds(
    bench: Bench, broker: str, cells: int, source: Workload, policy: str, *flags: str
) -> tuple[float, float]:
    with fresh_topics(bench, broker) as rig:
        produce(rig, encoded(unlabelled(source), USERS), [f"cell-{number}" for number in range(cells)])
        worker = rig.worker(f"--policy={policy}", f"--max-cells={cells}", *flags).ready()
        start = time.perf_counter()
        wait_for_requests(worker, source.total)
        seconds = time.perf_counter() - start
        wait_for_checkpoint(worker)
        return megabytes(worker), seconds
