"""The learning half of the engine: the ranking, and each policy with its caches."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from codedcache.catalog import unweighted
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
    """A policy that joins later counts its own rounds from 1, and so do its caches."""

    def __init__(self, settings: Settings, cell: str, scheme: Scheme) -> None:
        self._settings, self._cell = settings, cell
        blind = replace(settings, catalog=unweighted(settings.catalog))
        self._caches = {
            name: scheme.caches(name, policy_for(name, settings)(blind)) for name in settings.policies
        }
        self._ids: Ids = np.array(settings.catalog.files, object)
        self._placed_ids: dict[int, str] = {}
        """For the numbers recycled since the last replanning, the ids that they had then."""
        ranks = any(caches.policy.uses_ranking for caches in self._caches.values())
        self.ranking = Ranking(settings) if ranks else None
        self.revision = 0
        """How often the settings have changed."""
        self._changed_at = 0
        """The first round under the present settings, if they have changed."""
        self._missed = dict.fromkeys(settings.policies, 0)
        """The rounds before each policy's first."""

    def learn(self, round_: Round) -> Lesson:
        """Score each policy's placement on the round, then let the policy choose the next."""
        replan = round_.number % self._settings.replan_every == 0
        if replan:
            self._placed_ids.clear()
        elif not self._settings.edges:
            for number in round_.recycled.tolist():
                self._placed_ids.setdefault(number, self._ids[number])
        if round_.newcomers:
            self._ids = grown(self._ids, round_.known)
            for file, number in round_.newcomers.items():
                self._ids[number] = file
        ranking = self.ranking
        if ranking is not None:
            ranking.learn(round_)
        scores = [
            caches.play(self._as_seen_by(name, round_), ranking, replan=replan)
            for name, caches in self._caches.items()
        ]
        if round_.number == self._changed_at:
            # A reader that knows nothing of revisions may have passed over the change's own placement.
            self._place_from(round_.number + 1)
        return Lesson(scores, [], 0) if ranking is None else Lesson(scores, ranking.partitions, ranking.tail)

    def _as_seen_by(self, policy: str, round_: Round) -> Round:
        if not (missed := self._missed[policy]):
            return round_
        seen = replace(round_, number=round_.number - missed)
        if seen.number == 1:
            unlisted = range(len(self._settings.catalog), round_.known)
            seen.newcomers = {self._ids[number]: number for number in unlisted} | round_.newcomers
        return seen

    def _place_from(self, number: int) -> None:
        for name, caches in self._caches.items():
            caches.since = number - self._missed[name]

    def carry_over(self, old: "Learner", ids: Ids, rounds: int) -> None:
        """Go on from a learner with other settings, which has played that many rounds."""
        self._ids, self.revision, self._changed_at = ids.copy(), old.revision + 1, rounds + 1
        if self.ranking is not None:
            self.ranking = old.ranking or self.ranking
            self.ranking.relist(len(ids))
        for name, caches in self._caches.items():
            self._missed[name] = old._missed.get(name, rounds)
            if self._missed[name] < rounds:
                caches.policy.restore(old._caches[name].policy.state())
                caches.carry_over(old._caches[name], self.ranking)
        if rounds and (first := self._settings.policies[0]) != old._settings.policies[0]:
            self._caches[first].take_over(old._caches[old._settings.policies[0]])
        self._place_from(rounds + 1)

    @property
    def placed_since(self) -> int:
        """The first round that the first policy's current placement applies to, or 0 if it has none."""
        first = self._caches[self._settings.policies[0]]
        return first.since + self._missed[first.name] if first.publishes else 0

    def placement(self, policy: str | None = None) -> Placement:
        caches, cache = self._caches[policy or self._settings.policies[0]], self._settings.cache
        since = caches.since + self._missed[caches.name]
        record = {"v": RECORD_VERSION, "cell": self._cell, "round": since, "policy": caches.name}
        if self.revision:
            record["revision"] = self.revision
        if edges := self._settings.edges:
            record |= {"v": TIERED_VERSION, "edges": list(edges), "unit": self._settings.unit}
        record["cache"] = int(cache) if cache == int(cache) else float(cache)
        ids = self._ids.copy() if self._placed_ids else self._ids
        ids[list(self._placed_ids)] = list(self._placed_ids.values())
        return cast(Placement, record | caches.placement(ids))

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
        state = {
            "ranking": None if self.ranking is None else self.ranking.state(),
            "policies": {name: caches.policy.state() for name, caches in self._caches.items()},
            "caches": {name: caches.state() for name, caches in self._caches.items()},
        }
        if self.revision:
            state["change"] = {
                "revision": self.revision,
                "at": self._changed_at,
                "missed": dict(self._missed),
            }
        if self._placed_ids:
            state["placed_ids"] = {str(number): file for number, file in self._placed_ids.items()}
        return state

    def restore(self, state: State, ids: Ids) -> None:
        self._ids = ids.copy()
        self._placed_ids = {int(number): file for number, file in state.get("placed_ids", {}).items()}
        if change := state.get("change"):
            self.revision, self._changed_at, self._missed = change["revision"], change["at"], change["missed"]
        if self.ranking is not None:
            self.ranking.restore(state["ranking"])
        for name, caches in self._caches.items():
            caches.policy.restore(state["policies"][name])
            caches.restore(state["caches"][name])
