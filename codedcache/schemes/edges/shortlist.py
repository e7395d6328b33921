"""The files that plans choose among: those that came close last time, and those requested since.

Any other file has had no request since it fell behind, so planning never has to look at the whole library.
"""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Flags, Ints
from codedcache.compiled.kernels import inner
from codedcache.schemes.edges.holdings import Holdings
from codedcache.schemes.edges.stripes import room_taken

_REACH = 1.25
"""A file comes close if it would fit in a cache this much larger."""


class Shortlists(NamedTuple):
    """One for each family of recipes."""

    files: Ints
    is_on: Flags
    lengths: Ints
    may_sort: Ints

    @classmethod
    def empty(cls, families: int, known: int = 0) -> "Shortlists":
        files, is_on = np.zeros((families, known), np.int64), np.zeros((families, known), np.bool_)
        return cls(files, is_on, np.zeros(families, np.int64), np.zeros(families, np.int64))

    def of(self, family: int) -> Ints:
        return self.files[family, : self.lengths[family]]

    def put(self, family: int, files: Ints, may_sort: int) -> None:
        self.files[family, : len(files)], self.is_on[family, files] = files, True
        self.lengths[family], self.may_sort[family] = len(files), may_sort

    def with_room(self, known: int) -> "Shortlists":
        larger = Shortlists.empty(len(self.lengths), known)
        for family, may_sort in enumerate(self.may_sort):
            larger.put(family, self.of(family), may_sort)
        return larger


@inner
def shortlist(shortlists: Shortlists, family: int, files: Ints) -> None:
    listed, is_on, lengths, _ = shortlists
    for file in files:
        if not is_on[family, file]:
            is_on[family, file], listed[family, lengths[family]] = True, file
            lengths[family] += 1


@inner
def trim(
    shortlists: Shortlists, family: int, order: Ints, holdings: Holdings, plans: Ints, fewest: int
) -> None:
    """Keep the files that come close in `order` with the `fewest` copies, and all that `plans` list."""
    (listed, is_on, lengths, may_sort), (size_of, _, copies, _, table, room) = shortlists, holdings
    length, left = 0, _REACH * room
    for file in order:
        taken = room_taken(table, fewest, size_of[file]) if left > 0 else 0
        stays = 0 < taken * _REACH <= _REACH * room
        left -= taken * stays
        for plan in plans if not stays else plans[:0]:
            stays |= copies[file, plan] != 0
        is_on[family, file], listed[family, length] = stays, file
        length += stays
    lengths[family], may_sort[family] = length, 0
