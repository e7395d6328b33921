"""How time and memory grow with the files N, the users K and the cells."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice

from benchmarks.support.harness import Bench, Figure, run_command
from benchmarks.support.kafka import (
    Served,
    encoded,
    fresh_topics,
    local_broker,
    produce,
    serve,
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
        yield _cell_with_a_large_catalog(bench, broker)
        yield replace(_served(bench, broker, 1000, "adaptive"), at_most=2000)


def _simulated(bench: Bench, name: str, users: int, *source: object) -> Figure:
    log = bench.scratch / "scaling.csv"
    run_command("generate", *source, "--users", users, "--rounds", REQUESTS // users, "--out", log)
    finished = run_command("simulate", log, "--users", users, "--json")
    return Figure(f"simulate, {name}", finished.seconds, "s", f"peak {finished.peak_megabytes:,.0f} MB")


def _served(bench: Bench, broker: str, cells: int, policy: str) -> Figure:
    requests = cells * REQUESTS_PER_CELL
    speed, peak = _in_cells(bench, broker, cells, requests, workload(bench), f"--policy={policy}")
    detail = f"{requests:,} requests in {requests / speed:.1f} s"
    return Figure(f"worker, {cells:,} cells under {policy}, peak with checkpoints", peak, "MB", detail)


def _cell_with_a_large_catalog(bench: Bench, broker: str) -> Figure:
    source, path = Workload(catalog=zipf_catalog(1_000_000)), bench.scratch / "million-files.csv"
    path.write_text("\n".join(["file", *source.catalog.files]))
    flags = "--policy=adaptive", f"--catalog={path}"
    few, many = (
        _in_cells(bench, broker, cells, 10_000 * cells, source, *flags).peak_megabytes for cells in (1, 11)
    )
    detail = f"{few:,.0f} MB with one cell, and {many:,.0f} MB with 11"
    return Figure("each further cell with a catalog of a million files", (many - few) / 10, "MB", detail)


def _in_cells(bench: Bench, broker: str, cells: int, requests: int, source: Workload, *flags: str) -> Served:
    """The cells take turns at a prime number of rounds, so that none gets the same round twice."""
    rounds = cycle(encoded(unlabelled(replace(source, rounds=9973)), USERS))
    with fresh_topics(bench, broker) as rig:
        names = [f"cell-{number}" for number in range(cells)]
        produce(rig, islice(rounds, requests // USERS), names, max_batch_size=500_000)
        return serve(rig, requests, f"--max-cells={cells}", *flags)
