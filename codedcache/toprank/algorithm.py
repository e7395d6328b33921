"""Algorithm 1 of Bahadori, Shariatpanahi and Bahrak (arXiv:2603.07292): rank files into partitions."""

import math
from functools import lru_cache

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Ints, State
from codedcache.compiled.intrinsics import LANES
from codedcache.toprank.kernel import (
    CROWDED,
    LONGEST_COUNTDOWN,
    LOW_BITS,
    Bytes,
    Counters,
    Pairs,
    Partitions,
    Standings,
    copy_rows,
    files_by_level,
    play_rounds,
    read_wins,
    tabulate_wins_needed,
)

TABULATED_LOSSES = 4096
_LARGEST = {size: 256**size - 1 for size in (2, 4, 8)}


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
        self._allocate(LANES)
        self._high: Counters = np.zeros((1, LANES), np.uint16)
        self._gather_members()

    def _allocate(self, slots: int) -> None:
        self._due: Counters = np.zeros((slots, slots), np.uint16)
        self._countdown: Bytes = np.zeros((slots, slots), np.uint8)
        self._high_row: Ints = np.zeros(slots, np.int64)
        self._started = np.zeros(slots, np.bool_)
        self._beats: Ints = np.zeros((slots, slots // LANES), np.int64)
        self.levels: Ints = np.zeros(slots, np.int64)
        """The partition of each slot, from 0."""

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
        rows, high_row = np.flatnonzero(self._started), self._high_row
        self._allocate(slots)
        self._high_row[: len(high_row)] = high_row
        self._high = np.pad(self._high, ((0, 0), (0, slots - len(levels))), "edge")
        self._started[rows] = True
        copy_rows(rows, due, self._due)
        copy_rows(rows, countdown, self._countdown)
        # The top bit of a row is a spare slot's, and the shift repeats it through a word.
        self._beats[rows] = beats[rows, -1:] >> 63
        self._beats[rows, : beats.shape[1]] = beats[rows]
        self.levels[: len(levels)], self.levels[len(levels) :] = levels, levels[-1]
        self._gather_members()

    def play(
        self, files: Ints, counts: Ints, starts: Ints, tracked: Ints, *, with_levels: bool = False
    ) -> Standings:
        """Play rounds that lie end to end. Each of their distinct `files` was requested `counts` times.

        In round r the first `tracked[r]` slots are files. `counts` is used up.
        """
        self.grow(int(tracked[-1]))
        given, files = files, files.copy()
        levels = np.empty((len(tracked), self.files * with_levels), np.int32)
        rows = np.empty(len(tracked), np.int64)
        standings, done = Standings(levels, rows, NO_FILES, np.zeros(len(starts), np.int64), tracked), 0
        while True:
            pairs = Pairs(self._due, self._countdown, self._high, self._high_row, self._started, self._beats)
            partitions = Partitions(self.levels, self._members, self._sizes)
            rule = self._needed, self._log_delta, min(_LARGEST[self._high.itemsize], 1 << 46)
            done, sizes = play_rounds(files, counts, starts, done, pairs, partitions, *rule, standings)
            standings = standings._replace(sizes=sizes)
            if done == len(tracked):
                return standings
            played = given[starts[done] : starts[done + 1]]
            self._make_room(played[[self._due[file].max() > CROWDED for file in played]])

    def _make_room(self, crowded: Ints) -> None:
        """Only the rows that need it get more bits, so a few hot files do not widen the whole table."""
        rows = crowded[self._high_row[crowded] == 0]
        self._high_row[rows] = len(self._high) + np.arange(len(rows))
        wider = np.min_scalar_type(max(int(self._high.max()) + 1, _LARGEST[2]))
        self._high = np.pad(self._high.astype(wider), ((0, len(rows)), (0, 0)))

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
        self._high[self._high_row[slots]] = self._high[:, slots] = 0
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
        wins = np.empty((len(rows), columns), np.uint16)
        read_wins(rows, self._due, self._countdown, wins)
        state = {"rows": rows, "wins": wins, "beats": beats, "levels": self.levels[:columns].copy()}
        if len(hot := rows[self._high_row[rows] > 0]):
            high = self._high[self._high_row[hot], :columns]
            # The low bits have wrapped wherever the countdown was the larger.
            state |= {"hot": hot, "high": high - (self._due[hot, :columns] < self._countdown[hot, :columns])}
        return state

    def restore(self, state: State) -> None:
        rows, wins, levels = state["rows"], state["wins"], state["levels"]
        self.files = files = len(levels) - 1
        slots = _slots_for(files)
        self._allocate(slots)
        self.levels[:files], self.levels[files:] = levels[:files], levels[files]
        self._started[rows] = True
        stored_high = dict(zip(state.get("hot", NO_FILES).tolist(), state.get("high", ()), strict=True))
        due, high = np.empty(slots, np.int64), [np.zeros(slots, np.uint16)]
        for file, won, packed in zip(rows.tolist(), wins, state["beats"], strict=True):
            due[: files + 1] = won
            if file in stored_high:
                due[: files + 1] += stored_high[file].astype(np.int64) << LOW_BITS
            due[files:] = due[files]
            # A countdown of 1 is always safe: the pair gets its true one at its next win.
            due += 1
            self._due[file], self._countdown[file] = due, 1
            if (most := int(due.max())) > CROWDED:
                self._high_row[file] = len(high)
                high.append((due >> LOW_BITS).astype(np.min_scalar_type((most >> LOW_BITS) + 1)))
            beaten = np.unpackbits(packed, count=slots, bitorder="little")
            beaten[files:] = beaten[files]
            self._beats[file] = np.packbits(beaten, bitorder="little").view("<i8")
        self._high = np.array(high)
        self._gather_members()


def _slots_for(files: int) -> int:
    # An odd number of words keeps the rows of one column out of each other's cache lines.
    return (files // LANES + 1 | 1) * LANES
