"""The threshold policy of Nayak, Shah and Karamchandani (arXiv:2312.05003)."""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.policy import Refitting
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class CountThreshold(Refitting):
    """The files that have drawn at least 1 / (K M) of all requests. An empty group caches nothing."""

    # It never reads the ranking, but its rows report TopRank's partitions like those of its two rivals.
    uses_ranking = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._counts: Ints = np.zeros(0, np.int64)
        self._total = 0
        self._group = NO_FILES

    def next_group(self, round_: Round, ranking: Ranking | None) -> Ints:
        self._counts = grown(self._counts, round_.known)
        if len(round_.recycled):
            self._counts[round_.recycled] = 0
        self._total += len(round_.requested)
        users, cache = self.settings.users, float(self.settings.cache)
        self._group = _above_threshold(
            self._group, round_.files, round_.counts, self._counts, users, cache, self._total
        )
        return self._group

    def refit(self, ranking: Ranking | None) -> Ints:
        weights = self._counts.astype(np.float64) * self.settings.users * float(self.settings.cache)
        self._group = np.flatnonzero(weights >= self._total)
        return self._group

    def state(self) -> State:
        return {"counts": self._counts.copy(), "total": self._total, "group": self._group}

    def restore(self, state: State) -> None:
        self._counts, self._total, self._group = state["counts"], state["total"], state["group"]


@kernel
def _above_threshold(
    group: Ints, files: Ints, added: Ints, counts: Ints, users: int, cache: float, total: int
) -> Ints:
    """Add a round to `counts`. The threshold only rises, so only members and requested files can be above."""
    above = np.empty(len(group) + len(files), np.int64)
    size = 0
    # A file that qualifies without this round's requests was a member, and is listed by the first loop.
    for file in group:
        if float(counts[file]) * users * cache >= total:
            above[size] = file
            size += 1
    for place in range(len(files)):
        file = files[place]
        listed = float(counts[file]) * users * cache >= total
        counts[file] += added[place]
        if not listed and float(counts[file]) * users * cache >= total:
            above[size] = file
            size += 1
    return above[:size]
