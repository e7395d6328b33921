"""A cell's whole history in a bounded number of points, for the live page."""

from collections.abc import Iterator, Sequence
from typing import Any

from codedcache.compiled.arrays import State
from codedcache.records import Row
from codedcache.regret.totals import Totals

MOST_POINTS = 256
SHOWN_LEVELS = 12


def leading_levels(sizes: Sequence[int]) -> list[int]:
    """The sizes of TopRank's first partitions, and then the sum of all the others, if there are any."""
    return [*sizes[:SHOWN_LEVELS], *([sum(sizes[SHOWN_LEVELS:])] if sizes[SHOWN_LEVELS:] else [])]


class History:
    """Keeps running totals at every `stride` rounds, and doubles the stride when the points run out.

    The difference of two totals gives the mean between them, so dropping a point loses no round.
    """

    def __init__(self, policies: Sequence[str]) -> None:
        self._stride = 1
        self._points: list[dict[str, Any]] = []
        self.totals = {name: Totals() for name in policies}
        self.rooms: dict[str, dict[str, float]] = {}
        """With edges, the sum of each tier's room, by policy and then by copies, as text for JSON's sake."""
        self.last_rows: Sequence[Row] = ()

    def add(self, rows: Sequence[Row]) -> None:
        for row in rows:
            self.totals[row["policy"]].add(row)
            for tier in row.get("tiers", ()):
                rooms, copies = self.rooms.setdefault(row["policy"], {}), str(tier["copies"])
                rooms[copies] = rooms.get(copies, 0) + tier["room"]
        self.last_rows = rows
        if rows[0]["round"] % self._stride == 0:
            self._points.append(self._point())
            if len(self._points) >= MOST_POINTS:
                self._points, self._stride = self._points[1::2], self._stride * 2

    def _point(self) -> dict[str, Any]:
        return {
            "round": self.last_rows[0]["round"],
            **self._sums(),
            "regret": {row["policy"]: row["regret"] for row in self.last_rows},
            "partitions": leading_levels(self.last_rows[0]["partitions"]),
        }

    def _sums(self) -> dict[str, Any]:
        totals = {name: dict(vars(totals)) for name, totals in self.totals.items()}
        rooms = {name: dict(sums) for name, sums in self.rooms.items()}
        return {"totals": totals, "rooms": rooms} if rooms else {"totals": totals}

    def series(self) -> Iterator[dict[str, Any]]:
        """One entry a point: means since the point before, and the regret, saving and partitions at it."""
        unfinished = bool(self.last_rows) and self.last_rows[0]["round"] % self._stride
        before, earlier_rooms = dict.fromkeys(self.totals, Totals()), dict[str, Any]()
        for point in self._points + ([self._point()] if unfinished else []):
            now = {name: Totals(**sums) for name, sums in point["totals"].items()}
            rooms, policies = point.get("rooms", {}), {}
            for name, totals in now.items():
                since, earlier = totals - before[name], earlier_rooms.get(name, {})
                policies[name] = since.line(name, point["regret"][name]) | {
                    "saving_so_far": totals.saving(totals.layered_rate),
                    "rooms": {
                        copies: (room - earlier.get(copies, 0)) / since.rounds
                        for copies, room in rooms.get(name, {}).items()
                    },
                }
            yield {"round": point["round"], "partitions": point["partitions"], "policies": policies}
            before, earlier_rooms = now, rooms

    def state(self) -> State:
        return {
            "stride": self._stride,
            "points": list(self._points),
            **self._sums(),
            "last_rows": list(self.last_rows),
        }

    def restore(self, state: State) -> None:
        self._stride, self._points, self.last_rows = state["stride"], state["points"], state["last_rows"]
        self.totals = {name: Totals(**state["totals"][name]) for name in self.totals}
        self.rooms = state.get("rooms", {})
