"""`adaptive` against the paper's policies, at K = 100 and M = 10. Each target is held to the worst seed."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from benchmarks.support.harness import Bench, Figure
from codedcache import Catalog, Engine, Settings
from codedcache.requests.batch import Requests
from producers import open_log, read_catalog
from producers.workloads import Workload

SEEDS = range(101, 106)
"""The policy's constants were chosen on seeds below 100."""
ROUNDS = 4000
POLICIES = ("adaptive", "opm2", "nsk", "uniform", "lfu")
LOGS = {
    "ml-latest-small": ("ml-latest-small/ratings.csv", 1.0),
    "NASA": ("nasa-1995-08-01.tsv", 1.01),
    "Apache": ("apache-combined.log", 1.01),
}
"""Each log's path, and the most that adaptive's rate may be as a multiple of the better of opm2 and nsk."""

_Summary = dict[str, Any]


def run(bench: Bench) -> Iterator[Figure]:
    catalog = read_catalog(bench.movielens_counts)
    workloads = [Workload(catalog=catalog, rounds=ROUNDS, seed=seed) for seed in SEEDS]
    steady = [_summary(workload.batches(), catalog) for workload in workloads]
    yield _mean_rates("steady", steady, best_fixed=fmean(run["best_fixed"]["mean_rate"] for run in steady))
    yield _worst("steady regret", [_over_opm2(run, "regret_vs_best_fixed") for run in steady], "opm2's", 0.5)
    yield _worst("steady refill", [_over_opm2(run, "mean_refill") for run in steady], "opm2's", 0.25)
    yield from _reshuffled([replace(workload, drift_every=ROUNDS // 2) for workload in workloads])
    yield from _flooded([replace(workload, flood_every=100) for workload in workloads], steady)
    for name, (path, limit) in LOGS.items():
        with open_log(bench.data / path) as log:
            yield from _real_log(name, list(log.batches()), limit)
    yield _speed(workloads[0])


def _reshuffled(workloads: Sequence[Workload]) -> Iterator[Figure]:
    runs = [_summary(workload.batches(), workload.catalog) for workload in workloads]
    fixed = [_best_fixed_by_half(workload) for workload in workloads]
    yield _mean_rates("reshuffled", runs, best_fixed=fmean(fixed))
    ratios = [
        (_rate(run, "adaptive") - best) / (_rate(run, "opm2") - best)
        for run, best in zip(runs, fixed, strict=True)
    ]
    yield _worst("reshuffled regret", ratios, "opm2's", 0.3)


def _best_fixed_by_half(workload: Workload) -> float:
    """The mean rate when each half of the run has its own best fixed group."""
    halves: tuple[list[Requests], list[Requests]] = ([], [])
    for batch in workload.batches():
        assert batch.rounds is not None
        halves[int(batch.rounds[0] or 0) > ROUNDS // 2].append(batch)
    return fmean(
        _summary(batches, workload.catalog_at(first), ["uniform"])["best_fixed"]["mean_rate"]
        for first, batches in zip((1, ROUNDS), halves, strict=True)
    )


def _flooded(workloads: Sequence[Workload], steady: Sequence[_Summary]) -> Iterator[Figure]:
    runs = [_summary(workload.batches(), workload.catalog)["ordinary_rounds"] for workload in workloads]
    yield _mean_rates("flooded", runs, best_fixed=fmean(run["best_fixed"]["mean_rate"] for run in runs))
    ratios = [
        _rate(run, "adaptive") / _rate(calm, "adaptive") for run, calm in zip(runs, steady, strict=True)
    ]
    yield _worst("flooded rate", ratios, "its unflooded rate", 1.01)


def _real_log(name: str, batches: Sequence[Requests], limit: float) -> Iterator[Figure]:
    every_file = Catalog(sorted({file for batch in batches for file in batch.files}))
    for label, catalog in ((f"{name}, no catalog", Catalog()), (f"{name}, with a catalog", every_file)):
        run = _summary(batches, catalog)
        yield _mean_rates(label, [run])
        ratio = _rate(run, "adaptive") / min(_rate(run, "opm2"), _rate(run, "nsk"))
        refills = ", ".join(
            f"{policy} {run['policies'][policy]['mean_refill']:.2f}" for policy in POLICIES[:3]
        )
        yield Figure(label, ratio, "times the better of opm2 and nsk", f"refill: {refills}", at_most=limit)


def _speed(workload: Workload) -> Figure:
    batches = list(workload.batches())
    unweighted = Catalog(workload.catalog.files)
    speeds = {"adaptive": 0.0, "opm2": 0.0}
    for policy in 3 * list(speeds):
        start = time.perf_counter()
        _summary(batches, unweighted, [policy])
        speeds[policy] = max(speeds[policy], workload.total / (time.perf_counter() - start))
    detail = ", ".join(f"{policy} {speed:,.0f} requests/s" for policy, speed in speeds.items())
    return Figure("engine speed", speeds["adaptive"] / speeds["opm2"], "times opm2's", detail, at_least=0.5)


def _summary(batches: Iterable[Requests], catalog: Catalog, policies: Sequence[str] = POLICIES) -> _Summary:
    engine = Engine(Settings(users=100, cache=10, policies=policies, catalog=catalog))
    for batch in batches:
        engine.feed_batch(batch)
    engine.flush()
    return engine.summary()


def _rate(run: _Summary, policy: str) -> float:
    return float(run["policies"][policy]["mean_rate"])


def _over_opm2(run: _Summary, cost: str) -> float:
    return float(run["policies"]["adaptive"][cost] / run["policies"]["opm2"][cost])


def _mean_rates(name: str, runs: Sequence[_Summary], **references: float) -> Figure:
    rates = {policy: fmean(_rate(run, policy) for run in runs) for policy in POLICIES}
    rates |= {"no_cache": fmean(run["no_cache_rate"] for run in runs), **references}
    adaptive = rates.pop("adaptive")
    others = ", ".join(f"{policy.replace('_', ' ')} {rate:.2f}" for policy, rate in rates.items())
    return Figure(f"{name}, mean rate", adaptive, "files a round", others)


def _worst(name: str, ratios: Sequence[float], of: str, limit: float) -> Figure:
    detail = "by seed: " + ", ".join(f"{ratio:.4g}" for ratio in ratios)
    return Figure(name, max(ratios), f"times {of}", detail, at_most=limit)
