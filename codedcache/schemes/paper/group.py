"""One policy's popular group: what it costs to serve a round from it, and to move to the next."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Flags, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.errors import CodedCacheError
from codedcache.rounds.round import Round
from codedcache.schemes.paper.formula import coded_rate, layers_rate, refill


class Score(NamedTuple):
    popular: int
    hits: int
    rate: float
    layered_rate: float
    refill: float


class Group:
    def __init__(self, policy: str, cache: float) -> None:
        self._policy = policy
        self._cache = float(cache)
        self._is_member: Flags = np.zeros(0, np.bool_)
        self._forgotten = 0
        self._refill = 0.0
        self.files = NO_FILES
        self.since = 1
        """The first round that this group applies to."""

    def serve(self, round_: Round) -> Score:
        self._is_member = grown(self._is_member, round_.known)
        if len(round_.recycled):
            # The caches still hold the forgotten files, so these count toward the size but cannot be hit.
            self._forgotten = int(self._is_member[round_.recycled].sum())
            self._is_member[round_.recycled] = False
        popular, distinct = len(self.files), len(round_.files)
        hits, rate = _serve(round_.files, self._is_member, popular, self._cache)
        layered = rate
        if round_.wishes is not None:
            layers = layers_rate(*round_.wishes, self._is_member, popular, self._cache)
            layered = min(layers + (distinct - hits), float(distinct))
        return Score(popular, hits, rate, layered, self._refill)

    def move(self, files: Ints, known: int, next_round: int) -> None:
        self._refill = 0.0
        if files is self.files and not self._forgotten:
            return
        files = np.asarray(files, np.int64)
        self._is_member = grown(self._is_member, known)
        kept = _replace(self.files, files, self._is_member, known)
        if kept < 0:
            raise CodedCacheError(f"the policy {self._policy!r} chose a file twice, or one that is not known")
        if kept != len(files) or kept != len(self.files):
            self._refill = refill(len(self.files), len(files), kept, self._cache)
            self.since = next_round
        self.files, self._forgotten = files, 0

    def state(self) -> State:
        return {"files": self.files, "since": self.since, "refill": self._refill}

    def restore(self, state: State, known: int) -> None:
        self.move(state["files"], known, state["since"])
        self.since, self._refill = state["since"], state["refill"]


@kernel
def _serve(files: Ints, is_member: Flags, popular: int, cache: float) -> tuple[int, float]:
    hits = 0
    for file in files:
        hits += is_member[file]
    return hits, coded_rate(popular, hits, cache) + (len(files) - hits)


@kernel
def _replace(old: Ints, new: Ints, is_member: Flags, known: int) -> int:
    """Mark `new` in place of `old`. Return how many stay, or -1 if `new` is not a set of known files."""
    kept = 0
    for file in new:
        if not 0 <= file < known:
            return -1
        kept += is_member[file]
    for file in old:
        is_member[file] = False
    for file in new:
        if is_member[file]:
            return -1
        is_member[file] = True
    return kept
