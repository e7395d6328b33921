"""The baseline without coding: an ordinary cache that drops the least frequently used file."""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Floats, Ints, State
from codedcache.compiled.kernels import kernel
from codedcache.policies._counts import counted
from codedcache.policy import OrdinaryCache, Refitting
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking


class MostRequested(OrdinaryCache, Refitting):
    """The M files with the most requests so far, whole. A tie favours the file that is already cached.

    M is rounded down. A cache smaller than one file holds that share of the top file. With edges, a cache
    holds the most requested files that fit.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._counts: Ints = np.zeros(0, np.int64)
        self._group, self._room = NO_FILES, max(1, int(settings.cache))

    def next_group(self, round_: Round, ranking: Ranking | None) -> Ints:
        self.observe(round_, ranking)
        if len(self._group) < self._room or _is_overtaken(self._group, round_.files, self._counts):
            # Counts only rise, so only this round's files can displace a member.
            self._choose_among(round_.files)
        return self._group

    def refit(self, ranking: Ranking | None) -> Ints:
        self._choose_among(np.flatnonzero(self._counts))
        return self._group

    def _choose_among(self, files: Ints) -> None:
        rivals = np.append(self._group, np.setdiff1d(files, self._group, assume_unique=True))
        self._group = rivals[np.argsort(-self._counts[rivals], kind="stable")[: self._room]]

    def observe(self, round_: Round, ranking: Ranking | None) -> None:
        self._counts = counted(self._counts, round_)

    def priorities(self, files: Ints) -> Floats:
        return self._counts[files].astype(np.float64)

    def state(self) -> State:
        return {"counts": self._counts.copy(), "group": self._group}

    def restore(self, state: State) -> None:
        self._counts, self._group = state["counts"], state["group"]


@kernel
def _is_overtaken(group: Ints, files: Ints, counts: Ints) -> bool:
    """Whether one of `files`, outside the group, has more requests than the weakest member."""
    weakest = counts[group[0]]
    for file in group:
        weakest = min(weakest, counts[file])
    # Negated counts mark the members for the length of one loop.
    for file in group:
        counts[file] = -counts[file]
    overtaken = False
    for file in files:
        overtaken |= counts[file] > weakest
    for file in group:
        counts[file] = -counts[file]
    return overtaken
