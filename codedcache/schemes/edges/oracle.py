"""The oracle for edges: it sees the round, and holds the prefix of the popularity order that serves it best.

It tries every allowed number of copies, each with the longest prefix that fits.
"""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Flags, Floats, Ints, State, grown
from codedcache.compiled.kernels import inner, kernel, long_kernel
from codedcache.compiled.sorting import sorted_by
from codedcache.rounds.batch import ARRIVED, FILES, KNOWN, REQUESTS, Rounds, Table, of_round
from codedcache.rounds.demand import Demands
from codedcache.schemes.edges.index import catalog_sizes
from codedcache.schemes.edges.slots import tier_cost
from codedcache.schemes.edges.stripes import Stripes, allowed_copies, room_taken
from codedcache.schemes.interface import Oracle, Verdicts
from codedcache.settings import Settings

EXACT_FILES = 10_000
"""Up to this many known files, the order is refreshed in every round."""
_FILES_PER_REQUEST = 32
"""Beyond that, a refresh waits until the requests have paid for it, which keeps their time flat."""
_UNRANKED = np.iinfo(np.int64).max
_OVERDUE = 1 << 62


class _Files(NamedTuple):
    """What is known of each file."""

    popularity: Floats
    arrival: Ints
    size_of: Ints
    rank_of: Ints
    has_moved: Flags


class _Order(NamedTuple):
    order: Ints
    prefixes: Ints
    arrivals: int
    credit: int


class EdgeOracle(Oracle):
    """Between refreshes, a file that is new or has grown is in no prefix, so every prefix still fits."""

    def __init__(self, settings: Settings) -> None:
        self._stripes, listed = Stripes(settings), len(settings.catalog)
        self._tried = np.array(allowed_copies(self._stripes.edges)[::-1])
        self._by_weight = settings.catalog.weights is not None
        weights = np.array(settings.catalog.weights or np.zeros(listed), np.float64)
        sizes, unranked = np.maximum(catalog_sizes(settings), 0), np.full(listed, _UNRANKED)
        self._files = _Files(weights, np.arange(listed), sizes, unranked, np.ones(listed, np.bool_))
        self._order = _Order(NO_FILES, NO_FILES, listed, _OVERDUE)

    def judge(self, rounds: Rounds) -> Verdicts:
        assert rounds.demands is not None
        self._make_room(rounds.known)
        rules = (
            self._tried,
            self._stripes.table,
            self._stripes.room,
            self._by_weight,
            (EXACT_FILES, _FILES_PER_REQUEST),
        )
        rates, popular, self._order = _judge(rounds.table, rounds.demands, self._files, self._order, *rules)
        return Verdicts(self._stripes.amounts(rates), popular.tolist(), NO_FILES)

    def _make_room(self, known: int) -> None:
        if known > len(self._files.size_of):
            self._files = _Files(*(grown(column, known) for column in self._files))  # type: ignore[arg-type]

    def carry_over(self, old: "EdgeOracle", before: int, known: int) -> None:
        weights, sizes = self._files.popularity, self._files.size_of
        self.restore(old.state())
        self._make_room(known)
        arrivals = _meet(np.arange(before, known), self._files, self._order.arrivals)
        self._order = self._order._replace(arrivals=arrivals, credit=_OVERDUE)
        if self._by_weight or old._by_weight:
            self._files.popularity[:], self._files.has_moved[:known] = 0, True
            self._files.popularity[: len(weights)] = weights
        stated = np.flatnonzero(sizes)
        self._files.size_of[stated] = sizes[stated]

    def state(self) -> State:
        return {name: column.copy() for name, column in self._files._asdict().items()} | self._order._asdict()

    def restore(self, state: State) -> None:
        self._files = _Files(*(state[name] for name in _Files._fields))
        self._order = _Order(*(state[name] for name in _Order._fields))


@long_kernel
def _judge(
    table: Table,
    demands: Demands,
    of_files: _Files,
    ordered: _Order,
    tried: Ints,
    stripes: Ints,
    room: int,
    by_weight: bool,
    limits: tuple[int, int],
) -> tuple[Floats, Ints, _Order]:
    marks, (popularity, _, size_of, rank_of, has_moved) = table.marks, of_files
    (order, prefixes, arrivals, credit), (exact_files, files_per_request) = ordered, limits
    rates, popular = np.empty(len(marks) - 1), np.empty(len(marks) - 1, np.int64)
    for round_ in range(len(rates)):
        start, stop, known = marks[round_, FILES], marks[round_ + 1, FILES], marks[round_ + 1, KNOWN]
        arrivals = _meet(of_round(table.arrived, marks, ARRIVED, round_), of_files, arrivals)
        for place in range(start, stop):
            if not by_weight:
                popularity[table.files[place]] += table.counts[place]
                has_moved[table.files[place]] = True
            file, size = demands.files[place], demands.sizes[place]
            if size != size_of[file]:
                size_of[file], rank_of[file] = size, _UNRANKED
        credit += files_per_request * (marks[round_ + 1, REQUESTS] - marks[round_, REQUESTS])
        if known <= exact_files or credit >= known:
            order, credit = _merged(order, _moved(of_files, known), of_files), 0
            prefixes = _longest_prefixes(order, size_of, tried, stripes, room)
        demand = (
            demands.files[start:stop],
            demands.sizes[start:stop],
            demands.wanting[start:stop],
            demands.sole[start:stop],
        )
        rates[round_], popular[round_] = _cheapest(*demand, rank_of, tried, prefixes, stripes)
    return rates, popular, _Order(order, prefixes, arrivals, credit)


@kernel
def _meet(newcomers: Ints, of_files: _Files, arrivals: int) -> int:
    for file in newcomers:
        of_files.popularity[file] = of_files.size_of[file] = 0
        of_files.arrival[file], of_files.rank_of[file], of_files.has_moved[file] = arrivals, _UNRANKED, True
        arrivals += 1
    return arrivals


@inner
def _moved(of_files: _Files, known: int) -> Ints:
    """Most popular first."""
    moved, shortfall, has_moved, size = np.empty(known + 1, np.int64), np.empty(known), of_files.has_moved, 0
    for file in range(known):
        moved[size] = file
        size += has_moved[file]
    for file in moved[:size]:
        shortfall[file] = -of_files.popularity[file]
    return sorted_by(moved[:size], shortfall, of_files.arrival)


@inner
def _merged(order: Ints, moved: Ints, of_files: _Files) -> Ints:
    """The files that kept their popularity are still in order, and so are the `moved` ones."""
    popularity, arrival, _, rank_of, has_moved = of_files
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


@inner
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


@inner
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
