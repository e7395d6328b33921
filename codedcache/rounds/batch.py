"""Many closed rounds as columns of integers, which is how the kernels take them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from codedcache.compiled.arrays import Ids, Ints
from codedcache.compiled.kernels import inlined
from codedcache.requests.columns import Coded
from codedcache.rounds.demand import Demand, Demands
from codedcache.rounds.round import Round

REQUESTS, FILES, WISHES, ARRIVED, RECYCLED, KNOWN, USERS = range(7)
"""The columns of `marks`. Row r says where round r starts in five kinds of array, and row r + 1 where it
ends. Row r + 1 also has the files known after it, and its distinct users."""
MARKS = 7


class Table(NamedTuple):
    """The fields of `Round`, end to end. A part of a batch shares all but `marks` with the whole."""

    marks: Ints
    requested: Ints
    files: Ints
    counts: Ints
    wishers: Ints
    wished: Ints
    arrived: Ints
    recycled: Ints


@inlined
def of_round(values: Ints, marks: Ints, kind: int, round_: int) -> Ints:
    return values[marks[round_, kind] : marks[round_ + 1, kind]]


@dataclass(slots=True)
class Rounds:
    """Several readers share a batch, so none may change it."""

    first: int
    """The number of the first round."""
    table: Table
    arrived_ids: Ids
    requesters: Coded | None
    demands: Demands | None = None
    introduced: dict[str, int] | None = None
    """Known files that count as newcomers too, for a policy that has just joined."""

    def __len__(self) -> int:
        return len(self.table.marks) - 1

    def part(self, start: int, stop: int) -> "Rounds":
        if start == 0 and stop >= len(self):
            return self
        table = Table(self.table.marks[start : stop + 1], *self.table[1:])
        return replace(self, first=self.first + start, table=table)

    @property
    def known(self) -> int:
        """After the last round."""
        return int(self.table.marks[-1, KNOWN])

    def amounts(self, kind: int) -> list[int]:
        """How many of that kind each round has."""
        marks = self.table.marks[:, kind]
        amounts: list[int] = (marks[1:] - marks[:-1]).tolist()
        return amounts

    def __iter__(self) -> Iterator[Round]:
        table, marks = self.table, self.table.marks.tolist()
        for place, (before, after) in enumerate(pairwise(marks)):
            requests, files, wishes, arrived, recycled = map(slice, before[:KNOWN], after)
            newcomers = dict(self.introduced or ())
            if arrived.start < arrived.stop:
                newcomers.update(zip(self.arrived_ids[arrived], table.arrived[arrived].tolist(), strict=True))
            yield Round(
                self.first + place,
                table.requested[requests],
                None if self.requesters is None else self.requesters[requests].tolist(),
                table.files[files],
                table.counts[files],
                after[USERS],
                (table.wishers[wishes], table.wished[wishes]) if wishes.start < wishes.stop else None,
                after[KNOWN],
                newcomers,
                table.recycled[recycled],
                None if self.demands is None else _demand(self.demands, files, requests),
            )


def _demand(demands: Demands, files: slice, requests: slice) -> Demand:
    ordered, sizes, wanting, sole, edges, totals = demands
    return Demand(
        ordered[files], sizes[files], wanting[files], sole[files], edges[requests], int(totals[files.start])
    )
