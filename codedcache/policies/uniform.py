"""The baseline that learns nothing: decentralised coded caching over the whole library."""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, State
from codedcache.policy import Batched, Groups
from codedcache.rounds.batch import KNOWN, Rounds
from codedcache.settings import Settings
from codedcache.toprank.kernel import Standings
from codedcache.toprank.tracking import Ranking


class EveryFile(Batched):
    """Every known file is in the group."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._numbers = NO_FILES

    def next_groups(self, rounds: Rounds, ranking: Ranking | None, standings: Standings | None) -> Groups:
        if len(self._numbers) < rounds.known:
            self._numbers = np.arange(rounds.known * 3 // 2)
        spans = np.zeros((len(rounds), 2), np.int64)
        spans[:, 1] = rounds.table.marks[1:, KNOWN]
        return Groups.of(self._numbers, spans)

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """Each round says how many files are known."""
