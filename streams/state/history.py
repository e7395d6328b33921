"""A cell's whole history in a bounded number of points, for the live page."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from itertools import chain
from typing import Any

import numpy as np
import orjson

from codedcache.compiled.arrays import Floats, State
from codedcache.records import Row
from codedcache.regret.totals import Totals
from codedcache.rows import Rows

MOST_POINTS = 256
SHOWN_LEVELS = 12
_REFERENCE = ("rounds", "no_cache_rate", "oracle_rate", "oracle_popular")

_Running = dict[str, Sequence[Any]]


def leading_levels(sizes: Sequence[int]) -> list[int]:
    """The sizes of TopRank's first partitions, and then the sum of all the others, if there are any."""
    return [*sizes[:SHOWN_LEVELS], *([sum(sizes[SHOWN_LEVELS:])] if sizes[SHOWN_LEVELS:] else [])]


def _padded(sizes: Sequence[int]) -> list[int]:
    return (leading_levels(sizes) + [0] * (SHOWN_LEVELS + 1))[: SHOWN_LEVELS + 1]


def _last(running: _Running) -> Totals:
    return Totals(*[sums[-1] for sums in running.values()])


def _with_columns(points: Floats | None, columns: Sequence[Sequence[float]]) -> Floats:
    more = np.array(columns, np.float64).T
    return more.copy() if points is None else np.concatenate([points, more])


