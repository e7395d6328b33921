"""Totals over a run: what each policy cost and saved."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.records import Row
from codedcache.regret.best_fixed import FixedGroups, best_size
from codedcache.settings import Settings

POLICY_COSTS = ("rate", "layered_rate", "popular", "refill")
"""The fields of a row that are summed for each policy. Checkpoints store the sums in this order."""


def add_policy_costs(totals: Sequence[list[float]], rows: Sequence[Row]) -> None:
    """Add one round to each policy's sums of POLICY_COSTS."""
    for sums, row in zip(totals, rows, strict=True):
        sums[0] += row["rate"]
        sums[1] += row["layered_rate"]
        sums[2] += row["popular"]
        sums[3] += row["refill"]


class _Sums:
    """Running sums over some of the rounds."""

    def __init__(self, settings: Settings) -> None:
        self.rounds = self.requests = self.users = self.distinct = 0
        self.oracle_rate = 0.0
        self.oracle_popular = 0
        self.policies = [[0.0] * len(POLICY_COSTS) for _ in settings.policies]
        self.fixed: FixedGroups | None = None

    def add(self, rows: Sequence[Row]) -> None:
        first = rows[0]
        self.rounds += 1
        self.requests += first["requests"]
        self.users += first["users"]
        self.distinct += first["distinct"]
        self.oracle_rate += first["oracle_rate"]
        self.oracle_popular += first["oracle_popular"]
        add_policy_costs(self.policies, rows)


class Summary:
    """Sums the rows of one cell. A round of more than K requests, such as an attack, is summed apart too."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._ordinary, self._oversized = _Sums(settings), _Sums(settings)
        self._last: Sequence[Row] = ()
        self.refused: Counter[str] = Counter()

    def add(self, rows: Sequence[Row]) -> None:
        """Count one round's rows."""
        self._sums_for(rows[0]["requests"]).add(rows)
        self._last = rows

    def add_ranks(self, requests: int, ranks: Ints) -> None:
        """Count a round toward the best fixed group, given the oracle's ranks. It needs weights."""
        catalog = self._settings.catalog
        if catalog.weights is not None:
            sums = self._sums_for(requests)
            sums.fixed = sums.fixed or FixedGroups(len(catalog), self._settings.cache)
            sums.fixed.add(ranks)

    def _sums_for(self, requests: int) -> _Sums:
        oversized = self._settings.window is None and requests > self._settings.users
        return self._oversized if oversized else self._ordinary

    def report(self) -> dict[str, Any]:
        settings = self._settings
        last = self._last[0] if self._last else None
        mixed = self._ordinary.rounds and self._oversized.rounds
        return {
            "settings": {
                "users": settings.users,
                "cache": settings.cache,
                "delta": settings.delta,
                "history": settings.history,
                "window": settings.window,
                "max_tracked": settings.max_tracked,
            },
            **self._totals([self._ordinary, self._oversized]),
            "ordinary_rounds": self._totals([self._ordinary]) if mixed else None,
            "tail": last.get("tail", 0) if last else 0,
            "forgotten": last.get("forgotten", 0) if last else 0,
            "refused": dict(self.refused),
        }

    def _totals(self, parts: Sequence[_Sums]) -> dict[str, Any]:
        rounds = sum(part.rounds for part in parts)
        distinct = sum(part.distinct for part in parts)
        oracle = sum(part.oracle_rate for part in parts)
        fixed: list[Floats] = [part.fixed.totals() for part in parts if part.fixed is not None]
        prefixes = np.sum(fixed, axis=0) if fixed else None
        best = None if prefixes is None else float(prefixes.min())

        def mean(total: float) -> float:
            return total / rounds if rounds else 0.0

        def costs(rate: float, mean_popular: float) -> dict[str, float]:
            saving = 1 - rate / distinct if distinct else 0.0
            return {"mean_rate": mean(rate), "saving": saving, "mean_popular": mean_popular}

        policies = {}
        sums = np.sum([part.policies for part in parts], axis=0).tolist()
        for name, (rate, layered, popular, refill) in zip(self._settings.policies, sums, strict=True):
            policies[name] = {
                **costs(rate, mean(popular)),
                "mean_layered_rate": mean(layered),
                "layered_saving": costs(layered, 0)["saving"],
                "mean_refill": mean(refill),
                "regret": rate - oracle,
                "regret_vs_best_fixed": None if best is None else rate - best,
            }
        return {
            "rounds": rounds,
            "requests": sum(part.requests for part in parts),
            "mean_users": mean(sum(part.users for part in parts)),
            "no_cache_rate": mean(distinct),
            "policies": policies,
            "oracle": costs(oracle, mean(sum(part.oracle_popular for part in parts))),
            "best_fixed": None if prefixes is None or best is None else costs(best, best_size(prefixes)),
        }
