"""A cell's whole history in a bounded number of points, for the live page."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import orjson

from codedcache.compiled.arrays import State
from codedcache.records import Row, TierShare
from codedcache.regret.totals import Totals
from codedcache.rows import Rows

MOST_POINTS = 256
SHOWN_LEVELS = 12
_BY_POLICY = ("totals", "regret", "rooms")
_REFERENCE = ("rounds", "no_cache_rate", "oracle_rate", "oracle_popular")


def leading_levels(sizes: Sequence[int]) -> list[int]:
    """The sizes of TopRank's first partitions, and then the sum of all the others, if there are any."""
    return [*sizes[:SHOWN_LEVELS], *([sum(sizes[SHOWN_LEVELS:])] if sizes[SHOWN_LEVELS:] else [])]


def _packed(point: object) -> str:
    return orjson.dumps(point).decode()


def _after(rounds: int, running: dict[str, Sequence[Any]]) -> dict[str, Any]:
    return {name: sums[rounds] for name, sums in running.items()}


class History:
    """Keeps running totals at every `stride` rounds, and doubles the stride when the points run out.

    The difference of two totals gives the mean between them, so dropping a point loses no round.
    """

    def __init__(self, policies: Sequence[str]) -> None:
        self._stride = 1
        self._points: list[str] = []
        """As JSON, which takes a third of the memory of dicts."""
        self.totals = {name: Totals() for name in policies}
        """Each from the policy's first round."""
        self.reference = Totals()
        """Of the oracle and of no cache, over all rounds. Its other sums are the first policies'."""
        self.rooms: dict[str, dict[str, float]] = {}
        """With edges, the sum of each tier's room, by policy and then by copies, as text for JSON's sake."""
        self.last_rows: Sequence[Row] = ()
        """Of the policies that are still running."""
        self.last_row: Row | None = None
        """For what the last round's rows share, even if all their policies have gone."""

    def keep(self, policies: Sequence[str]) -> None:
        """Forget the other policies, and start the new ones from nothing."""

        def kept(by_policy: dict[str, Any]) -> dict[str, Any]:
            return {name: by_policy[name] for name in policies if name in by_policy}

        self.totals = {name: self.totals.get(name) or Totals() for name in policies}
        self.rooms = kept(self.rooms)
        self.last_rows = list(kept({row["policy"]: row for row in self.last_rows}).values())
        self._points = [
            _packed(point | {part: kept(point[part]) for part in _BY_POLICY if part in point})
            for point in map(orjson.loads, self._points)
        ]

    def add(self, rows: Rows) -> None:
        columns = {policy: rows.columns(policy) for policy in rows.policies}
        reference = self.reference.running(next(iter(columns.values())))
        running = {policy: self.totals[policy].running(own) for policy, own in columns.items()}
        before, done = self.reference.rounds, 0
        while done < len(rows):
            stop = min(len(rows), done + self._stride - (before + done) % self._stride)
            for policy, own in columns.items() if rows.edges else ():
                self._add_rooms(policy, own["tiers"][done:stop])
            if (before + stop) % self._stride == 0:
                point = {
                    "round": rows.first + stop - 1,
                    "reference": _after(stop, reference),
                    "totals": {policy: _after(stop, sums) for policy, sums in running.items()},
                    "regret": {policy: own["regret"][stop - 1] for policy, own in columns.items()},
                    "partitions": leading_levels(rows.partitions_at(stop - 1)),
                }
                self._points.append(_packed(point | {"rooms": self.rooms} if self.rooms else point))
                if len(self._points) >= MOST_POINTS:
                    self._points, self._stride = self._points[1::2], self._stride * 2
            done = stop
        self.reference = Totals(**_after(done, reference))
        self.totals = {policy: Totals(**_after(done, sums)) for policy, sums in running.items()}
        self.last_rows = rows.at(done - 1)
        self.last_row = self.last_rows[0]

    def _add_rooms(self, policy: str, rounds: Sequence[Sequence[TierShare]]) -> None:
        for tier in chain.from_iterable(rounds):
            rooms, copies = self.rooms.setdefault(policy, {}), str(tier["copies"])
            rooms[copies] = rooms.get(copies, 0) + tier["room"]

    def _latest_point(self) -> dict[str, Any]:
        assert self.last_row is not None
        return {
            "round": self.last_row["round"],
            **self._sums(),
            "regret": {row["policy"]: row["regret"] for row in self.last_rows},
            "partitions": leading_levels(self.last_row["partitions"]),
        }

    def _sums(self) -> dict[str, Any]:
        totals = {name: dict(vars(totals)) for name, totals in self.totals.items()}
        rooms = {name: dict(sums) for name, sums in self.rooms.items()}
        return {"reference": dict(vars(self.reference)), "totals": totals} | (
            {"rooms": rooms} if rooms else {}
        )

    def series(self) -> Iterator[dict[str, Any]]:
        """One entry a point: means since the point before, and the regret, saving and partitions at it."""
        before, earlier_rooms = dict.fromkeys(self.totals, Totals()), dict[str, Any]()
        earlier_reference = Totals()
        latest = [self._latest_point()] if self.reference.rounds % self._stride else []
        for point in [*map(orjson.loads, self._points), *latest]:
            now = {name: Totals(**point["totals"][name]) for name in point["regret"]}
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
            reference = Totals(**point["reference"])
            means = (reference - earlier_reference).means()
            yield {
                "round": point["round"],
                "partitions": point["partitions"],
                "reference": {name: means[name] for name in _REFERENCE},
                "policies": policies,
            }
            before, earlier_rooms, earlier_reference = before | now, rooms, reference

    def state(self) -> State:
        return {
            "stride": self._stride,
            "points": list(map(orjson.Fragment, self._points)),
            **self._sums(),
            "last_rows": list(self.last_rows),
            "last_row": self.last_row,
        }

    def restore(self, state: State) -> None:
        self._stride, self.last_rows = state["stride"], state["last_rows"]
        self._points = list(map(_packed, state["points"]))
        self.totals = {name: Totals(**state["totals"][name]) for name in self.totals}
        self.reference, self.last_row = Totals(**state["reference"]), state["last_row"]
        self.rooms = state.get("rooms", {})