class History:
    """Keeps running totals at every `stride` rounds, and doubles the stride when the points run out.

    The difference of two totals gives the mean between them, so dropping a point loses no round.
    """

    def __init__(self, policies: Sequence[str]) -> None:
        self._stride = 1
        self._points: Floats = np.empty((0, 1 + len(_REFERENCE) + SHOWN_LEVELS + 1))
        """For each point: its round, the reference's sums and the leading levels. Never changed in place."""
        self._policy_points: dict[str, Floats] = {}
        """A policy's totals and regret at the last points, as many as it has been running for."""
        self._room_points: list[str] = []
        """With edges, `rooms` at each point. As JSON it takes a third of the memory."""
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
        self._policy_points = kept(self._policy_points)
        self._room_points = [orjson.dumps(kept(orjson.loads(rooms))).decode() for rooms in self._room_points]

    def add(self, rows: Rows) -> None:
        columns = {policy: rows.columns(policy) for policy in rows.policies}
        reference = self.reference.running(next(iter(columns.values())))
        running = {policy: self.totals[policy].running(own) for policy, own in columns.items()}
        done = 0
        while stops := self._next_stops(done, len(rows)):
            self._add_points(rows, stops, reference, running)
            for stop in stops if rows.edges else ():
                self._add_rooms(rows, done, stop)
                self._room_points.append(orjson.dumps(self.rooms).decode())
                done = stop
            done = stops[-1]
            if len(self._points) == MOST_POINTS:
                self._thin()
        self._add_rooms(rows, done, len(rows))
        self.reference = _last(reference)
        self.totals = {policy: _last(sums) for policy, sums in running.items()}
        self.last_rows = rows.at(len(rows) - 1)
        self.last_row = self.last_rows[0]

    def _next_stops(self, done: int, rounds: int) -> range:
        """After how many of some new rounds a point is due, for as long as the stride stays the same."""
        first = done + self._stride - (self.reference.rounds + done) % self._stride
        return range(first, rounds + 1, self._stride)[: MOST_POINTS - len(self._points)]

    def _add_points(
        self, rows: Rows, stops: range, reference: _Running, running: dict[str, _Running]
    ) -> None:
        after, at = slice(stops.start, stops.stop, stops.step), slice(stops.start - 1, stops[-1], stops.step)
        levels: Any = (
            zip(*[_padded(rows.partitions_at(stop - 1)) for stop in stops], strict=True)
            if rows.sizes
            else np.zeros((SHOWN_LEVELS + 1, len(stops)))
        )
        numbers = range(rows.first, rows.first + len(rows))[at]
        shared = [numbers, *(reference[name][after] for name in _REFERENCE), *levels]
        self._points = _with_columns(self._points, shared)
        for policy, sums in running.items():
            own = [*(column[after] for column in sums.values()), rows.policies[policy]["regret"][at]]
            self._policy_points[policy] = _with_columns(self._policy_points.get(policy), own)

    def _thin(self) -> None:
        self._points, self._room_points = self._points[1::2].copy(), self._room_points[1::2]
        self._policy_points = {
            policy: points[1 - len(points) % 2 :: 2].copy() for policy, points in self._policy_points.items()
        }
        self._stride *= 2

    def _add_rooms(self, rows: Rows, start: int, stop: int) -> None:
        for policy, own in rows.policies.items():
            for tier in chain.from_iterable(own["tiers"][start:stop]):
                rooms, copies = self.rooms.setdefault(policy, {}), str(tier["copies"])
                rooms[copies] = rooms.get(copies, 0) + tier["room"]

    def _moments(self) -> Iterator[tuple[list[float], dict[str, list[float]], dict[str, Any]]]:
        """Each point and then the present: what is shared, each policy's own, and the rooms."""
        for place, shared in enumerate(self._points.tolist(), -len(self._points)):
            own = {
                name: points[place].tolist()
                for name, points in self._policy_points.items()
                if -place <= len(points)
            }
            yield shared, own, orjson.loads(self._room_points[place]) if self._room_points else {}
        if (last := self.last_row) is not None and self.reference.rounds % self._stride:
            sums = (getattr(self.reference, name) for name in _REFERENCE)
            own = {
                row["policy"]: [*astuple(self.totals[row["policy"]]), row["regret"]] for row in self.last_rows
            }
            yield [last["round"], *sums, *leading_levels(last["partitions"])], own, self.rooms

    def series(self) -> Iterator[dict[str, Any]]:
        """One entry a point: means since the point before, and the regret, saving and partitions at it."""
        before, earlier_rooms = dict.fromkeys(self.totals, Totals()), dict[str, Any]()
        earlier_reference = Totals()
        for (number, rounds, *shared), own, rooms in self._moments():
            policies = {}
            for name, (own_rounds, *sums, regret) in own.items():
                totals, earlier = Totals(int(own_rounds), *sums), earlier_rooms.get(name, {})
                since, before[name] = totals - before[name], totals
                policies[name] = since.line(name, regret) | {
                    "saving_so_far": totals.saving(totals.layered_rate),
                    "rooms": {
                        copies: (room - earlier.get(copies, 0)) / since.rounds
                        for copies, room in rooms.get(name, {}).items()
                    },
                }
            reference = Totals(int(rounds), *shared[: len(_REFERENCE) - 1])
            means = (reference - earlier_reference).means()
            yield {
                "round": int(number),
                "partitions": [int(size) for size in shared[len(_REFERENCE) - 1 :] if size],
                "reference": {name: means[name] for name in _REFERENCE},
                "policies": policies,
            }
            earlier_rooms, earlier_reference = rooms, reference

    def state(self) -> State:
        return {
            "stride": self._stride,
            "points": self._points,
            "policy_points": dict(self._policy_points),
            "room_points": list(self._room_points),
            "reference": dict(vars(self.reference)),
            "totals": {name: dict(vars(totals)) for name, totals in self.totals.items()},
            "rooms": {name: dict(sums) for name, sums in self.rooms.items()},
            "last_rows": list(self.last_rows),
            "last_row": self.last_row,
        }

    def restore(self, state: State) -> None:
        self._stride, self._points = state["stride"], state["points"]
        self._policy_points, self._room_points = state["policy_points"], state["room_points"]
        self.totals = {name: Totals(**state["totals"][name]) for name in self.totals}
        self.reference, self.rooms = Totals(**state["reference"]), state["rooms"]
        self.last_rows, self.last_row = state["last_rows"], state["last_row"]
