"""What the paper's two methods share: the candidates are unions of the first partitions."""

from abc import abstractmethod

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Floats, Ints, State
from codedcache.compiled.kernels import kernel
from codedcache.policy import Refitting
from codedcache.rounds.round import Round
from codedcache.schemes.paper.formula import RATE_TOLERANCE, coded_rate
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class PrefixPolicy(Refitting):
    """Keeps the distinct files of the last H rounds end to end: round r ends at `_ends[r]`."""

    uses_ranking = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._recent = NO_FILES
        self._ends = NO_FILES

    def next_group(self, round_: Round, ranking: Ranking | None) -> Ints:
        assert ranking is not None
        self._recent, self._ends = _slide(self._recent, self._ends, round_.files, self.settings.history)
        return self._choose(ranking)

    def refit(self, ranking: Ranking | None) -> Ints:
        assert ranking is not None
        if (excess := len(self._ends) - self.settings.history) > 0:
            dropped = self._ends[excess - 1]
            self._recent, self._ends = self._recent[dropped:], self._ends[excess:] - dropped
        return self._choose(ranking)

    @abstractmethod
    def _choose(self, ranking: Ranking) -> Ints: ...

    def state(self) -> State:
        return {"recent": self._recent, "ends": self._ends}

    def restore(self, state: State) -> None:
        self._recent, self._ends = state["recent"], state["ends"]


@kernel
def _slide(recent: Ints, ends: Ints, files: Ints, history: int) -> tuple[Ints, Ints]:
    dropped_rounds = 1 if len(ends) == history else 0
    dropped = ends[0] if dropped_rounds else 0
    kept = recent[dropped:]
    slid = np.empty(len(kept) + len(files), np.int64)
    new_ends = np.empty(len(ends) - dropped_rounds + 1, np.int64)
    for place in range(len(kept)):
        slid[place] = kept[place]
    for place in range(len(files)):
        slid[len(kept) + place] = files[place]
    for place in range(len(new_ends) - 1):
        new_ends[place] = ends[dropped_rounds + place] - dropped
    new_ends[-1] = len(slid)
    return slid, new_ends


@kernel
def best_level(hits_by_level: Ints, sizes: Ints, cache: float, rates: Floats) -> int:
    """The last level of the candidate with the lowest rate, the smallest among ties. `rates` is scratch."""
    hits, popular, lowest = 0, 0, np.inf
    for level in range(len(sizes)):
        hits, popular = hits + hits_by_level[level], popular + sizes[level]
        rates[level] = np.inf
        # By Lemma 1, a partition that adds no requested file cannot lower the rate.
        if popular and (hits_by_level[level] or lowest == np.inf):
            rates[level] = coded_rate(popular, hits, cache) - hits
            lowest = min(lowest, rates[level])
    for level in range(len(sizes)):
        if rates[level] <= lowest + RATE_TOLERANCE:
            return level
    return 0


@kernel
def files_down_to(level: int, levels: Ints, file_in: Ints) -> Ints:
    group = np.empty(len(file_in) + 1, np.int64)
    size = 0
    for slot in range(len(file_in)):
        group[size] = file_in[slot]
        size += levels[slot] <= level
    return group[:size]
