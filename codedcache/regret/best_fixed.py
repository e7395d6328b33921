"""The best fixed group: the one prefix of the popularity order with the lowest total rate in hindsight."""

from collections.abc import Iterable

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import kernel
from codedcache.schemes.paper.formula import RATE_TOLERANCE, coded_rate

BATCHED_DISTINCT = 512
"""Rounds with more distinct files than this are cheaper to price on their own."""
BATCHED_ROUNDS = 4096


class FixedGroups:
    """The total rate of every prefix, in memory that does not grow with the rounds."""

    def __init__(self, files: int, cache: float) -> None:
        self._cache = float(cache)
        self._totals: Floats = np.zeros(files + 1)
        self._waiting: list[Ints] = []

    def add(self, ranks: Ints) -> None:
        """Count a round, given the ascending ranks of its distinct files."""
        if len(ranks) > BATCHED_DISTINCT:
            _add_round(ranks, self._cache, self._totals)
            return
        self._waiting.append(ranks)
        if len(self._waiting) == BATCHED_ROUNDS:
            self.totals()

    def totals(self) -> Floats:
        """The total rate so far, by the size of the prefix."""
        if self._waiting:
            ends = np.cumsum([len(ranks) for ranks in self._waiting])
            _add_rounds(np.concatenate(self._waiting), ends, self._cache, self._totals)
            self._waiting = []
        return self._totals


def best_size(totals: Floats) -> int:
    return int(np.argmax(totals <= totals.min() + RATE_TOLERANCE))


def fixed_group_rates(rounds: Iterable[Ints], popular: int, cache: float) -> Floats:
    """The rate of one prefix in each round, given each round's ascending ranks."""
    rates = []
    for ranks in rounds:
        hits = int(np.searchsorted(ranks, popular, side="right"))
        rates.append(coded_rate(popular, hits, float(cache)) + (len(ranks) - hits))
    return np.array(rates)


@kernel
def _add_round(ranks: Ints, cache: float, totals: Floats) -> None:
    hits = 0
    for size in range(len(totals)):
        if hits < len(ranks) and ranks[hits] == size:
            hits += 1
        totals[size] += coded_rate(size, hits, cache) + (len(ranks) - hits)


@kernel
def _add_rounds(ranks: Ints, ends: Ints, cache: float, totals: Floats) -> None:
    """The coded term is q + q^2 + ... + q^h with q = 1 - M / N2, so rounds that reach k hits share a term."""
    last_with_rank = np.full(len(totals), -1, np.int64)
    previous, nth_hit = np.empty_like(ranks), np.empty_like(ranks)
    start = 0
    for end in ends:
        for place in range(start, end):
            if ranks[place] < len(totals):
                nth_hit[place], previous[place] = place - start, last_with_rank[ranks[place]]
                last_with_rank[ranks[place]] = place
        start = end
    rounds_reaching = np.zeros(BATCHED_DISTINCT)
    misses, most_hits = len(ranks), 0
    for size in range(len(totals)):
        place = last_with_rank[size]
        while place >= 0:
            rounds_reaching[nth_hit[place]] += 1
            misses, most_hits = misses - 1, max(most_hits, nth_hit[place] + 1)
            place = previous[place]
        coded = 0.0
        if size > cache:
            uncached = 1 - cache / size
            for hit in range(most_hits - 1, -1, -1):
                coded = (coded + rounds_reaching[hit]) * uncached
        totals[size] += coded + misses
