"""How a file with t copies among E edges is cut, and what room it takes (arXiv:1209.5807).

It has a stripe for each set of t edges, and an edge keeps the stripes of the sets that it is in. Kernels read
the numbers from one table, with a row for each t. Counted in files, every size is 1, so every stripe has
length 1 too; room is then in units of 1 / E, and a cost is divided by the number of stripes.
"""

from fractions import Fraction
from functools import lru_cache
from math import comb, floor

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import leaf
from codedcache.settings import Settings
from codedcache.units import BYTES

MAX_STRIPES = 5000

STRIPES, KEPT, DIVISOR, PACKETS = range(4)
"""The table's columns. Column PACKETS + n has the XORs in a slot of n files."""


def allowed_copies(edges: int) -> list[int]:
    """
    >>> allowed_copies(100)
    [1, 2, 98, 99, 100]
    """
    return [copies for copies in range(1, edges + 1) if comb(edges, copies) <= MAX_STRIPES]


@lru_cache(maxsize=8)
def stripe_table(edges: int, unit: str) -> Ints:
    table = np.zeros((edges + 1, PACKETS + edges + 1), np.int64)
    for copies in allowed_copies(edges):
        stripes = comb(edges, copies)
        kept, divisor = (comb(edges - 1, copies - 1), 1) if unit == BYTES else (copies, stripes)
        packets = [comb(edges, copies + 1) - comb(edges - files, copies + 1) for files in range(edges + 1)]
        table[copies] = stripes, kept, divisor, *packets
    return table


class Stripes:
    """The table and the room of one cell's edges."""

    def __init__(self, settings: Settings) -> None:
        self.edges, self._in_bytes = len(settings.edges), settings.unit == BYTES
        self.table = stripe_table(self.edges, settings.unit)
        self._per_unit = 1 if self._in_bytes else self.edges
        # Going through the text keeps 0.3 files from being a little less than 3 tenths.
        self.room = floor(Fraction(str(settings.cache)) * self._per_unit)

    def amount(self, sent: float) -> float:
        """A cost as the rows show it: bytes are whole."""
        return int(sent) if self._in_bytes else float(sent)

    def amounts(self, sent: Floats | Ints) -> list[float]:
        return list(map(int if self._in_bytes else float, sent.tolist()))

    def room_in_unit(self, room: int) -> float:
        return self.amount(room / self._per_unit)


@leaf
def stripe_length(table: Ints, copies: int, size: int) -> int:
    length: int = (size + table[copies, STRIPES] - 1) // table[copies, STRIPES]
    return length


@leaf
def room_taken(table: Ints, copies: int, size: int) -> int:
    """At each edge."""
    room: int = stripe_length(table, copies, size) * table[copies, KEPT]
    return room
