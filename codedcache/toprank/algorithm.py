"""Algorithm 1 of Bahadori, Shariatpanahi and Bahrak (arXiv:2603.07292): rank files into partitions."""

import math
from functools import lru_cache

import numpy as np

from codedcache.compiled.arrays import Ints, State
from codedcache.compiled.intrinsics import LANES
from codedcache.toprank.kernel import (
    LONGEST_COUNTDOWN,
    Bytes,
    Counters,
    copy_rows,
    files_by_level,
    play_round,
    read_wins,
    tabulate_wins_needed,
)

TABULATED_LOSSES = 4096


@lru_cache(maxsize=16)
def _threshold_table(delta: float) -> Ints:
    return tabulate_wins_needed(TABULATED_LOSSES, math.log(delta))


class TopRank:
    """Pairwise wins among files numbered from 0, and the partitions that follow from them.

    There is always at least one slot past the last file. Spare slots play along as files that nobody
    requests, so a newcomer finds its slot already in the state it would have had from round 1.
    """

    def __init__(self, delta: float, most_files: int) -> None:
        self._log_delta = math.log(delta)
        self._needed = _threshold_table(delta)
        self._most_files = most_files
        self.files = 0
        self._highest_due = 0
        self._allocate(LANES, np.dtype(np.uint16))
        self._gather_members()

    def _allocate(self, slots: int, counter: np.dtype[np.unsignedinteger]) -> None:
        self._due: Counters = np.zeros((slots, slots), counter)
        self._countdown: Bytes = np.zeros((slots, slots), np.uint8)
        self._started = np.zeros(slots, np.bool_)
        self._beats: Ints = np.zeros((slots, slots // LANES), np.int64)
        self.levels: Ints = np.zeros(slots, np.int64)
        """The partition of each slot, from 0."""
        self._largest_counter = int(np.iinfo(counter).max)

    def _gather_members(self) -> None:
        slots = np.arange(len(self.levels))
        # A seated file can lie deeper than its chain of superiors, and a full chain can grow below it.
        self._members: Ints = np.zeros((2 * len(slots) + 1, len(slots) // LANES), np.int64)
        np.bitwise_or.at(self._members, (self.levels, slots // LANES), 1 << (slots % LANES))
        self._sizes: Ints = np.bincount(self.levels, minlength=len(self._members))

    def grow(self, files: int) -> None:
        """Make the first `files` slots files."""
        if files >= len(self.levels):
            self._widen(_slots_for(min(max(files, len(self.levels) * 5 // 4), self._most_files)))
        self.files = files

    def _widen(self, slots: int) -> None:
        due, countdown, beats, levels = self._due, self._countdown, self._beats, self.levels
        rows = np.flatnonzero(self._started)
        self._allocate(slots, due.dtype)
        self._started[rows] = True
        copy_rows(rows, due, self._due)
        copy_rows(rows, countdown, self._countdown)
        # The top bit of a row is a spare slot's, and the shift repeats it through a word.
        self._beats[rows] = beats[rows, -1:] >> 63
        self._beats[rows, : beats.shape[1]] = beats[rows]
        self.levels[: len(levels)], self.levels[len(levels) :] = levels, levels[-1]
        self._gather_members()

    def play(self, files: Ints, counts: Ints, most_steps: int) -> None:
        """Play one round in which each of the distinct `files` was requested `counts` times."""
        # Counters start at 16 bits and widen before they could wrap. 64 bits outlast any stream.
        ceiling = self._highest_due + most_steps + LONGEST_COUNTDOWN
        if ceiling > self._largest_counter:
            self._due = self._due.astype(np.min_scalar_type(ceiling))
            self._largest_counter = int(np.iinfo(self._due.dtype).max)
        pairs = self._due, self._countdown, self._started, self._beats
        partitions = self.levels, self._members, self._sizes
        highest = play_round(files, counts, *pairs, *partitions, self._needed, self._log_delta)
        self._highest_due = max(self._highest_due, highest)

    def partition_sizes(self) -> Ints:
        """The files at each level. One level may be empty: that of the spare slots."""
        return files_by_level(self._sizes, self.levels, self.files)

    def seat(self, slots: Ints, levels: Ints) -> None:
        """Hand slots to other files, which start in the given partitions with no wins and no losses."""
        first = min(int(self._needed[0]), LONGEST_COUNTDOWN)
        self._started[slots] = False
        rows = np.flatnonzero(self._started)[:, None]
        for table in (self._due, self._countdown):
            table[slots] = 0
            table[rows, slots] = first
        seated = np.zeros(len(self.levels), np.bool_)
        seated[slots] = True
        self._beats[slots] = 0
        self._beats &= ~np.packbits(seated, bitorder="little").view("<i8")
        self.levels[slots] = levels
        self.levels[:] = np.unique(self.levels, return_inverse=True)[1]
        self._gather_members()

    def state(self) -> State:
        """A row for each file that has played. The last column stands for every unrequested file."""
        rows, columns = np.flatnonzero(self._started), self.files + 1
        beats = self._beats[rows].astype("<i8", copy=False).view(np.uint8)[:, : (columns + 7) // 8]
        beats[:, -1] &= 0xFF >> (-columns % 8)
        wins = np.empty((len(rows), columns), self._due.dtype)
        read_wins(rows, self._due, self._countdown, wins)
        return {"rows": rows, "wins": wins, "beats": beats, "levels": self.levels[:columns].copy()}

    def restore(self, state: State) -> None:
        rows, wins, levels = state["rows"], state["wins"], state["levels"]
        self.files = files = len(levels) - 1
        self._highest_due = int(wins.max(initial=0)) + 1
        slots = _slots_for(files)
        self._allocate(slots, np.promote_types(np.uint16, np.min_scalar_type(self._highest_due)))
        self.levels[:files], self.levels[files:] = levels[:files], levels[files]
        self._started[rows] = True
        for file, won, packed in zip(rows, wins, state["beats"], strict=True):
            self._due[file, :files], self._due[file, files:] = won[:files], won[files]
            # A countdown of 1 is always safe: the pair gets its true one at its next win.
            self._due[file] += 1
            self._countdown[file] = 1
            beaten = np.unpackbits(packed, count=slots, bitorder="little")
            beaten[files:] = beaten[files]
            self._beats[file] = np.packbits(beaten, bitorder="little").view("<i8")
        self._gather_members()


def _slots_for(files: int) -> int:
    # An odd number of words keeps the rows of one column out of each other's cache lines.
    return (files // LANES + 1 | 1) * LANES
