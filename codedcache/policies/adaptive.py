"""A policy that follows demand as it moves."""

import numpy as np

from codedcache.arrays import NO_FILES, Floats, Ints, State, grown
from codedcache.policies._base import Policy
from codedcache.ranking import Ranking
from codedcache.rounds import Round
from codedcache.settings import Settings


class Adaptive(Policy):
    """The files whose recent share of requests is above a third of 1 / (K M)."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._heat: Floats = np.zeros(0)
        self._group = NO_FILES

    def next_group(self, round_: Round, ranking: Ranking | None) -> Ints:
        self._heat = grown(self._heat, round_.known)
        self._heat[round_.recycled] = 0
        self._heat[round_.files] += min(1, self.settings.users / len(round_.files))
        if round_.number < 16 or round_.number % 16 == 0:
            self._heat *= 0.98
            heat = self._heat[: round_.known]
            self._group = np.flatnonzero(heat * 3 * self.settings.users * self.settings.cache > heat.sum())
        return self._group

    def state(self) -> State:
        return {"heat": self._heat.copy(), "group": self._group}

    def restore(self, state: State) -> None:
        self._heat, self._group = state["heat"], state["group"]
