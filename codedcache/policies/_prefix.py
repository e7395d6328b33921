"""What the paper's two methods share: the candidates are unions of the first partitions."""

from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from codedcache.compiled.arrays import NO_FILES, Floats, Ints, State
from codedcache.compiled.intrinsics import LANES, lowest_bit
from codedcache.compiled.kernels import inner, long_kernel
from codedcache.compiled.sorting import extended
from codedcache.policy import Batched, Groups
from codedcache.rounds.batch import FILES, Rounds
from codedcache.schemes.paper.formula import RATE_TOLERANCE, coded_rate
from codedcache.settings import Settings
from codedcache.toprank.kernel import Standings
from codedcache.toprank.tracking import Ranking


class PrefixPolicy(Batched):
    """Keeps the distinct files of the last H rounds end to end: round r ends at `_ends[r]`."""

    uses_ranking = reads_levels = True
    merges: ClassVar[bool]
    """Whether those rounds are judged as one, or each has a vote."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._recent = self._ends = NO_FILES

    def next_groups(self, rounds: Rounds, ranking: Ranking | None, standings: Standings | None) -> Groups:
        assert ranking is not None and standings is not None
        marks = rounds.table.marks[:, FILES]
        self._ends = np.concatenate([self._ends, marks[1:] + (len(self._recent) - marks[0])])
        self._recent = np.concatenate([self._recent, rounds.table.files[marks[0] : marks[-1]]])
        return self._choose(ranking, standings)

    def refit(self, ranking: Ranking | None) -> Ints:
        assert ranking is not None
        return self._choose(ranking, ranking.standings(with_levels=True)).last

    def _choose(self, ranking: Ranking, standings: Standings) -> Groups:
        """A group for each of the `standings`, which are those after the latest rounds."""
        history, cache = self.settings.history, float(self.settings.cache)
        slots = ranking.slot_of[self._recent]
        chosen = _best_groups(
            slots, self._ends, history, self.merges, standings, ranking.file_in, cache, _known_rates(cache)
        )
        if (excess := len(self._ends) - history) > 0:
            dropped = self._ends[excess - 1]
            self._recent, self._ends = self._recent[dropped:].copy(), self._ends[excess:] - dropped
        return Groups.of(*chosen)

    def state(self) -> State:
        return {"recent": self._recent, "ends": self._ends}

    def restore(self, state: State) -> None:
        self._recent, self._ends = state["recent"], state["ends"]


@lru_cache(maxsize=8)
def _known_rates(cache: float) -> Floats:
    """By a group's size and its hits, once worked out. Threads that race write the same number."""
    return np.zeros((1 << 14, 128))


@long_kernel
def _best_groups(
    slots: Ints,
    ends: Ints,
    history: int,
    merges: bool,
    standings: Standings,
    file_in: Ints,
    cache: float,
    known: Floats,
) -> tuple[Ints, Ints]:
    rounds = len(standings.tracked)
    pool, spans, stop = np.empty(0, np.int64), np.empty((rounds, 2), np.int64), 0
    group, ballots, winner = np.empty(len(file_in) + 1, np.int64), np.empty(len(ends) + 1, np.int64), 0
    for round_ in range(rounds):
        levels, last = standings.levels[standings.rows[round_]], len(ends) - rounds + round_ + 1
        sizes = standings.sizes[standings.starts[round_] : standings.starts[round_ + 1]]
        first = max(0, last - history)
        # While the partitions stay as they are, so do the votes of earlier rounds.
        is_settled = round_ > 0 and standings.rows[round_] == standings.rows[round_ - 1]
        oldest = last - 1 if is_settled and not merges else first
        start = ends[oldest - 1] if oldest else 0
        if merges:
            first = oldest = max(0, last - 1)
        _vote(slots, start, ends[oldest:last], merges, levels, sizes, cache, known, ballots[oldest:last])
        before, winner, size = winner, _most_voted(ballots[first:last], len(sizes)), 0
        if is_settled and winner == before:
            spans[round_, 0], spans[round_, 1] = spans[round_ - 1, 0], spans[round_ - 1, 1]
            continue
        for slot in range(standings.tracked[round_]):
            group[size] = file_in[slot]
            size += levels[slot] <= winner
        pool = extended(pool, stop, group[:size])
        spans[round_, 0], spans[round_, 1] = stop, stop + size
        stop += size
    return pool, spans


@inner
def _most_voted(ballots: Ints, depth: int) -> int:
    votes, winner = np.zeros(depth, np.int64), 0
    for level in ballots:
        votes[level] += 1
    for level in range(depth):
        if votes[level] > votes[winner]:
            winner = level
    return winner


@inner
def _vote(
    slots: Ints,
    start: int,
    ends: Ints,
    has_repeats: bool,
    levels: NDArray[np.int32],
    sizes: Ints,
    cache: float,
    known: Floats,
    ballots: Ints,
) -> None:
    """Each stretch of `slots` votes for the last level of its cheapest candidate, the smallest among ties."""
    depth = len(sizes)
    tallies = np.zeros((3, depth), np.int64)
    hits, popular, tried = tallies[0], tallies[1], tallies[2]
    is_hit, rates = np.zeros(depth // LANES + 1, np.int64), np.empty(depth)
    seen = np.zeros(len(levels) * has_repeats, np.bool_)
    for level in range(depth):
        popular[level] = sizes[level] + (popular[level - 1] if level else 0)
    smallest = 0 if sizes[0] else 1
    for voter, end in enumerate(ends):
        is_hit[0] = 1 << smallest
        for slot in slots[start:end]:
            if slot >= 0 and not (has_repeats and seen[slot]):
                level = levels[slot]
                hits[level] += 1
                is_hit[level >> 6] |= 1 << (level & 63)
                if has_repeats:
                    seen[slot] = True
        start, lowest, count, total = end, np.inf, 0, 0
        # By Lemma 1, a partition that adds no requested file cannot lower the rate.
        for word in range(len(is_hit)):
            bits, is_hit[word] = is_hit[word], 0
            while bits:
                level = word * LANES + lowest_bit(bits)
                total, hits[level], size, bits = total + hits[level], 0, popular[level], bits & (bits - 1)
                is_kept = size < known.shape[0] and total < known.shape[1]
                rate = known[size, total] if is_kept else 0.0
                if rate == 0:
                    rate = coded_rate(size, total, cache) - total
                    if is_kept:
                        known[size, total] = rate
                tried[count], rates[count], lowest = level, rate, min(lowest, rate)
                count += 1
        best = 0
        while rates[best] > lowest + RATE_TOLERANCE:
            best += 1
        ballots[voter] = tried[best]
