"""Logs at the size they really are: memory, how time grows, and what the limit on tracked files costs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import polars as pl

from benchmarks.support.harness import Bench, Figure, Finished, run_command

RATINGS = 25_000_000
MOVIES = 62_000
RATINGS_PER_USER = 150


def run(bench: Bench) -> Iterator[Figure]:
    yield _tracking_limit(bench)
    yield _million_files(bench)
    yield from _ratings(bench)


def _simulate(log: Path, *flags: object) -> tuple[Finished, dict[str, Any]]:
    finished = run_command("simulate", log, "--json", *flags)
    return finished, orjson.loads(finished.output)


def _tracking_limit(bench: Bench) -> Figure:
    log = bench.scratch / "logs-movielens.csv"
    run_command("generate", "--catalog", bench.movielens_counts, "--rounds", 4000, "--out", log)
    exact, limited = (
        _simulate(log, "--max-tracked", tracked)[1]["policies"]["opm2"]["mean_rate"]
        for tracked in (10_000, 2000)
    )
    detail = f"mean rate {limited:.3f} against {exact:.3f}"
    return Figure("cost to opm2 of --max-tracked 2000", 100 * (limited / exact - 1), "%", detail, at_most=1)


def _million_files(bench: Bench) -> Figure:
    log = bench.scratch / "logs-zipf.csv"
    run_command("generate", "--files", 1_000_000, "--rounds", 20_000, "--out", log)
    finished, summary = _simulate(log)
    detail = f"{summary['requests']:,} requests in {finished.seconds:.1f} s"
    return Figure("simulate, Zipf over a million files", finished.peak_megabytes, "MB", detail, at_most=1500)


def _ratings(bench: Bench) -> Iterator[Figure]:
    log = bench.scratch / "ratings.csv"
    runs = []
    for rows in (RATINGS // 10, RATINGS):
        _write_ratings(log, rows)
        finished, summary = _simulate(log)
        if summary["requests"] != rows or not summary["log"]["sorted_by_time"]:
            raise RuntimeError(f"{rows:,} ratings were not all read and sorted: {summary['log']}")
        runs.append(finished)
    log.unlink()
    small, large = runs
    yield Figure(f"simulate, {RATINGS:,} ratings out of time order", large.peak_megabytes, "MB", at_most=2000)
    detail = f"{large.seconds:.1f} s against {small.seconds:.1f} s"
    yield Figure("time for ten times the ratings", large.seconds / small.seconds, "x", detail, at_most=12)


def _write_ratings(path: Path, rows: int) -> None:
    """Sorted by user, as MovieLens is, with times spread over 25 years."""
    rng = np.random.default_rng(0)
    weights = 1 / np.arange(50.0, MOVIES + 50)
    with path.open("wb") as file:
        for start in range(0, rows, 500_000):
            size = min(500_000, rows - start)
            columns = {
                "userId": np.arange(start, start + size) // RATINGS_PER_USER + 1,
                "movieId": rng.choice(MOVIES, size, p=weights / weights.sum()) + 1,
                "rating": rng.integers(1, 11, size) / 2,
                "timestamp": rng.integers(790_000_000, 1_580_000_000, size),
            }
            pl.DataFrame(columns).write_csv(file, include_header=start == 0)
