"""The learning half of the engine: the ranking, and each policy with its caches."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from codedcache.catalog import Catalog
from codedcache.compiled.arrays import Ids, State, grown
from codedcache.policies import policy_for
from codedcache.records import RECORD_VERSION, TIERED_VERSION, Placement
from codedcache.rounds.round import Round
from codedcache.schemes.interface import Scheme, Score
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class Lesson(NamedTuple):
    scores: list[Score]
    """One for each policy."""
    partitions: list[int]
    tail: int


class Learner:
    def __init__(self, settings: Settings, cell: str, scheme: Scheme) -> None:
        self._settings, self._cell = settings, cell
        catalog = settings.catalog
        blind = (
            settings
            if catalog.weights is None
            else replace(settings, catalog=Catalog(catalog.files, None, catalog.sizes))
        )
        self._caches = {
            name: scheme.caches(name, policy_for(name, settings)(blind)) for name in settings.policies
        }
        self._ids: Ids = np.array(catalog.files, object)
        ranks = any(caches.policy.uses_ranking for caches in self._caches.values())
        self.ranking = Ranking(settings) if ranks else None

    def learn(self, round_: Round) -> Lesson:
        """Score each policy's placement on the round, then let the policy choose the next."""
        if round_.newcomers:
            self._ids = grown(self._ids, round_.known)
            for file, number in round_.newcomers.items():
                self._ids[number] = file
        ranking = self.ranking
        if ranking is not None:
            ranking.learn(round_)
        scores = [caches.play(round_, ranking) for caches in self._caches.values()]
        return Lesson(scores, [], 0) if ranking is None else Lesson(scores, ranking.partitions, ranking.tail)

    @property
    def placed_since(self) -> int:
        """The first round that the first policy's current placement applies to, or 0 if it has none."""
        first = self._caches[self._settings.policies[0]]
        return first.since if first.publishes else 0

    def placement(self, policy: str | None = None) -> Placement:
        caches, cache = self._caches[policy or self._settings.policies[0]], self._settings.cache
        record = {"v": RECORD_VERSION, "cell": self._cell, "round": caches.since, "policy": caches.name}
        if edges := self._settings.edges:
            record |= {"v": TIERED_VERSION, "edges": list(edges), "unit": self._settings.unit}
        record["cache"] = int(cache) if cache == int(cache) else float(cache)
        return cast(Placement, record | caches.placement(self._ids))

    def held(self) -> dict[str, int]:
        """With edges: the files of the first policy's placement that the caches have, and their sizes."""
        return self._caches[self._settings.policies[0]].held(self._ids)

    def partitions(self) -> list[list[str]]:
        """The ids in each of TopRank's partitions, best first."""
        if self.ranking is None or not self.ranking.partitions:
            return []
        file_in = self.ranking.file_in
        ranked = self._ids[file_in[np.argsort(self.ranking.levels[: len(file_in)], kind="stable")]]
        return [part.tolist() for part in np.split(ranked, np.cumsum(self.ranking.partitions)[:-1])]

    def state(self) -> State:
        return {
            "ranking": None if self.ranking is None else self.ranking.state(),
            "policies": {name: caches.policy.state() for name, caches in self._caches.items()},
            "caches": {name: caches.state() for name, caches in self._caches.items()},
        }

    def restore(self, state: State, ids: list[str]) -> None:
        self._ids = np.array(ids, object)
        if self.ranking is not None:
            self.ranking.restore(state["ranking"])
        for name, caches in self._caches.items():
            caches.policy.restore(state["policies"][name])
            caches.restore(state["caches"][name])
