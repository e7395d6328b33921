"""Method 2 of arXiv:2603.07292."""

import numpy as np

from codedcache.compiled.arrays import Ints
from codedcache.compiled.kernels import kernel
from codedcache.policies._prefix import PrefixPolicy, best_level, files_down_to
from codedcache.toprank.tracking import Ranking


class HistoryVote(PrefixPolicy):
    """Each of the last H rounds votes for the candidate that would have served it best."""

    def _choose(self, ranking: Ranking) -> Ints:
        cache = float(self.settings.cache)
        return _most_voted(
            self._recent, self._ends, ranking.slot_of, ranking.levels, ranking.sizes, ranking.file_in, cache
        )


@kernel
def _most_voted(
    recent: Ints, ends: Ints, slot_of: Ints, levels: Ints, sizes: Ints, file_in: Ints, cache: float
) -> Ints:
    hits, votes = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), np.int64)
    rates = np.empty(len(sizes))
    start = 0
    for end in ends:
        for level in range(len(hits)):
            hits[level] = 0
        for place in range(start, end):
            slot = slot_of[recent[place]]
            if slot >= 0:
                hits[levels[slot]] += 1
        votes[best_level(hits, sizes, cache, rates)] += 1
        start = end
    winner = 0
    for level in range(len(votes)):
        if votes[level] > votes[winner]:
            winner = level
    return files_down_to(winner, levels, file_in)
