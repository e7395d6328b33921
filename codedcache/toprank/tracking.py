"""Which files TopRank tracks, when there are more than `max_tracked`."""

import numpy as np

from codedcache.compiled.arrays import Floats, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.rounds.round import Round
from codedcache.settings import Settings
from codedcache.toprank.algorithm import TopRank

REQUESTS_PER_SLOT_BETWEEN_REVIEWS = 2
COOLING_PER_REVIEW = 0.98
ADMISSION_RATIO = 1.5
"""A file must be this much hotter than the one it displaces, or near-equals would swap for ever."""


class Ranking:
    """TopRank's partitions of the known files.

    Up to `max_tracked` files it is Algorithm 1 exactly, and a file's slot is its number. Later files wait in
    the tail, which no group includes. At fixed intervals of requests, the hottest of them replace the coldest
    tracked files, each entering the partition that its recent demand ranks it in.
    """

    def __init__(self, settings: Settings) -> None:
        self._limit = settings.max_tracked
        self._toprank = TopRank(settings.delta, settings.max_tracked)
        self._known = 0
        self._heat: Floats = np.zeros(0)
        self._requests_since_review = 0
        self.slot_of: Ints = np.zeros(0, np.int64)
        """The slot of each file, or -1 in the tail."""
        self.file_in: Ints = np.zeros(0, np.int64)
        """The file in each slot."""
        self._meet(len(settings.catalog))
        self._count_partitions()

    @property
    def levels(self) -> Ints:
        """The partition of each slot. The order is meaningful, but a number may be skipped."""
        return self._toprank.levels

    @property
    def tail(self) -> int:
        return self._known - len(self.file_in)

    def learn(self, round_: Round) -> None:
        if round_.known > self._known:
            self._meet(round_.known)
        if len(round_.recycled):
            self._forget(round_.recycled)
        slots, counts, steps = _tracked_part(round_.files, round_.counts, self.slot_of, self._heat)
        self._toprank.play(slots, counts, steps)
        self._requests_since_review += len(round_.requested)
        if self._requests_since_review >= REQUESTS_PER_SLOT_BETWEEN_REVIEWS * self._limit:
            self._requests_since_review = 0
            if self.tail:
                self._review()
            self._heat *= COOLING_PER_REVIEW
        self._count_partitions()

    def relist(self, known: int) -> None:
        """Files that a new catalog adds start as if they had been listed, and never requested, all along."""
        self._meet(known)
        self._count_partitions()

    def _count_partitions(self) -> None:
        self.sizes = self._toprank.partition_sizes()
        """The tracked files at each level."""
        self.partitions: list[int] = list(filter(None, self.sizes.tolist()))
        """The size of each partition, best first."""

    def _meet(self, known: int) -> None:
        self._known = known
        self._heat = grown(self._heat, known)
        self.slot_of = grown(self.slot_of, known, -1)
        tracked = min(known, self._limit)
        if tracked > len(self.file_in):
            self.file_in = np.arange(tracked)
            self.slot_of[:tracked] = self.file_in
            self._toprank.grow(tracked)

    def _forget(self, files: Ints) -> None:
        self._heat[files] = 0
        slots = self.slot_of[files]
        slots = slots[slots >= 0]
        if len(slots):
            self._toprank.seat(slots, np.full(len(slots), self.levels.max()))

    def _review(self) -> None:
        tracked_heat = self._heat[self.file_in]
        coldest = np.argsort(tracked_heat, kind="stable")
        bars = ADMISSION_RATIO * tracked_heat[coldest] + 1
        waiting = np.flatnonzero((self.slot_of[: self._known] < 0) & (self._heat[: self._known] > bars[0]))
        hottest = waiting[np.argsort(-self._heat[waiting], kind="stable")][: self._limit]
        admitted = hottest[self._heat[hottest] > bars[: len(hottest)]]
        if not len(admitted):
            return
        colder = np.searchsorted(tracked_heat[coldest], self._heat[admitted])
        levels = np.sort(self.levels[: self._limit])[self._limit - colder]
        slots = coldest[: len(admitted)]
        self.slot_of[self.file_in[slots]] = -1
        self.slot_of[admitted], self.file_in[slots] = slots, admitted
        self._toprank.seat(slots, levels)

    def state(self) -> State:
        return {
            "toprank": self._toprank.state(),
            "heat": self._heat[: self._known].copy(),
            "file_in": self.file_in.copy(),
            "requests_since_review": self._requests_since_review,
        }

    def restore(self, state: State) -> None:
        self._toprank.restore(state["toprank"])
        self._heat, self.file_in = state["heat"], state["file_in"]
        self._known = len(self._heat)
        self._requests_since_review = state["requests_since_review"]
        self.slot_of = np.full(self._known, -1, np.int64)
        self.slot_of[self.file_in] = np.arange(len(self.file_in))
        self._count_partitions()


@kernel
def _tracked_part(files: Ints, counts: Ints, slot_of: Ints, heat: Floats) -> tuple[Ints, Ints, int]:
    """Warm every requested file. Return the slots and counts of the tracked ones, and the highest count."""
    slots, kept_counts = np.empty_like(files), np.empty_like(counts)
    kept = steps = 0
    for place in range(len(files)):
        file = files[place]
        heat[file] += counts[place]
        if slot_of[file] >= 0:
            slots[kept], kept_counts[kept] = slot_of[file], counts[place]
            steps = max(steps, counts[place])
            kept += 1
    return slots[:kept], kept_counts[:kept], steps
