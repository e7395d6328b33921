"""The files that plans choose among: those that came close last time, and those requested since.

Any other file has had no request since it fell behind, so planning never has to look at the whole library.
"""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Flags, Ints, State, Stateful, grown
from codedcache.compiled.kernels import kernel
from codedcache.schemes.edges.holdings import Copies
from codedcache.schemes.edges.stripes import Stripes, room_taken

_REACH = 1.25
"""A file comes close if it would fit in a cache this much larger."""
_SORTED_PER_ROUND, _SORTED_PER_REQUEST = 2048, 16
"""How many files may be sorted, on average. It keeps the time per request flat in a large cache."""


class Shortlist(Stateful):
    def __init__(self, stripes: Stripes, fewest_copies: int) -> None:
        self._stripes, self._fewest_copies = stripes, fewest_copies
        self._is_on: Flags = np.zeros(0, np.bool_)
        self._may_sort = 0
        self.files = NO_FILES

    def add(self, files: Ints, known: int) -> None:
        self._is_on = grown(self._is_on, known)
        self.files = _extended(self.files, self._is_on, files)

    def is_due(self, requests: int) -> bool:
        """Count a round, and say whether the rounds since the last sort have paid for another."""
        self._may_sort += _SORTED_PER_ROUND + _SORTED_PER_REQUEST * requests
        return self._may_sort >= len(self.files)

    def trim(self, order: Ints, size_of: Ints, copies: Copies, plans: Ints) -> None:
        """Keep the files that come close in `order`, and all that one of `plans` lists."""
        table, reach = self._stripes.table, _REACH * self._stripes.room
        self.files = _close(order, self._is_on, size_of, copies, plans, table, self._fewest_copies, reach)
        self._may_sort = 0

    def state(self) -> State:
        return {"files": self.files, "may_sort": self._may_sort}

    def restore(self, state: State) -> None:
        self.add(state["files"], int(state["files"].max(initial=-1)) + 1)
        self._may_sort = state["may_sort"]


@kernel
def _extended(old: Ints, is_on: Flags, files: Ints) -> Ints:
    new, size = np.empty(len(old) + len(files), np.int64), len(old)
    for place in range(size):
        new[place] = old[place]
    for file in files:
        if not is_on[file]:
            is_on[file], new[size] = True, file
            size += 1
    return new[:size]


@kernel
def _close(
    order: Ints,
    is_on: Flags,
    size_of: Ints,
    copies: Copies,
    plans: Ints,
    table: Ints,
    fewest: int,
    reach: float,
) -> Ints:
    kept, size, left = np.empty_like(order), 0, reach
    for file in order:
        taken = room_taken(table, fewest, size_of[file])
        stays = left > 0 and 0 < taken * _REACH <= reach
        left -= taken * stays
        for plan in plans:
            stays = stays or copies[file, plan] != 0
        is_on[file], kept[size] = stays, file
        size += stays
    return kept[:size]
