"""A policy that follows demand as it moves. It is not in the paper, and needs no pairwise state."""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Flags, Floats, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.policies._counts import counted
from codedcache.policies.adaptive.best_group import plan
from codedcache.policies.adaptive.forecast import Forecast
from codedcache.policies.adaptive.votes import MOST_VOTES, Ballot
from codedcache.policy import Hedged
from codedcache.rounds.round import Round
from codedcache.schemes.paper.formula import refill
from codedcache.settings import Settings
from codedcache.toprank.tracking import Ranking

_NEGLIGIBLE = 0.0002
"""A gain below this share of a round's files is never worth a change."""
_REFILL_PRICE = 0.1
"""The rate that must have been forgone, for each file of refill, before the group changes."""
_FILES_PER_ROUND, _FILES_PER_REQUEST = 1024, 16
"""How many files planning may look at, on average. It keeps the time per request flat in a large library."""
_PLANS_PER_SWEEP = 8
_STAY = 1.0
"""With edges, a file is taken to stay cached while this many caches' worth of traffic go by."""
_TRAFFIC_MEMORY = 256


class Adaptive(Hedged):
    """Forecasts each file's demand, and moves to the best group for it once staying has cost enough.

    Plans choose from a shortlist: the members, the files that came close at the last sweep over all files,
    and those requested since. Any other file has only been fading.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._ballot, self._forecast = Ballot(settings.users), Forecast(settings)
        self._group = np.arange(len(settings.catalog))
        self._is_member: Flags = np.ones(len(self._group), np.bool_)
        self._is_shortlisted = self._is_member.copy()
        self._shortlist, self._shortlisted = self._group.copy(), len(self._group)
        self._planned = self._swept = 0
        self._forgone = self._traffic = 0.0
        self._counts = NO_FILES

    def next_group(self, round_: Round, ranking: Ranking | None) -> Ints:
        self._make_room(round_.known)
        if len(round_.recycled) and self._is_member[round_.recycled].any():
            self._is_member[round_.recycled] = False
            self._group = self._group[self._is_member[self._group]]
        self._forecast.learn(round_, self._ballot.count(round_))
        self._shortlisted = _extend(self._shortlist, self._shortlisted, self._is_shortlisted, round_.files)
        if self._is_due(round_, self._swept, _PLANS_PER_SWEEP * round_.known):
            self._sweep(round_)
        elif self._is_due(round_, self._planned, self._shortlisted):
            self._plan(round_, self._shortlist[: self._shortlisted])
        return self._group

    def observe(self, round_: Round, ranking: Ranking | None) -> None:
        """An edge saves a file that one user asks for again too, so here every user's requests are votes."""
        assert round_.demand is not None
        self._forecast.learn(round_, np.minimum(round_.counts, MOST_VOTES))
        self._counts = counted(self._counts, round_)
        self._traffic += (round_.demand.total - self._traffic) / min(round_.number, _TRAFFIC_MEMORY)

    def priorities(self, files: Ints) -> Floats:
        """A dropped file has to miss before it is back, so what counts is its demand over its stay."""
        stay = _STAY * self.settings.cache / max(1.0, self._traffic)
        return self._forecast.lasting_shares(files, stay)

    def counts(self, files: Ints) -> Floats:
        return self._counts[files].astype(np.float64)

    def _is_due(self, round_: Round, last: int, files: int) -> bool:
        waited = round_.number - last
        allowance = _FILES_PER_ROUND + _FILES_PER_REQUEST * self._forecast.typical.distinct
        # At the start a few rounds change the whole picture, so the wait is never long beside the history.
        return waited * allowance >= files or 4 * waited >= round_.number

    def _sweep(self, round_: Round) -> None:
        expected, weakest = self._plan(round_, np.arange(round_.known))
        is_close = (expected >= weakest / 2) | self._is_member[: round_.known]
        self._set_shortlist(np.flatnonzero(is_close))
        self._swept = round_.number

    def _plan(self, round_: Round, files: Ints) -> tuple[Floats, float]:
        """Return the expected votes of `files`, and of the weakest file in the best group."""
        cache, typical, popular = float(self.settings.cache), self._forecast.typical, len(self._group)
        expected = self._forecast.expected_votes(files, round_.known)
        best, kept, gain, weakest = plan(files, expected, self._is_member, popular, typical.dispersion, cache)
        # As in renting skis: put up with a loss until it adds up to the price of ending it.
        if gain > _NEGLIGIBLE * typical.distinct:
            self._forgone += gain * (round_.number - self._planned)
            if self._forgone >= _REFILL_PRICE * refill(popular, len(best), kept, cache):
                self._set_group(best)
                self._forgone = 0.0
        else:
            self._forgone = 0.0
        self._planned = round_.number
        return expected, weakest

    def _make_room(self, known: int) -> None:
        if known > len(self._is_member):
            self._is_member = grown(self._is_member, known)
            self._is_shortlisted = grown(self._is_shortlisted, known)
            self._shortlist = grown(self._shortlist, known)

    def _set_group(self, group: Ints) -> None:
        self._is_member[self._group] = False
        self._is_member[group] = True
        self._group = group

    def _set_shortlist(self, files: Ints) -> None:
        self._is_shortlisted[:] = False
        self._shortlisted = _extend(self._shortlist, 0, self._is_shortlisted, files)

    def state(self) -> State:
        return {
            "ballot": self._ballot.state(),
            "forecast": self._forecast.state(),
            "group": self._group,
            "shortlist": self._shortlist[: self._shortlisted].copy(),
            "planned": self._planned,
            "swept": self._swept,
            "forgone": self._forgone,
            "counts": self._counts.copy(),
            "traffic": self._traffic,
        }

    def restore(self, state: State) -> None:
        self._ballot.restore(state["ballot"])
        self._forecast.restore(state["forecast"])
        self._make_room(int(state["shortlist"].max(initial=-1)) + 1)
        self._set_group(state["group"])
        self._set_shortlist(state["shortlist"])
        self._planned, self._swept, self._forgone = state["planned"], state["swept"], state["forgone"]
        self._counts, self._traffic = state["counts"], state["traffic"]


@kernel
def _extend(shortlist: Ints, size: int, is_shortlisted: Flags, files: Ints) -> int:
    for file in files:
        if not is_shortlisted[file]:
            is_shortlisted[file] = True
            shortlist[size] = file
            size += 1
    return size
