"""Make a log's users concurrent, as the paper imagines them.

Users take the seats in order of first request. Each seat plays one request of its user in each round, and
after a round the finished seats, lowest first, take the next users. A request's turn is
`round * seats + seat`, so seating is a sort by turn, and memory holds only a number for each user.
"""

import heapq
from collections import Counter
from collections.abc import Iterable

import numpy as np
import polars as pl

from codedcache.errors import InputError
from producers.readers.ordering.external_sort import ExternalSort
from producers.readers.ordering.spill_file import SpillFile

STEP_REQUESTS = 200_000


def seated(log: ExternalSort, seats: int, spill: SpillFile) -> ExternalSort:
    """The same requests in order of `turn`, without their own times, rounds and edges."""
    turns, ordered = _Turns(seats, _requests_by_user(log.stored())), ExternalSort(spill, by="turn")
    for frame in log.frames():
        for part in frame.drop("time", "round", "edge", strict=False).iter_slices(STEP_REQUESTS):
            users = part["user"] if "user" in part.columns else part["file"].clear(len(part))
            ordered.add(part.with_columns(turn=turns.take(users)))
    ordered.finish()
    return ordered


def with_labels(frame: pl.DataFrame, seats: int) -> pl.DataFrame:
    """Name each turn's round, from 1, and its edge, which is the seat."""
    turn = pl.col("turn")
    return frame.with_columns(round=(turn // seats + 1).cast(pl.String), edge=(turn % seats).cast(pl.String))


def _requests_by_user(frames: Iterable[pl.DataFrame]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for frame in frames:
        for part in frame.iter_slices(STEP_REQUESTS) if "user" in frame.columns else ():
            for user, count in part["user"].drop_nulls().value_counts().iter_rows():
                counts[user] += count
    if not counts:
        raise InputError("--seats needs a user for each request, and the log has none: see --user-column")
    return counts


class _Turns:
    def __init__(self, seats: int, requests_by_user: Counter[str]) -> None:
        self._seats, self._unseated = seats, requests_by_user
        self._free = list(range(seats))
        """A heap of each seat's first turn that nobody has claimed."""
        self._next: dict[str, int] = {}

    def take(self, users: pl.Series) -> pl.Series:
        """The turns of the log's next requests."""
        rows = pl.DataFrame({"user": users}).with_row_index("row")
        alone = pl.when(pl.col("user").is_null()).then("row")
        groups = rows.group_by("user", alone=alone, maintain_order=True).agg("row")
        counts = groups["row"].list.len().to_numpy().astype(np.int64)
        firsts = np.array(list(map(self._first_turn, groups["user"].to_list(), counts.tolist())), np.int64)
        earlier = np.arange(len(users)) - np.repeat(counts.cumsum() - counts, counts)
        turns = np.empty(len(users), np.int64)
        turns[groups["row"].explode().to_numpy()] = np.repeat(firsts, counts) + earlier * self._seats
        return pl.Series(turns)

    def _first_turn(self, user: str | None, requests: int) -> int:
        if user is None:
            return self._claim(1)
        first = self._next[user] if user in self._next else self._claim(self._unseated.pop(user))
        self._next[user] = first + requests * self._seats
        return first

    def _claim(self, rounds: int) -> int:
        return heapq.heapreplace(self._free, self._free[0] + rounds * self._seats)
