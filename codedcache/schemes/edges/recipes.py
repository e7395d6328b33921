"""Ways to divide a cache between whole and striped files, and which of them to follow."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Floats, State, Stateful
from codedcache.compiled.kernels import kernel
from codedcache.schemes.edges.stripes import allowed_copies

_COPIES = (1, 2, 3, 5)
_WHOLE_SHARES = (0.0, 0.25, 0.5, 0.75)

_MEMORY_ROUNDS, _MEMORY_CACHES = 256, 50
"""A lead fades over this many rounds, or over this many caches' worth of traffic if that is longer."""
_REFILL_PRICE = 0.25
"""The lead that a recipe needs, as a share of the room that changes hands and must be heard again."""
_CLEAR_LEAD = 0.02
"""A lead must also pass its standard deviation. To leave the first recipe it must pass it twice over, or
else once and by this share of the traffic: a few lucky rounds must not lose what an ordinary cache saves."""


class Recipe(NamedTuple):
    copies: int
    """Of the striped files. As many as there are edges means that all are whole."""
    whole_share: float


def striped_recipes(edges: int) -> list[Recipe]:
    tiers = [copies for copies in allowed_copies(edges)[:-1] if copies in _COPIES]
    return [Recipe(copies, share) for copies in tiers for share in _WHOLE_SHARES]


class Leader(Stateful):
    """Starts with the first recipe, and leaves one only for another whose lead would pay for the move.

    A move is never free. Going from whole files to stripes costs nothing at once, but the way back does.
    """

    def __init__(self, recipes: list[Recipe], cache: float) -> None:
        self._cache = float(cache)
        copies, shares = np.array(recipes).T
        restriped = (copies[:, None] != copies) * (1 - np.maximum.outer(shares, shares))
        self._prices: Floats = _REFILL_PRICE * cache * (abs(shares[:, None] - shares) + restriped)
        self._leads: Floats = np.zeros((2, len(recipes), len(recipes)))
        """For each pair, the fading sums of how much less the second sent, and of its square."""
        self._traffic = 0.0
        self.followed = 0

    def learn(self, sent: Floats, no_cache_rate: float) -> None:
        kept = 1 - min(1 / _MEMORY_ROUNDS, no_cache_rate / (_MEMORY_CACHES * self._cache))
        self._traffic = self._traffic * kept + no_cache_rate
        clear = 0.0 if self.followed else _CLEAR_LEAD * self._traffic
        self.followed = _follow(self.followed, sent, kept, self._leads, self._prices, clear)

    def state(self) -> State:
        return {"leads": self._leads.copy(), "traffic": self._traffic, "followed": self.followed}

    def restore(self, state: State) -> None:
        self._leads, self._traffic, self.followed = state["leads"], state["traffic"], state["followed"]


@kernel
def _follow(followed: int, sent: Floats, kept: float, leads: Floats, prices: Floats, clear: float) -> int:
    for first in range(len(sent)):
        for second in range(len(sent)):
            lead = sent[first] - sent[second]
            leads[0, first, second] = leads[0, first, second] * kept + lead
            leads[1, first, second] = leads[1, first, second] * kept * kept + lead * lead
    best, most = followed, 0.0
    for rival in range(len(sent)):
        deviation = np.sqrt(leads[1, followed, rival])
        gain = leads[0, followed, rival] - prices[followed, rival] - deviation - min(deviation, clear)
        if gain > most:
            best, most = rival, gain
    return best
