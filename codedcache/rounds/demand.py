"""A round as the edges see it: which edges want each file, and how large it is."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Ints
from codedcache.compiled.kernels import kernel

SEVERAL = -1


class Demand(NamedTuple):
    """The distinct files in the order of service: those that most edges want first, then the largest.

    Ties go by the sets of edges, so the cost of a round does not depend on the order of its requests.
    """

    files: Ints
    sizes: Ints
    wanting: Ints
    """A row for each file: the edges that want it, as bits, 64 to a word."""
    sole: Ints
    """The one edge that wants each file, or SEVERAL."""
    edges: Ints
    """The edge of each request, in the round's own order."""
    total: int
    """The sum of the sizes: what the round costs with no cache."""

    @classmethod
    def of(cls, files: Ints, sizes: Ints, places: Ints, edges: Ints, edge_count: int) -> "Demand":
        """`files` and `sizes` are distinct files. Request i, from `edges[i]`, is for `files[places[i]]`."""
        keys, total = _sort_keys(sizes, places, edges, -(-edge_count // 64))
        return cls(*_in_order(np.lexsort(keys[1:]), files, keys), edges, total)


@kernel
def _sort_keys(sizes: Ints, places: Ints, edges: Ints, words: int) -> tuple[Ints, int]:
    """For each file: an edge that wants it, all that do, minus its size, and minus their number."""
    keys, total = np.zeros((words + 3, len(sizes)), np.int64), 0
    for request in range(len(places)):
        place, edge = places[request], edges[request]
        word, bit = 1 + (edge >> 6), 1 << (edge & 63)
        keys[-1, place] -= keys[word, place] & bit == 0
        keys[word, place] |= bit
        keys[0, place] = edge
    for place in range(len(sizes)):
        keys[-2, place] = -sizes[place]
        total += sizes[place]
    return keys, total


@kernel
def _in_order(order: Ints, files: Ints, keys: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    ordered, sizes, sole = np.empty_like(order), np.empty_like(order), np.empty_like(order)
    wanting = np.empty((len(order), len(keys) - 3), np.int64)
    for turn in range(len(order)):
        place = order[turn]
        ordered[turn], sizes[turn] = files[place], -keys[-2, place]
        sole[turn] = keys[0, place] if keys[-1, place] == -1 else SEVERAL
        for word in range(wanting.shape[1]):
            wanting[turn, word] = keys[1 + word, place]
    return ordered, sizes, wanting, sole
