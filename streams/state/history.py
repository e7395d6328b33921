"""A cell's whole history in a bounded number of points, for the live page."""

import copy
from collections.abc import Sequence
from typing import Any

from codedcache.compiled.arrays import State
from codedcache.records import Row
from codedcache.regret.summary import POLICY_COSTS, add_policy_costs

MOST_POINTS = 256
SHOWN_LEVELS = 12


def leading_levels(sizes: Sequence[int]) -> list[int]:
    """The first partitions' sizes, and then the sum of all the others, if there are any."""
    return [*sizes[:SHOWN_LEVELS], *([sum(sizes[SHOWN_LEVELS:])] if sizes[SHOWN_LEVELS:] else [])]


class History:
    """Keeps running totals at every `stride` rounds, and doubles the stride when the points run out.

    The difference of two totals gives the mean between them, so dropping a point loses no round.
    """

    def __init__(self, policies: int) -> None:
        self._stride = 1
        self._points: list[dict[str, Any]] = []
        # Distinct files, oracle rate and oracle group; then each policy's POLICY_COSTS.
        self.totals = [[0.0] * 3] + [[0.0] * len(POLICY_COSTS) for _ in range(policies)]
        self.last_rows: Sequence[Row] = ()

    def add(self, rows: Sequence[Row]) -> None:
        first, shared = rows[0], self.totals[0]
        shared[0] += first["distinct"]
        shared[1] += first["oracle_rate"]
        shared[2] += first["oracle_popular"]
        add_policy_costs(self.totals[1:], rows)
        self.last_rows = rows
        if first["round"] % self._stride == 0:
            self._points.append(self._point())
            if len(self._points) >= MOST_POINTS:
                self._points, self._stride = self._points[1::2], self._stride * 2

    def _point(self) -> dict[str, Any]:
        return {
            "round": self.last_rows[0]["round"],
            "totals": [list(totals) for totals in self.totals],
            "regret": [row["regret"] for row in self.last_rows],
            "partitions": leading_levels(self.last_rows[0]["partitions"]),
        }

    def series(self) -> list[dict[str, Any]]:
        """One entry a point: means since the point before, and the regret and partitions at it."""
        unfinished = bool(self.last_rows) and self.last_rows[0]["round"] % self._stride
        entries = []
        before = {"round": 0, "totals": [[0.0] * len(totals) for totals in self.totals]}
        for point in self._points + ([self._point()] if unfinished else []):
            entries.append(self._entry(before, point))
            before = point
        return entries

    def _entry(self, before: dict[str, Any], point: dict[str, Any]) -> dict[str, Any]:
        rounds = point["round"] - before["round"]
        shared, *policies = (
            [(now - then) / rounds for now, then in zip(totals, earlier, strict=True)]
            for totals, earlier in zip(point["totals"], before["totals"], strict=True)
        )
        return {
            "round": point["round"],
            **dict(zip(("distinct", "oracle_rate", "oracle_popular"), shared, strict=True)),
            "partitions": point["partitions"],
            "policies": {
                row["policy"]: dict(zip(POLICY_COSTS, means, strict=True)) | {"regret": regret}
                for row, means, regret in zip(self.last_rows, policies, point["regret"], strict=True)
            },
        }

    def state(self) -> State:
        return {
            "stride": self._stride,
            "points": list(self._points),
            "totals": copy.deepcopy(self.totals),
            "last_rows": list(self.last_rows),
        }

    def restore(self, state: State) -> None:
        self._stride, self._points = state["stride"], state["points"]
        self.totals, self.last_rows = state["totals"], state["last_rows"]
