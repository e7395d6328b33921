"""One seeded run of the engine, with what the figures and the claims need from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from codedcache.catalog import Catalog
from codedcache.cell import Cell
from codedcache.compiled.arrays import Flags, Floats, Ints
from codedcache.regret.best_fixed import FixedGroups, best_size, fixed_group_rates
from codedcache.regret.totals import Totals
from codedcache.requests.batch import DEFAULT_CELL
from codedcache.settings import Settings
from codedcache_cli.paper.plan import UPSET_EVERY, Setup
from producers.workloads import Workload


@dataclass(frozen=True)
class Trial:
    ordinary: Flags
    """For each round, whether it is neither an attack nor a flood."""
    rates: dict[str, Floats]
    """By round, for each policy, `no cache`, `oracle` and `best fixed`."""
    fixed_on_all: Floats
    """`best fixed` is chosen for the ordinary rounds. This one is chosen for all rounds."""
    groups: dict[str, Floats]
    partitions: list[list[int]]
    """The sizes after each round. Kept only for a setup with rounds of its own."""
    misordered: float
    """Of the pairs of files that end in different partitions, the share with the less popular ahead."""
    company: Ints
    """The size of each file's last partition, most popular file first."""

    def totals(self, name: str) -> Totals:
        """Over the ordinary rounds."""
        columns = {
            "no_cache_rate": self.rates["no cache"],
            "rate": self.rates[name],
            "popular": self.groups.get(name),
        }
        return Totals.of({field: one[self.ordinary] for field, one in columns.items() if one is not None})


def run_trial(catalog: Catalog, setup: Setup, rounds: int, seed: int) -> Trial:
    rounds = setup.rounds or rounds
    upsets = {"attack_every": setup.attacked, "flood_every": setup.flooded}
    every: dict[str, Any] = {name: UPSET_EVERY for name, upset in upsets.items() if upset}
    demand = Workload(catalog=catalog, users=setup.users, rounds=rounds, seed=seed, **every)
    chosen = {name: getattr(setup, name) for name in ("users", "cache", "policies", "delta", "history")}
    settings = Settings(**chosen, catalog=catalog, max_tracked=len(catalog))
    cell = Cell(settings, DEFAULT_CELL)
    rates, groups, ranks, partitions = list[Any](), list[Any](), [], []
    for closed in cell.closing(demand.batches()):
        rows, verdicts = cell.play(closed)
        own, distinct = rows.policies.values(), rows.shared["distinct"]
        rates += zip(*(one["rate"] for one in own), verdicts.rate, distinct, strict=True)
        groups += zip(*(one["popular"] for one in own), verdicts.popular, strict=True)
        ranks += np.split(verdicts.ranks, np.cumsum(distinct[:-1], dtype=np.int64))
        if setup.rounds:
            partitions += [one[0]["partitions"] for one in rows]
    place = np.arange(rounds) % UPSET_EVERY
    ordinary = ~((setup.attacked & (place == 0)) | (setup.flooded & (place == UPSET_EVERY - 1)))
    fixed = _best_fixed(ranks, ordinary, settings)
    weights = _weights_by_partition(catalog, cell)
    sizes = np.concatenate([np.full(len(part), len(part)) for part in weights])
    return Trial(
        ordinary,
        dict(zip([*setup.policies, "oracle", "no cache"], np.array(rates).T, strict=True))
        | {"best fixed": fixed},
        fixed if ordinary.all() else _best_fixed(ranks, np.ones_like(ordinary), settings),
        dict(zip([*setup.policies, "oracle"], np.array(groups, float).T, strict=True)),
        partitions,
        misordered_share(weights),
        sizes[np.argsort(-np.concatenate(weights), kind="stable")],
    )


def _best_fixed(ranks: list[Ints], counted: Flags, settings: Settings) -> Floats:
    """Its rate in every round, when it is chosen for the `counted` ones."""
    prefixes = FixedGroups(len(settings.catalog), settings.cache)
    for place in np.flatnonzero(counted):
        prefixes.add(ranks[place])
    return fixed_group_rates(ranks, best_size(prefixes.totals()), settings.cache)


def _weights_by_partition(catalog: Catalog, cell: Cell) -> list[Floats]:
    weight_of = dict(zip(catalog.files, catalog.weights or (), strict=True))
    return [np.array([weight_of[file] for file in files]) for files in cell.learner.partitions()]


def misordered_share(weights: list[Floats]) -> float:
    wrong = pairs = 0
    ahead: Floats = np.empty(0)
    for part in weights:
        wrong += int(np.searchsorted(ahead, part).sum())
        pairs += len(ahead) * len(part)
        ahead = np.sort(np.concatenate([ahead, part]))
    return wrong / pairs if pairs else 0.0
