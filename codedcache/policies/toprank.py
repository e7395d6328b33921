"""The paper's ranking, for edges."""

import numpy as np

from codedcache.compiled.arrays import Floats, Ints, State, grown
from codedcache.policy import EdgesOnly
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class PartitionOrder(EdgesOnly):
    """TopRank's partitions, best first, with ties broken by count. Files in its tail come last."""

    uses_ranking = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._counts: Ints = np.zeros(0, np.int64)

    def observe(self, round_: Round, ranking: Ranking | None) -> None:
        assert ranking is not None
        self._counts, self._ranking = grown(self._counts, round_.known), ranking
        self._counts[round_.recycled] = 0
        self._counts[round_.files] += round_.counts

    def priorities(self, files: Ints) -> Floats:
        """A partition says nothing of how much better it is, so the nth file gets the nth highest count."""
        counts, slots = self._counts[files], self._ranking.slot_of[files]
        levels = np.where(slots < 0, len(self._ranking.sizes), self._ranking.levels[slots])
        order, priorities = np.lexsort((-counts, levels)), np.empty(len(files))
        # The slope keeps files with equal counts from trading places across partitions.
        priorities[order] = np.sort(counts)[::-1] + np.linspace(0.01, 0, len(files))
        return priorities

    def state(self) -> State:
        return {"counts": self._counts.copy()}

    def restore(self, state: State) -> None:
        self._counts = state["counts"]
