"""The threshold policy of Nayak, Shah and Karamchandani (arXiv:2312.05003)."""

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Ints, State, grown
from codedcache.compiled.kernels import inner, long_kernel
from codedcache.compiled.sorting import extended
from codedcache.policy import Batched, Groups
from codedcache.rounds.batch import FILES, RECYCLED, REQUESTS, Rounds, Table, of_round
from codedcache.settings import Settings
from codedcache.toprank.kernel import Standings
from codedcache.toprank.tracking import Ranking


class CountThreshold(Batched):
    """The files that have drawn at least 1 / (K M) of all requests. An empty group caches nothing."""

    # It never reads the ranking, but its rows report TopRank's partitions like those of its two rivals.
    uses_ranking = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._counts: Ints = np.zeros(0, np.int64)
        self._total = 0
        self._group = NO_FILES

    def next_groups(self, rounds: Rounds, ranking: Ranking | None, standings: Standings | None) -> Groups:
        self._counts = grown(self._counts, rounds.known)
        users, cache, marks = self.settings.users, float(self.settings.cache), rounds.table.marks
        groups = Groups.of(
            *_follow_threshold(rounds.table, self._group, self._counts, users, cache, self._total)
        )
        self._group = groups.last
        self._total += int(marks[-1, REQUESTS] - marks[0, REQUESTS])
        return groups

    def refit(self, ranking: Ranking | None) -> Ints:
        weights = self._counts.astype(np.float64) * self.settings.users * float(self.settings.cache)
        self._group = np.flatnonzero(weights >= self._total)
        return self._group

    def state(self) -> State:
        return {"counts": self._counts.copy(), "total": self._total, "group": self._group}

    def restore(self, state: State) -> None:
        self._counts, self._total, self._group = state["counts"], state["total"], state["group"]


@long_kernel
def _follow_threshold(
    table: Table, pool: Ints, counts: Ints, users: int, cache: float, total: int
) -> tuple[Ints, Ints]:
    marks = table.marks
    spans, start, stop = np.empty((len(marks) - 1, 2), np.int64), 0, len(pool)
    for round_ in range(len(spans)):
        for file in of_round(table.recycled, marks, RECYCLED, round_):
            counts[file] = 0
        total += marks[round_ + 1, REQUESTS] - marks[round_, REQUESTS]
        files, added = (
            of_round(table.files, marks, FILES, round_),
            of_round(table.counts, marks, FILES, round_),
        )
        chosen = _above_threshold(pool[start:stop], files, added, counts, users, cache, total)
        pool, start, stop = extended(pool, stop, chosen), stop, stop + len(chosen)
        spans[round_, 0], spans[round_, 1] = start, stop
    return pool, spans


@inner
def _above_threshold(
    group: Ints, files: Ints, added: Ints, counts: Ints, users: int, cache: float, total: int
) -> Ints:
    """Add a round to `counts`. The threshold only rises, so only members and requested files can be above."""
    above = np.empty(len(group) + len(files), np.int64)
    size = 0
    # A file that qualifies without this round's requests was a member, and is listed by the first loop.
    for file in group:
        if float(counts[file]) * users * cache >= total:
            above[size] = file
            size += 1
    for place in range(len(files)):
        file = files[place]
        listed = float(counts[file]) * users * cache >= total
        counts[file] += added[place]
        if not listed and float(counts[file]) * users * cache >= total:
            above[size] = file
            size += 1
    return above[:size]
