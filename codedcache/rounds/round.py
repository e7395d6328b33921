"""A closed round, as the policies and the oracle see it, and who wishes for what in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from codedcache.compiled.arrays import Ints
from codedcache.compiled.kernels import inner, kernel, leaf
from codedcache.rounds.demand import Demand


@dataclass(slots=True)
class Round:
    """One round's requests. A file is a number below `known`: the catalog's first, then by first request.

    Several readers share a round, so none may change it.
    """

    number: int
    """Counts from 1."""
    requested: Ints
    """The file of each request, in order."""
    requesters: Sequence[str | None] | None
    """The user of each request, or None where the source names no users."""
    files: Ints
    """The distinct files, in order of first request."""
    counts: Ints
    """The requests for each of `files`."""
    users: int
    """Distinct users. A request that names none counts as a user of its own."""
    wishes: tuple[Ints, Ints] | None
    """Where some user asked twice: the distinct (user, file) pairs as two columns, else None."""
    known: int
    """Files known, this round's newcomers included."""
    newcomers: dict[str, int]
    """The ids first seen in this round, and their numbers."""
    recycled: Ints
    """Numbers that now mean a newcomer, because the cold files that held them were forgotten."""
    demand: Demand | None = None
    """With edges: which of them want each file, and its size."""


def number_users(users: Iterable[str | None]) -> Ints:
    """Number each request's user by that user's first request. A nameless one is a user of its own."""
    first: dict[str, int] = {}
    numbers = [place if user is None else first.setdefault(user, place) for place, user in enumerate(users)]
    return np.array(numbers, np.int64)


@kernel
def distinct_wishes(owners: Ints, requested: Ints) -> tuple[Ints, Ints]:
    """Drop each user's repeats of a file from two parallel columns, keeping their order."""
    seen = new_set(len(requested))
    users, files = np.empty_like(owners), np.empty_like(requested)
    count = 0
    for place in range(len(requested)):
        if add_key(seen, owners[place] << 32 | requested[place]):
            users[count], files[count] = owners[place], requested[place]
            count += 1
    return users[:count], files[:count]


@inner
def new_set(keys: int) -> Ints:
    capacity = 4
    while capacity < 2 * keys:
        capacity *= 2
    return np.full(capacity, -1, np.int64)


@leaf
def add_key(table: Ints, key: int) -> bool:
    """Add a key to an open-addressed set whose size is a power of two. Return whether it was new."""
    slot = ((key ^ key >> 29) * 0x5851F42D4C957F2D >> 33) & (len(table) - 1)
    while table[slot] >= 0:
        if table[slot] == key:
            return False
        slot = (slot + 1) & (len(table) - 1)
    table[slot] = key
    return True
