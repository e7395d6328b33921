"""Ways to divide a cache between whole and striped files, and which of them to follow."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Floats, State, Stateful
from codedcache.compiled.kernels import kernel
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


class Leader(Stateful):
    """Starts with the first recipe, and leaves one only for another whose lead would pay for the move.

    A move is never free: going from whole files to stripes costs nothing at once, but the way back does.
    It goes back to the first recipe once the followed one has slipped against it by a cache's worth, and by
    more than their standard deviation.
    """

    def __init__(self, recipes: list[Recipe], cache: float) -> None:
        self._cache = float(cache)
        copies, shares = np.array(recipes).T
        restriped = (copies[:, None] != copies) * (1 - np.maximum.outer(shares, shares))
        changing_hands = abs(shares[:, None] - shares) + restriped
        self._prices: Floats = cache * (_LEAST_PRICE + _REFILL_PRICE * changing_hands)
        self._leads: Floats = np.zeros((2, len(recipes), len(recipes)))
        """For each pair, the fading sums of how much less the second sent, and of its square."""
        self._traffic = self._debt = self._slip = 0.0
        self.followed = 0

    def learn(self, sent: Floats, really_sent: float, no_cache_rate: float) -> None:
        """`sent` is by each recipe's shadow."""
        kept = 1 - min(1 / _MEMORY_ROUNDS, no_cache_rate / (_MEMORY_CACHES * self._cache))
        self._traffic = self._traffic * kept + no_cache_rate
        self._debt = self._debt * (1 - (1 - kept) / _DEBT_MEMORY) + float(really_sent - sent[0])
        self._slip = max(0.0, self._slip + float(sent[self.followed] - sent[0])) if self.followed else 0.0
        clear, debt = (0.0, 0.0) if self.followed else (_CLEAR_LEAD * self._traffic, max(0.0, self._debt))
        self.followed = _follow(
            self.followed, sent, kept, self._leads, self._prices, clear, _DEBT_PRICE * debt
        )
        if self._slip > max(self._cache, self._leads[1, 0, self.followed] ** 0.5):
            self._leads[0] = self._slip = self.followed = 0

    def state(self) -> State:
        sums = [self._traffic, self._debt, self._slip]
        return {"leads": self._leads.copy(), "sums": sums, "followed": self.followed}

    def restore(self, state: State) -> None:
        self._leads, self.followed = state["leads"], state["followed"]
        self._traffic, self._debt, self._slip = state["sums"]


@kernel
def _follow(
    followed: int, sent: Floats, kept: float, leads: Floats, prices: Floats, clear: float, debt: float
) -> int:
    for first in range(len(sent)):
        for second in range(len(sent)):
            lead = sent[first] - sent[second]
            leads[0, first, second] = leads[0, first, second] * kept + lead
            leads[1, first, second] = leads[1, first, second] * kept * kept + lead * lead
    best, most = followed, debt
    for rival in range(len(sent)):
        deviation = np.sqrt(leads[1, followed, rival])
        gain = leads[0, followed, rival] - prices[followed, rival] - deviation - min(deviation, clear)
        if gain > most:
            best, most = rival, gain
    return best
