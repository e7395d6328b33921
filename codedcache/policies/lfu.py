"""The baseline without coding: an ordinary cache that drops the least frequently used file."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Floats, Ints, State, grown
from codedcache.compiled.kernels import inner, kernel, long_kernel
from codedcache.compiled.sorting import copy_to, counting, extended, sorted_by
from codedcache.policies._counts import add_counts, counts_of
from codedcache.policy import Batched, Groups, Ordering, OrdinaryCache
from codedcache.rounds.batch import FILES, Rounds, Table, of_round
from codedcache.settings import Settings
from codedcache.toprank.kernel import Standings
from codedcache.toprank.tracking import Ranking


class MostRequested(OrdinaryCache, Batched, Ordering):
    """The M files with the most requests so far, whole. A tie favours the file that is already cached.

    M is rounded down. A cache smaller than one file holds that share of the top file. With edges, a cache
    holds the most requested files that fit.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._counts: Ints = np.zeros(0, np.int64)
        self._group, self._room = NO_FILES, max(1, int(min(settings.cache, 2**62)))

    def next_groups(self, rounds: Rounds, ranking: Ranking | None, standings: Standings | None) -> Groups:
        self._counts = grown(self._counts, rounds.known)
        groups = Groups.of(*_follow_counts(rounds.table, self._counts, self._group, self._room))
        self._group = groups.last
        return groups

    def refit(self, ranking: Ranking | None) -> Ints:
        self._group = _most_requested(self._group, np.flatnonzero(self._counts), self._counts, self._room, 0)
        return self._group

    def orderer(self, rounds: Rounds) -> "ByCount":
        self._counts = grown(self._counts, rounds.known)
        return ByCount(self._counts)

    def state(self) -> State:
        return {"counts": self._counts.copy(), "group": self._group}

    def restore(self, state: State) -> None:
        self._counts, self._group = state["counts"], state["group"]


class ByCount(NamedTuple):
    counts: Ints

    @inner
    def observe(self, table: Table, round_: int, number: int, traffic: int) -> None:
        add_counts(self.counts, table, round_)

    @inner
    def priorities(self, files: Ints, is_hedge: bool) -> Floats:
        return counts_of(self.counts, files)


@long_kernel
def _follow_counts(table: Table, counts: Ints, pool: Ints, room: int) -> tuple[Ints, Ints]:
    marks = table.marks
    spans, start, stop = np.empty((len(marks) - 1, 2), np.int64), 0, len(pool)
    for round_ in range(len(spans)):
        files, group = of_round(table.files, marks, FILES, round_), pool[start:stop]
        add_counts(counts, table, round_)
        bar = counts[group[0]] if len(group) == room else 0
        for file in group:
            bar = min(bar, counts[file])
        # Counts only rise, so only this round's files can displace a member.
        chosen = _most_requested(group, files, counts, room, bar)
        if len(chosen):
            pool, start, stop = extended(pool, stop, chosen), stop, stop + len(chosen)
        spans[round_, 0], spans[round_, 1] = start, stop
    return pool, spans


@kernel
def _most_requested(group: Ints, files: Ints, counts: Ints, room: int, bar: int) -> Ints:
    """Best first. It is empty if the group is full and none of the other `files` has more than `bar`."""
    rivals = np.empty(len(group) + len(files), np.int64)
    size = copy_to(rivals, 0, group)
    # Negated counts mark the members for the length of one loop.
    for file in group:
        counts[file] = -counts[file]
    for file in files:
        rivals[size] = file
        size += counts[file] > bar
    for file in group:
        counts[file] = -counts[file]
    if bar and size == len(group):
        return rivals[:0]
    shortfall = np.empty(size, np.int64)
    for place in range(size):
        shortfall[place] = -counts[rivals[place]]
    best = sorted_by(counting(size), shortfall, shortfall)[:room]
    for place in range(len(best)):
        best[place] = rivals[best[place]]
    return best
