"""The baseline that learns nothing: decentralised coded caching over the whole library."""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Ints, State
from codedcache.policy import Policy
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class EveryFile(Policy):
    """Every known file is in the group."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._numbers = self._group = NO_FILES

    def next_group(self, round_: Round, ranking: Ranking | None) -> Ints:
        if len(self._numbers) < round_.known:
            self._numbers = np.arange(round_.known * 3 // 2)
        if len(self._group) != round_.known:
            self._group = self._numbers[: round_.known]
        return self._group

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """Each round says how many files are known."""
