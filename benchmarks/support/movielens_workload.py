"""The standard workload: requests drawn from MovieLens 1M's popularity, K = 100, M = 10."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.support.harness import Bench, run_command
from codedcache.requests.batch import Requests
from producers import read_catalog
from producers.workloads import Workload

USERS = 100
REQUESTS = 1_000_000
ROUNDS = REQUESTS // USERS


def workload(bench: Bench, requests: int = REQUESTS, seed: int = 0) -> Workload:
    catalog = read_catalog(bench.movielens_counts)
    return Workload(catalog=catalog, users=USERS, rounds=requests // USERS, seed=seed)


def unlabelled(source: Workload) -> Iterator[Requests]:
    """As live producers send them, so that rounds are cut by count."""
    for batch in source.batches():
        yield Requests(batch.files, batch.users)


def log_file(bench: Bench, requests: int = REQUESTS) -> Path:
    path, rounds = bench.scratch / f"movielens-{requests}.csv", requests // USERS
    if not path.exists():
        run_command("generate", "--catalog", bench.movielens_counts, "--rounds", rounds, "--out", path)
    return path
