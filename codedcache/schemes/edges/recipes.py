"""Ways to divide a cache between whole and striped files, and which of them to follow."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Floats, State
from codedcache.schemes.edges.stripes import allowed_copies

COPIES = (1, 2, 4)
WHOLE_SHARES = (0.0, 0.25, 0.5, 0.75)
MEMORY = 64


class Recipe(NamedTuple):
    copies: int
    """Of the striped files. As many as there are edges means that all are whole."""
    whole_share: float


def recipes_for(edges: int, *, coded: bool) -> list[Recipe]:
    """The first keeps only whole files."""
    tiers = [copies for copies in allowed_copies(edges)[:-1] if coded and copies in COPIES]
    return [Recipe(edges, 1.0), *(Recipe(copies, share) for copies in tiers for share in WHOLE_SHARES)]


class Leader:
    def __init__(self, recipes: list[Recipe]) -> None:
        self._sent: Floats = np.zeros(len(recipes))
        self.followed = 0

    def learn(self, sent: Floats) -> None:
        self._sent = self._sent * (1 - 1 / MEMORY) + sent
        self.followed = int(np.argmin(self._sent))

    def state(self) -> State:
        return {"sent": self._sent.copy(), "followed": self.followed}

    def restore(self, state: State) -> None:
        self._sent, self.followed = state["sent"], state["followed"]
