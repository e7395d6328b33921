"""Run every trial, and measure them. Every measure has one value, or one curve, for each seed."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from codedcache.catalog import Catalog
from codedcache.compiled.arrays import Floats
from codedcache.errors import CodedCacheError
from codedcache_cli.paper.plan import Setup, all_setups
from codedcache_cli.paper.trial import Trial, run_trial

REFERENCES = ("oracle", "best fixed")


@dataclass(frozen=True)
class Results:
    rounds: int
    trials: dict[Setup, list[Trial]]

    def excess(
        self, setup: Setup, policy: str, reference: str = "oracle", *, all_rounds: bool = False
    ) -> Floats:
        """Each round's share of the regret. An attack or a flood has none, unless `all_rounds`."""

        def of(trial: Trial) -> Floats:
            if not all_rounds:
                return (trial.rates[policy] - trial.rates[reference]) * trial.ordinary
            return trial.rates[policy] - (
                trial.fixed_on_all if reference == "best fixed" else trial.rates[reference]
            )

        return self.each(setup, of)

    def regret(
        self, setup: Setup, policy: str, reference: str = "oracle", *, all_rounds: bool = False
    ) -> Floats:
        total: Floats = self.excess(setup, policy, reference, all_rounds=all_rounds).sum(axis=1)
        return total

    def slope(self, setup: Setup, policy: str, reference: str, start: float, end: float) -> Floats:
        """Regret per ordinary round, between two fractions of the run."""
        span = slice(int(start * self.rounds), int(end * self.rounds))
        return self.each(
            setup, lambda one: (one.rates[policy] - one.rates[reference])[span][one.ordinary[span]].mean()
        )

    def rate(self, setup: Setup, policy: str) -> Floats:
        return self.each(setup, lambda trial: trial.totals(policy).means()["rate"])

    def saving(self, setup: Setup, policy: str) -> Floats:
        return self.each(setup, lambda trial: (totals := trial.totals(policy)).saving(totals.rate))

    def group(self, setup: Setup, policy: str) -> Floats:
        return self.each(setup, lambda trial: trial.totals(policy).means()["popular"])

    def misordered(self, setup: Setup) -> Floats:
        return self.each(setup, lambda trial: trial.misordered)

    def each(self, setup: Setup, measure: Callable[[Trial], Any]) -> Floats:
        return np.array([measure(trial) for trial in self.trials[setup]], float)

    def totals(self) -> list[dict[str, Any]]:
        """JSON values: a record for each setup."""
        return [
            asdict(setup)
            | {
                "rounds": setup.rounds or self.rounds,
                "mean_rate": {name: self.rate(setup, name).tolist() for name in trials[0].rates},
                "mean_popular": {name: self.group(setup, name).tolist() for name in trials[0].groups},
                "misordered": self.misordered(setup).tolist(),
                **{
                    f"{key}_all_rounds" if all_rounds else key: {
                        policy: self.regret(setup, policy, reference, all_rounds=all_rounds).tolist()
                        for policy in setup.policies
                    }
                    for key, reference in zip(("regret", "regret_vs_best_fixed"), REFERENCES, strict=True)
                    for all_rounds in (False, True)
                },
            }
            for setup, trials in self.trials.items()
        ]


def run_all(
    catalog: Catalog, rounds: int, seeds: range, jobs: int, advance: Callable[[int], None]
) -> Results:
    trials: dict[Setup, list[Trial]] = {setup: [] for setup in all_setups(rounds)}
    tasks = [(setup, rounds, seed) for setup in trials for seed in seeds]
    # A fork would copy the locks of polars' threads.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(jobs, context, _follow_parent)
    try:
        done = pool.map(partial(run_trial, catalog), *zip(*tasks, strict=True))
        for (setup, *_), trial in zip(tasks, done, strict=True):
            trials[setup].append(trial)
            advance(1)
    except BrokenProcessPool:
        raise CodedCacheError("a trial was killed, perhaps for want of memory: try fewer --jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)
    return Results(rounds, trials)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
