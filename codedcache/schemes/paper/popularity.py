"""The popularity order behind both references. Ties keep catalog order, then order of first request."""

import numpy as np

from codedcache.catalog import Catalog, once_per_catalog
from codedcache.compiled.arrays import NO_FILES, Ints, State, grown
from codedcache.compiled.intrinsics import shift
from codedcache.compiled.kernels import inner, leaf, long_kernel
from codedcache.compiled.sorting import copy_to, counting, sorted_by
from codedcache.rounds.batch import ARRIVED, FILES, KNOWN, RECYCLED, Rounds, Table, of_round

_NEAR = 8
_FEW = 256
"""Up to this many, comparing all pairs in vector registers is faster than a merge sort."""


@once_per_catalog
def _ranks_in(catalog: Catalog) -> Ints:
    ranks = np.empty(len(catalog), np.int64)
    ranks[np.argsort(-np.array(catalog.weights), kind="stable")] = np.arange(1, len(catalog) + 1)
    return ranks


class WeightOrder:
    """By catalog weight. Files outside the catalog come last."""

    def __init__(self, catalog: Catalog) -> None:
        self._rank_of = _ranks_in(catalog)

    def ranks(self, rounds: Rounds) -> Ints:
        """For one round after the other, the places of its distinct files, from 1, ascending."""
        listed = len(self._rank_of)
        if rounds.known > listed:
            self._rank_of = np.append(self._rank_of, np.arange(listed, rounds.known * 3 // 2) + 1)
        return _fixed_ranks(rounds.table, self._rank_of)

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """The weights say it all."""


class CountOrder:
    """By requests so far, this round included.

    `_order` lists the files, best first. A round moves only the requested files, and the files between
    them shift in blocks. A file is looked for near its `_last_place`, and else by bisection.
    """

    def __init__(self, listed: int) -> None:
        self._known = self._arrivals = listed
        self._counts: Ints = np.zeros(listed, np.int64)
        self._arrival: Ints = np.arange(listed)
        self._order: Ints = np.arange(listed)
        self._last_place = NO_FILES

    def ranks(self, rounds: Rounds) -> Ints:
        """Count the rounds. Return each one's places as `WeightOrder` does."""
        self._known = known = rounds.known
        self._counts, self._arrival = grown(self._counts, known), grown(self._arrival, known)
        self._order, self._last_place = grown(self._order, known), grown(self._last_place, known)
        ranks, self._arrivals = _counted_ranks(
            rounds.table, self._order, self._last_place, self._counts, self._arrival, self._arrivals
        )
        return ranks

    def state(self) -> State:
        known = self._known
        return {"counts": self._counts[:known].copy(), "arrival": self._arrival[:known].copy()}

    def restore(self, state: State) -> None:
        self._counts, self._arrival = state["counts"], state["arrival"]
        self._known, self._arrivals = len(self._counts), int(self._arrival.max(initial=-1)) + 1
        self._order = np.lexsort((self._arrival, -self._counts))


def with_newcomers(state: State, added: int) -> State:
    """The state of a `CountOrder`, with that many more files that nobody has requested."""
    arrivals = int(state["arrival"].max(initial=-1)) + 1 + np.arange(added)
    return {
        "counts": np.append(state["counts"], np.zeros(added, np.int64)),
        "arrival": np.append(state["arrival"], arrivals),
    }


@long_kernel
def _fixed_ranks(table: Table, rank_of: Ints) -> Ints:
    marks = table.marks
    ranks, size = np.empty(marks[-1, FILES] - marks[0, FILES], np.int64), 0
    for round_ in range(len(marks) - 1):
        for file in sorted_by(of_round(table.files, marks, FILES, round_).copy(), rank_of, rank_of):
            ranks[size] = rank_of[file]
            size += 1
    return ranks


@long_kernel
def _counted_ranks(
    table: Table, order: Ints, last_place: Ints, counts: Ints, arrival: Ints, arrivals: int
) -> tuple[Ints, int]:
    marks = table.marks
    ranks, size = np.empty(marks[-1, FILES] - marks[0, FILES], np.int64), 0
    for round_ in range(len(marks) - 1):
        recycled, known = of_round(table.recycled, marks, RECYCLED, round_), marks[round_ + 1, KNOWN]
        if len(recycled):
            before = order[: marks[round_, KNOWN]]
            _remove(_ascending(_places(recycled, before, counts, arrival))[1], before)
        newcomers = of_round(table.arrived, marks, ARRIVED, round_)
        copy_to(order, known - len(newcomers), newcomers)
        for file in newcomers:
            counts[file], arrival[file] = 0, arrivals
            arrivals += 1
        files, added = (
            of_round(table.files, marks, FILES, round_),
            of_round(table.counts, marks, FILES, round_),
        )
        old = _places_near(files, order[:known], last_place, counts, arrival)
        ahead, arrived, shortfall = _count(files, added, old, order[:known], counts, arrival)
        by_old_place, old = _ascending(old)
        best_first = sorted_by(by_old_place, shortfall, arrived)
        size = copy_to(ranks, size, _promote(files, best_first, ahead, old, order[:known], last_place))
    return ranks, arrivals


@inner
def _ascending(values: Ints) -> tuple[Ints, Ints]:
    """The order of distinct places, and they in it."""
    order, ordered = np.empty_like(values), np.empty_like(values)
    if len(values) > _FEW:
        order = sorted_by(counting(len(values)), values, values)
    else:
        narrow = values.astype(np.int32)
        for which in range(len(narrow)):
            below, value = np.int32(0), narrow[which]
            for other in range(len(narrow)):
                below = np.int32(below + (narrow[other] < value))
            order[below] = which
    for place in range(len(order)):
        ordered[place] = values[order[place]]
    return order, ordered


@inner
def _places_near(files: Ints, order: Ints, last_place: Ints, counts: Ints, arrival: Ints) -> Ints:
    """As `_places`. Between its requests a file can only be overtaken, and seldom by many."""
    places, far, missing = np.empty_like(files), np.empty_like(files), 0
    for which in range(len(files)):
        file = files[which]
        place = min(last_place[file], len(order) - 1)
        stop = min(place + _NEAR, len(order) - 1)
        while place < stop and order[place] != file:
            place += 1
        places[which], far[missing] = place, file
        missing += order[place] != file
    found, missing = _places(far[:missing], order, counts, arrival), 0
    for which in range(len(files)):
        if order[places[which]] != files[which]:
            places[which] = found[missing]
            missing += 1
    return places


@inner
def _places(files: Ints, order: Ints, counts: Ints, arrival: Ints) -> Ints:
    """Where each of `files` stands in `order`."""
    places = np.zeros(len(files), np.int64)
    # All the bisections advance together, so their memory reads overlap.
    span = len(order)
    while span:
        half = (span + 1) // 2
        for which in range(len(files)):
            places[which] += half * _precedes(
                order[places[which] + half - 1], files[which], 0, counts, arrival
            )
        span -= half
    return places


@leaf
def _precedes(other: int, file: int, added: int, counts: Ints, arrival: Ints) -> bool:
    """Whether `other` ranks above `file`, if that had `added` more requests."""
    return bool(2 * (counts[other] - counts[file] - added) + (arrival[other] < arrival[file]) > 0)


@inner
def _count(
    files: Ints, added: Ints, old: Ints, order: Ints, counts: Ints, arrival: Ints
) -> tuple[Ints, Ints, Ints]:
    """Count a round whose files stand at `old`. Return the places to move ahead of, and two sort keys."""
    ahead, arrived, shortfall = np.empty_like(old), np.empty_like(old), np.empty_like(old)
    for which in range(len(files)):
        # A file seldom moves far, so the search starts beside it and doubles its stride.
        file, high, stride = files[which], old[which], 1
        while high >= stride and not _precedes(order[high - stride], file, added[which], counts, arrival):
            high, stride = high - stride, stride * 2
        while stride > 1:
            stride //= 2
            if high >= stride and not _precedes(order[high - stride], file, added[which], counts, arrival):
                high -= stride
        ahead[which] = high
    for which in range(len(files)):
        counts[files[which]] += added[which]
        arrived[which], shortfall[which] = arrival[files[which]], -counts[files[which]]
    return ahead, arrived, shortfall


@inner
def _promote(files: Ints, best_first: Ints, ahead: Ints, old: Ints, order: Ints, last_place: Ints) -> Ints:
    """Take the ascending places `old` out of `order`, and put each of `files` before its place `ahead`."""
    ranks = np.empty(len(files), np.int64)
    stop, by = len(order), 0
    hole = len(old) - 1
    for turn in range(len(files) - 1, -1, -1):
        which = best_first[turn]
        while hole >= 0 and old[hole] >= ahead[which]:
            if by:
                shift(order, old[hole] + 1, stop, by)
            stop, by, hole = old[hole], by + 1, hole - 1
        shift(order, ahead[which], stop, by)
        stop, by = ahead[which], by - 1
        order[stop + by], last_place[files[which]] = files[which], stop + by
        ranks[turn] = stop + by + 1
    return ranks


@inner
def _remove(places: Ints, order: Ints) -> None:
    for which in range(len(places)):
        stop = places[which + 1] if which + 1 < len(places) else len(order)
        shift(order, places[which] + 1, stop, -which - 1)
