"""`simulate` beside libCacheSim's LRU: whole processes, on the same CSV."""

from collections.abc import Iterator
from functools import partial
from statistics import median

import orjson
import polars as pl

from benchmarks.support.harness import Bench, Figure, Finished, in_turns, run_command, run_peer
from benchmarks.support.movielens_workload import log_file

REQUESTS = 5_000_000
REPEATS = 7
TARGETS = {"--policy=lfu": 2.5, "--policy=opm2": 4, "--edges=16 --policy=adaptive": 12}
"""The most that each may take, as a multiple of the peer's time."""


def run(bench: Bench) -> Iterator[Figure]:
    log = log_file(bench, REQUESTS)
    jobs = {flags: partial(run_command, "simulate", log, "--json", *flags.split()) for flags in TARGETS}
    for compile_first in jobs.values():
        compile_first()
    runs = in_turns({"peer": partial(run_peer, "cachesim_lru", log, 10), **jobs}, REPEATS)
    for flags, limit in TARGETS.items():
        ratio = _seconds(runs[flags]) / _seconds(runs["peer"])
        detail = f"{_described(runs[flags])} against {_described(runs['peer'])}"
        yield Figure(f"simulate {flags}", ratio, "times libCacheSim's time", detail, at_most=limit)
    for files in (10, 500):
        yield _same_misses(bench, files)


def _seconds(runs: list[Finished]) -> float:
    return median(one.seconds for one in runs)


def _described(runs: list[Finished]) -> str:
    return f"{_seconds(runs):.2f} s and {median(one.peak_megabytes for one in runs):,.0f} MB"


def _same_misses(bench: Bench, files: int) -> Figure:
    log = bench.scratch / "no-rounds.csv"
    pl.read_csv(log_file(bench)).drop("round").write_csv(log)
    flags = "--edges=1", "--users=1", f"--cache={files}", "--policy=lru", "--json"
    summary = orjson.loads(run_command("simulate", log, *flags).output)
    ours, theirs = summary["policies"]["lru"]["mean_rate"], float(run_peer("cachesim_lru", log, files).output)
    apart = round(abs(ours - theirs) * summary["requests"])
    detail = f"miss ratios {ours:.6f} and {theirs:.6f}"
    return Figure(f"lru with {files} files, apart from libCacheSim's", apart, "misses", detail, at_most=0)
