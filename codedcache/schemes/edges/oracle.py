"""The oracle for edges: it sees the round, and holds the prefix of the popularity order that serves it best.

It tries every allowed number of copies, each with the longest prefix that fits.
"""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Flags, Floats, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.rounds.round import Round
from codedcache.schemes.edges.index import catalog_sizes
from codedcache.schemes.edges.slots import tier_cost
from codedcache.schemes.edges.stripes import Stripes, allowed_copies, room_taken
from codedcache.schemes.interface import Oracle, Verdict
from codedcache.settings import Settings

EXACT_FILES = 10_000
"""Up to this many known files, the order is refreshed in every round."""
_FILES_PER_REQUEST = 32
"""Beyond that, a refresh waits until the requests have paid for it, which keeps their time flat."""
_UNRANKED = np.iinfo(np.int64).max


class EdgeOracle(Oracle):
    """Between refreshes, a file that is new or has grown is in no prefix, so every prefix still fits."""

    def __init__(self, settings: Settings) -> None:
        self._stripes, listed = Stripes(settings), len(settings.catalog)
        self._tried = np.array(allowed_copies(self._stripes.edges)[::-1])
        self._by_weight = settings.catalog.weights is not None
        self._popularity: Floats = np.array(settings.catalog.weights or np.zeros(listed), np.float64)
        self._arrival, self._arrivals = np.arange(listed), listed
        self._size_of = np.maximum(catalog_sizes(settings), 0)
        self._order = self._prefixes = NO_FILES
        self._rank_of: Ints = np.full(listed, _UNRANKED)
        self._has_moved = np.ones(listed, np.bool_)
        self._credit = 0

    def judge(self, round_: Round) -> Verdict:
        demand, known = round_.demand, round_.known
        assert demand is not None
        if round_.newcomers:
            self._meet(np.fromiter(round_.newcomers.values(), np.int64), known)
        if not self._by_weight:
            _count(round_.files, round_.counts, self._popularity, self._has_moved)
        _resize(demand.files, demand.sizes, self._size_of, self._rank_of)
        self._credit += _FILES_PER_REQUEST * len(round_.requested)
        if known <= EXACT_FILES or self._credit >= known or round_.number == 1:
            self._refresh(known)
        rate, popular = _cheapest(
            *demand[:4], self._rank_of, self._tried, self._prefixes, self._stripes.table
        )
        return Verdict(self._stripes.amount(rate), popular, NO_FILES)

    def _meet(self, newcomers: Ints, known: int) -> None:
        if known > len(self._size_of):
            self._popularity, self._arrival = grown(self._popularity, known), grown(self._arrival, known)
            self._size_of, self._rank_of = grown(self._size_of, known), grown(self._rank_of, known)
            self._has_moved = grown(self._has_moved, known)
        self._popularity[newcomers] = self._size_of[newcomers] = 0
        self._arrival[newcomers] = np.arange(self._arrivals, self._arrivals + len(newcomers))
        self._rank_of[newcomers], self._has_moved[newcomers] = _UNRANKED, True
        self._arrivals += len(newcomers)

    def _refresh(self, known: int) -> None:
        moved = np.flatnonzero(self._has_moved[:known])
        moved = moved[np.lexsort((self._arrival[moved], -self._popularity[moved]))]
        self._order = _merged(
            self._order, moved, self._has_moved, self._popularity, self._arrival, self._rank_of
        )
        self._prefixes = _longest_prefixes(
            self._order, self._size_of, self._tried, self._stripes.table, self._stripes.room
        )
        self._credit = 0

    def carry_over(self, old: "EdgeOracle", before: int, known: int) -> None:
        weights, sizes = self._popularity, self._size_of
        self.restore(old.state())
        self._meet(np.arange(before, known), known)
        if self._by_weight or old._by_weight:
            self._popularity[:], self._has_moved[:known] = 0, True
            self._popularity[: len(weights)] = weights
        stated = np.flatnonzero(sizes)
        self._size_of[stated] = sizes[stated]
        self._refresh(known)

    _SAVED = ("popularity", "arrival", "size_of", "order", "prefixes", "rank_of", "has_moved")

    def state(self) -> State:
        arrays = {name: getattr(self, f"_{name}").copy() for name in self._SAVED}
        return arrays | {"arrivals": self._arrivals, "credit": self._credit}

    def restore(self, state: State) -> None:
        for name in (*self._SAVED, "arrivals", "credit"):
            setattr(self, f"_{name}", state[name])


@kernel
def _count(files: Ints, counts: Ints, popularity: Floats, has_moved: Flags) -> None:
    for place in range(len(files)):
        popularity[files[place]] += counts[place]
        has_moved[files[place]] = True


@kernel
def _resize(files: Ints, sizes: Ints, size_of: Ints, rank_of: Ints) -> None:
    for place in range(len(files)):
        if sizes[place] != size_of[files[place]]:
            size_of[files[place]], rank_of[files[place]] = sizes[place], _UNRANKED


@kernel
def _merged(
    order: Ints, moved: Ints, has_moved: Flags, popularity: Floats, arrival: Ints, rank_of: Ints
) -> Ints:
    """The files that kept their popularity are still in order, and so are the `moved` ones."""
    merged = np.empty(len(order) + len(moved), np.int64)
    size = taken = 0
    for file in order:
        if has_moved[file]:
            continue
        while taken < len(moved) and (
            popularity[moved[taken]] > popularity[file]
            or (popularity[moved[taken]] == popularity[file] and arrival[moved[taken]] < arrival[file])
        ):
            merged[size] = moved[taken]
            size, taken = size + 1, taken + 1
        merged[size] = file
        size += 1
    for turn in range(len(moved)):
        has_moved[moved[turn]] = False
        if turn >= taken:
            merged[size] = moved[turn]
            size += 1
    for rank in range(size):
        rank_of[merged[rank]] = rank
    return merged[:size]


@kernel
def _longest_prefixes(order: Ints, size_of: Ints, tried: Ints, table: Ints, room: int) -> Ints:
    prefixes = np.zeros(len(tried), np.int64)
    for tier in range(len(tried)):
        free, length = room, 0
        while length < len(order):
            free -= room_taken(table, tried[tier], size_of[order[length]])
            if free < 0:
                break
            length += 1
        prefixes[tier] = length
    return prefixes


@kernel
def _cheapest(
    files: Ints,
    sizes: Ints,
    wanting: Ints,
    sole: Ints,
    rank_of: Ints,
    tried: Ints,
    prefixes: Ints,
    table: Ints,
) -> tuple[float, int]:
    """The lowest cost, and the length of its prefix. A tie goes to more copies."""
    best, popular = np.inf, 0
    held = np.empty_like(files)
    for tier in range(len(tried)):
        hits = missed = 0
        for place in range(len(files)):
            if rank_of[files[place]] < prefixes[tier]:
                held[hits] = place
                hits += 1
            else:
                missed += sizes[place]
        if missed < best:
            cost = missed + tier_cost(held[:hits], sizes, wanting, sole, table, tried[tier])
            if cost < best:
                best, popular = cost, prefixes[tier]
    return best, popular
