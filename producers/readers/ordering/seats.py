"""Make a log's users concurrent, as the paper imagines them.

Users take the seats in order of first request. Each seat plays one request of its user in each round, and
after a round the finished seats, lowest first, take the next users. A request's turn is
`round * seats + seat`, so seating is a sort by turn, and memory holds only a few numbers for each user.
"""

import heapq
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from codedcache.errors import InputError
from producers.readers.ordering.external_sort import ExternalSort
from producers.readers.ordering.spill_file import SpillFile

STEP_REQUESTS = 250_000
"""Each step looks through all the users, so it should not be small."""

_UNSEATED = -1


def seated(log: ExternalSort, seats: int, spill: SpillFile) -> ExternalSort:
    """The same requests in order of `turn`, without their own times, rounds and edges."""
    turns, ordered = _Turns(seats, _requests_by_user(log.stored())), ExternalSort(spill, by="turn")
    for step in _steps(log.frames()):
        ordered.add(step.with_columns(turn=turns.take(step.select("user"))))
    ordered.finish()
    return ordered


def with_labels(frame: pl.DataFrame, seats: int) -> pl.DataFrame:
    """Name each turn's round, from 1, and its edge, which is the seat."""
    turn = pl.col("turn")
    return frame.with_columns(round=(turn // seats + 1).cast(pl.String), edge=(turn % seats).cast(pl.String))


def _steps(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Frames of about STEP_REQUESTS rows, which all have the column `user`."""
    held = empty = pl.DataFrame(schema={"user": pl.String})
    for frame in frames:
        for part in frame.drop("time", "round", "edge", strict=False).iter_slices(STEP_REQUESTS):
            held = pl.concat([held, part], how="diagonal")
            if len(held) >= STEP_REQUESTS:
                yield held
                held = empty
    if len(held):
        yield held


def _requests_by_user(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    counts: list[pl.DataFrame] = []
    for step in _steps(frames):
        counts.append(step.drop_nulls("user").group_by("user").agg(requests=pl.len().cast(pl.Int64)))
        # Summing only when the rows have doubled keeps the work linear.
        if sum(map(len, counts)) > 2 * len(counts[0]):
            counts = [pl.concat(counts).group_by("user").sum()]
    if not any(map(len, counts)):
        raise InputError("--seats needs a user for each request, and the log has none: see --user-column")
    return pl.concat(counts).group_by("user").sum()


class _Turns:
    """Users are numbered from 1. Number 0 stands for a request with no user, which always arrives anew."""

    def __init__(self, seats: int, users: pl.DataFrame) -> None:
        self._seats, self._numbers = seats, users.select("user").with_row_index("number", 1)
        self._requests = np.concatenate([[1], users["requests"].to_numpy()])
        self._next_turn = np.full(len(self._requests), _UNSEATED)
        self._free = list(range(seats))
        """A heap of each seat's first turn that nobody has claimed."""

    def take(self, users: pl.DataFrame) -> pl.Series:
        """The turns of the log's next requests."""
        rows = users.join(self._numbers, "user", "left", maintain_order="left").select("number").fill_null(0)
        numbers = rows["number"].to_numpy()
        earlier = rows.select(pl.int_range(pl.len()).over("number")).to_series().to_numpy()
        named = numbers > 0
        arrivals = np.flatnonzero(~named | ((earlier == 0) & (self._next_turn[numbers] == _UNSEATED)))
        claimed = list(map(self._claim, self._requests[numbers[arrivals]].tolist()))
        self._next_turn[numbers[arrivals]] = claimed
        turns = self._next_turn[numbers] + earlier * self._seats
        turns[arrivals] = claimed
        np.add.at(self._next_turn, numbers, self._seats)
        return pl.Series(turns)

    def _claim(self, rounds: int) -> int:
        return heapq.heapreplace(self._free, self._free[0] + rounds * self._seats)
