"""Method 1 of arXiv:2603.07292."""

import numpy as np

from codedcache.compiled.arrays import Ints
from codedcache.compiled.kernels import kernel
from codedcache.policies._prefix import PrefixPolicy, best_level, files_down_to
from codedcache.toprank.tracking import Ranking


class MergedHistory(PrefixPolicy):
    """The candidate with the lowest rate on the last H rounds merged into one."""

    def _choose(self, ranking: Ranking) -> Ints:
        return _best_when_merged(
            self._recent,
            ranking.slot_of,
            ranking.levels,
            ranking.sizes,
            ranking.file_in,
            float(self.settings.cache),
        )


@kernel
def _best_when_merged(
    recent: Ints, slot_of: Ints, levels: Ints, sizes: Ints, file_in: Ints, cache: float
) -> Ints:
    hits = np.zeros(len(sizes), np.int64)
    seen = np.zeros(len(file_in), np.bool_)
    for file in recent:
        slot = slot_of[file]
        if slot >= 0 and not seen[slot]:
            seen[slot] = True
            hits[levels[slot]] += 1
    return files_down_to(best_level(hits, sizes, cache, np.empty(len(sizes))), levels, file_in)
