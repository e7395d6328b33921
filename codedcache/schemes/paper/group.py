"""One policy's popular group: what it costs to serve a round from it, and to move to the next."""

from typing import Any

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Flags, Ids, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.errors import CodedCacheError
from codedcache.policy import Policy, Refitting
from codedcache.rounds.round import Round
from codedcache.schemes.interface import Caches, Score
from codedcache.schemes.paper.formula import cached_share, coded_rate, layers_rate, refill
from codedcache.toprank.tracking import Ranking


class Group(Caches):
    def __init__(self, name: str, policy: Policy) -> None:
        super().__init__(name, policy)
        self._cache, listed = float(policy.settings.cache), len(policy.settings.catalog)
        self._is_member: Flags = np.zeros(0, np.bool_)
        self._files = self._forgotten = NO_FILES
        """The placed files, and those of them whose numbers have since gone to newcomers."""
        self._refill = 0.0
        first = min(listed, policy.settings.max_tracked) if policy.uses_ranking else listed
        self._move(np.arange(first), listed, 1)

    def play(self, round_: Round, ranking: Ranking | None, *, replan: bool) -> Score:
        self._is_member = grown(self._is_member, round_.known)
        if len(round_.recycled):
            # The caches still hold the forgotten files, so these count toward the size but cannot be hit.
            self._forgotten = np.append(self._forgotten, round_.recycled[self._is_member[round_.recycled]])
            self._is_member[round_.recycled] = False
        popular, distinct = len(self._files), len(round_.files)
        hits, rate = _serve(round_.files, self._is_member, popular, self._cache)
        layered = rate
        if round_.wishes is not None:
            layers = layers_rate(*round_.wishes, self._is_member, popular, self._cache)
            layered = min(layers + (distinct - hits), float(distinct))
        score, self._refill = Score(popular, hits, rate, layered, self._refill), 0.0
        group = self.policy.next_group(round_, ranking)
        if replan:
            self._move(group, round_.known, round_.number + 1)
        return score

    def _move(self, files: Ints, known: int, next_round: int) -> None:
        self._refill = 0.0
        if files is self._files and not len(self._forgotten):
            return
        files = np.asarray(files, np.int64)
        self._is_member = grown(self._is_member, known)
        kept = _replace(self._files, files, self._is_member, known)
        if kept < 0:
            raise CodedCacheError(f"the policy {self.name!r} chose a file twice, or one that is not known")
        if kept != len(files) or kept != len(self._files):
            self._refill = refill(len(self._files), len(files), kept, self._cache)
            self.since = next_round
        self._files, self._forgotten = files, NO_FILES

    def carry_over(self, old: "Group", ranking: Ranking | None) -> None:
        files = self.policy.refit(ranking) if isinstance(self.policy, Refitting) else old._members()
        self._move(files, int(files.max(initial=-1)) + 1, 0)
        self.take_over(old)

    def take_over(self, old: "Group") -> None:
        kept = len(np.intersect1d(old._members(), self._files, assume_unique=True))
        self._refill = old._refill + refill(len(old._files), len(self._files), kept, self._cache, old._cache)

    def _members(self) -> Ints:
        return self._files[self._is_member[self._files]]

    def placement(self, ids: Ids) -> dict[str, Any]:
        share = cached_share(len(self._files), self.policy.settings.cache)
        return {"fraction": share, "files": ids[np.sort(self._files)].tolist()}

    def state(self) -> State:
        placed = {"files": self._files, "since": self.since, "refill": self._refill}
        return placed | {"forgotten": self._forgotten} if len(self._forgotten) else placed

    def restore(self, state: State) -> None:
        self._move(state["files"], int(state["files"].max(initial=-1)) + 1, state["since"])
        self.since, self._refill = state["since"], state["refill"]
        self._forgotten = state.get("forgotten", NO_FILES)
        self._is_member[self._forgotten] = False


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
