"""Ways to divide a cache between whole and striped files, and which of them to follow."""

import math
from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Floats, Ints, State
from codedcache.compiled.kernels import inner
from codedcache.schemes.edges.stripes import allowed_copies

_COPIES = (1, 2, 3, 5)
_WHOLE_SHARES = (0.0, 0.25, 0.5, 0.75)

_MEMORY_ROUNDS, _MEMORY_CACHES = 256, 200
"""A lead fades over this many rounds, or over this many caches' worth of traffic if that is longer."""
_LEAST_PRICE, _REFILL_PRICE = 0.15, 0.25
"""The lead that a move needs: this share of the cache, plus this share of the room that changes hands."""
_CLEAR_LEAD = 0.02
"""A lead must also pass its standard deviation. To leave the first recipe it must pass it twice over, or
else once and by this share of the traffic: a few lucky rounds must not lose what an ordinary cache saves."""
_DEBT_PRICE, _DEBT_MEMORY = 2, 16
"""What earlier moves have lost counts this many times against the next, and fades this many times slower."""


class Recipe(NamedTuple):
    copies: int
    """Of the striped files. As many as there are edges means that all are whole."""
    whole_share: float


def striped_recipes(edges: int) -> list[Recipe]:
    tiers = [copies for copies in allowed_copies(edges)[:-1] if copies in _COPIES]
    return [Recipe(copies, share) for copies in tiers for share in _WHOLE_SHARES]


_TRAFFIC, _DEBT, _SLIP = range(3)


class Leader(NamedTuple):
    """Starts with the first recipe, and leaves one only for another whose lead would pay for the move.

    A move is never free: going from whole files to stripes costs nothing at once, but the way back does.
    It goes back to the first recipe once the followed one has slipped against it by a cache's worth, and by
    more than their standard deviation.
    """

    cache: float
    prices: Floats
    leads: Floats
    """For each pair, the fading sums of how much less the second sent, and of its square."""
    sums: Floats
    following: Ints

    @classmethod
    def of(cls, recipes: list[Recipe], cache: float) -> "Leader":
        copies, shares = np.array(recipes).T
        restriped = (copies[:, None] != copies) * (1 - np.maximum.outer(shares, shares))
        prices = cache * (_LEAST_PRICE + _REFILL_PRICE * (abs(shares[:, None] - shares) + restriped))
        return cls(float(cache), prices, np.zeros((2, *prices.shape)), np.zeros(3), np.zeros(1, np.int64))

    @property
    def followed(self) -> int:
        return int(self.following[0])

    def state(self) -> State:
        return {"leads": self.leads.copy(), "sums": self.sums.tolist(), "followed": self.followed}

    def restore(self, state: State) -> None:
        self.leads[:], self.sums[:], self.following[0] = state["leads"], state["sums"], state["followed"]


@inner
def weigh(leader: Leader, sent: Floats, really_sent: float, no_cache_rate: float) -> None:
    """`sent` is by each recipe's shadow."""
    cache, prices, leads, sums, following = leader
    followed, kept = following[0], 1 - min(1 / _MEMORY_ROUNDS, no_cache_rate / (_MEMORY_CACHES * cache))
    sums[_TRAFFIC] = sums[_TRAFFIC] * kept + no_cache_rate
    sums[_DEBT] = sums[_DEBT] * (1 - (1 - kept) / _DEBT_MEMORY) + (really_sent - sent[0])
    sums[_SLIP] = max(0.0, sums[_SLIP] + (sent[followed] - sent[0])) if followed else 0.0
    clear, debt = (0.0, 0.0) if followed else (_CLEAR_LEAD * sums[_TRAFFIC], max(0.0, sums[_DEBT]))
    for first in range(len(sent)):
        for second in range(len(sent)):
            lead = sent[first] - sent[second]
            leads[0, first, second] = leads[0, first, second] * kept + lead
            leads[1, first, second] = leads[1, first, second] * kept * kept + lead * lead
    best, most = followed, _DEBT_PRICE * debt
    for rival in range(len(sent)):
        deviation = math.sqrt(leads[1, followed, rival])
        gain = leads[0, followed, rival] - prices[followed, rival] - deviation - min(deviation, clear)
        if gain > most:
            best, most = rival, gain
    if sums[_SLIP] > max(cache, math.sqrt(leads[1, 0, best])):
        sums[_SLIP] = best = 0
        for first in range(len(sent)):
            for second in range(len(sent)):
                leads[0, first, second] = 0
    following[0] = best
