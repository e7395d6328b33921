"""Which stripes go into each XOR of a slot, and how an edge takes them out again (arXiv:1609.07817).

There is an XOR for each set of t + 1 edges. Adding one edge to some sets, or taking it away, keeps their
dictionary order. So two lists of sets that differ in that way pair off in turn, with no lookup.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codedcache.compiled.arrays import Ints
from codedcache.compiled.kernels import kernel
from codedcache.delivery.striped.layout import Layout, Rows, edge_sets, set_numbers

_Columns = NDArray[np.uint32]
_IDLE = -1


class Terms(NamedTuple):
    """In every row, column `sources[i]` of one table is XORed into column `targets[i]` of another."""

    targets: _Columns
    sources: _Columns

    @classmethod
    def of(cls, targets: Ints, sources: Ints) -> "Terms":
        # Unsigned columns spare the kernel a test for negative indices.
        return cls(targets.astype(np.uint32), sources.astype(np.uint32))

    def apply(self, target: Rows, source: Rows) -> None:
        _xor_columns(target, self.targets, source, self.sources)


class SlotCode:
    """`wanting` lists the edges that want each file of the slot, its leader first."""

    def __init__(self, layout: Layout, wanting: Sequence[Sequence[int]]) -> None:
        self._layout, self._wanting = layout, wanting
        self._sets, self._sets_with = _xor_sets(layout.edges, layout.copies)
        self._leader_of = np.full(layout.edges, _IDLE)
        for edges in wanting:
            self._leader_of[edges] = edges[0]
        if np.count_nonzero(self._leader_of != _IDLE) != sum(map(len, wanting)):
            raise ValueError("an edge wants two files in one slot")
        self._is_sent = np.zeros(len(self._sets), np.bool_)
        self._is_sent[self._sets_with[[edges[0] for edges in wanting]]] = True
        self._column = np.cumsum(self._is_sent) - 1

    def into_packets(self, file: int) -> Terms:
        """From a file's stripes to the XORs that are sent."""
        edges = list(self._wanting[file])
        sets, stripes = self._sets_with[edges].reshape(-1), np.nonzero(~self._layout.holds[edges])[1]
        sent = self._is_sent[sets]
        return Terms.of(self._column[sets[sent]], stripes[sent])

    def from_packets(self, edge: int) -> Terms:
        """From the XORs that are sent to the stripes that an edge lacks, still mixed with some it holds."""
        sets, lacking = self._sets_with[edge], np.flatnonzero(~self._layout.holds[edge])
        sent = self._is_sent[sets]
        origins, stand_ins = self._stand_ins(self._sets[sets[~sent]].astype(np.int64))
        return Terms.of(
            np.concatenate([lacking[sent], lacking[~sent][origins]]),
            self._column[np.concatenate([sets[sent], stand_ins])],
        )

    def from_cache(self, edge: int, file: int) -> Terms:
        """From an edge's stripes of a file to those of its own: what cancels, and what it has already."""
        holds, others = self._layout.holds, [other for other in self._wanting[file] if other != edge]
        kept, theirs = np.flatnonzero(holds[edge]), holds[others]
        targets, sources = np.nonzero(theirs & ~holds[edge])[1], np.nonzero(~theirs[:, kept])[1]
        if edge in self._wanting[file]:
            targets, sources = np.append(targets, kept), np.append(sources, np.arange(len(kept)))
        return Terms.of(targets, sources)

    def _stand_ins(self, left_out: Ints) -> tuple[Ints, Ints]:
        """The sent XORs that add up to each one without a leader: the row that each is for, and its number.

        They are those of all the sets in which some members, at most one for each file, give way to their
        leaders. In that sum every stripe that does not belong appears twice.
        """
        sets, origins = left_out, np.arange(len(left_out))
        for member in range(sets.shape[1] if len(sets) else 0):
            leaders = self._leader_of[sets[:, member]]
            may_swap = (leaders != _IDLE) & (sets[:, :member] != leaders[:, None]).all(axis=1)
            swapped = sets[may_swap]
            swapped[:, member] = leaders[may_swap]
            sets, origins = np.concatenate([sets, swapped]), np.concatenate([origins, origins[may_swap]])
        return origins[len(left_out) :], set_numbers(self._layout.edges, sets[len(left_out) :])


@lru_cache(maxsize=16)
def _xor_sets(edges: int, copies: int) -> tuple[NDArray[np.uint8], Ints]:
    """The set of each XOR, and for each edge the numbers of the sets that it is in."""
    sets = edge_sets(edges, copies + 1)
    return sets, (np.argsort(sets, axis=None, kind="stable") // (copies + 1)).reshape(edges, -1)


@kernel
def _xor_columns(target: Rows, targets: _Columns, source: Rows, sources: _Columns) -> None:
    # Four rows at a time are faster, as the terms are loaded once for them all.
    rest = len(target) % 4
    for row in range(rest, len(target), 4):
        for term in range(len(targets)):
            into, out_of = targets[term], sources[term]
            target[row, into] ^= source[row, out_of]
            target[row + 1, into] ^= source[row + 1, out_of]
            target[row + 2, into] ^= source[row + 2, out_of]
            target[row + 3, into] ^= source[row + 3, out_of]
    for row in range(rest):
        for term in range(len(targets)):
            target[row, targets[term]] ^= source[row, sources[term]]
