"""The learning half of the engine: the ranking, and each policy with its group."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codedcache.catalog import Catalog
from codedcache.compiled.arrays import State, grown
from codedcache.policies import find_policy
from codedcache.records import RECORD_VERSION, Placement
from codedcache.rounds.round import Round
from codedcache.schemes.paper.formula import cached_share
from codedcache.schemes.paper.group import Group, Score
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class Lesson(NamedTuple):
    scores: list[Score]
    """One for each policy."""
    partitions: list[int]
    tail: int


class Learner:
    def __init__(self, settings: Settings, cell: str) -> None:
        self._settings, self._cell = settings, cell
        catalog = settings.catalog
        blind = settings if catalog.weights is None else replace(settings, catalog=Catalog(catalog.files))
        self._policies = [find_policy(name)(blind) for name in settings.policies]
        self._groups = [Group(name, settings.cache) for name in settings.policies]
        self._ids: NDArray[np.object_] = np.array(catalog.files, object)
        self.ranking = Ranking(settings) if any(policy.uses_ranking for policy in self._policies) else None
        for policy, group in zip(self._policies, self._groups, strict=True):
            first = min(len(catalog), settings.max_tracked) if policy.uses_ranking else len(catalog)
            group.move(np.arange(first), len(catalog), 1)

    def learn(self, round_: Round) -> Lesson:
        """Score each policy's group on the round, then let the policy choose the next."""
        if round_.newcomers:
            self._ids = grown(self._ids, round_.known)
            for file, number in round_.newcomers.items():
                self._ids[number] = file
        ranking = self.ranking
        if ranking is not None:
            ranking.learn(round_)
        scores = []
        for policy, group in zip(self._policies, self._groups, strict=True):
            scores.append(group.serve(round_))
            group.move(policy.next_group(round_, ranking), round_.known, round_.number + 1)
        return Lesson(scores, [], 0) if ranking is None else Lesson(scores, ranking.partitions, ranking.tail)

    @property
    def placed_since(self) -> int:
        """The first round that the first policy's current group applies to."""
        return self._groups[0].since

    def placement(self, policy: int = 0) -> Placement:
        group, cache = self._groups[policy], self._settings.cache
        return {
            "v": RECORD_VERSION,
            "cell": self._cell,
            "round": group.since,
            "policy": self._settings.policies[policy],
            "cache": int(cache) if cache == int(cache) else float(cache),
            "fraction": cached_share(len(group.files), cache),
            "files": self._ids[np.sort(group.files)].tolist(),
        }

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
            "policies": [policy.state() for policy in self._policies],
            "groups": [group.state() for group in self._groups],
        }

    def restore(self, state: State, ids: list[str]) -> None:
        self._ids = np.array(ids, object)
        if self.ranking is not None:
            self.ranking.restore(state["ranking"])
        for policy, learned in zip(self._policies, state["policies"], strict=True):
            policy.restore(learned)
        for group, held in zip(self._groups, state["groups"], strict=True):
            group.restore(held, len(ids))
