"""Cut a stream of requests into rounds by event time."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

from codedcache.compiled.arrays import State
from codedcache.errors import InputError
from codedcache.requests.batch import MAX_ROUND_REQUESTS, Requests
from codedcache.requests.columns import as_list
from codedcache.rounds.clock import PATIENCE_WINDOWS, Clock
from codedcache.rounds.cutting import ROUND_FULL, Cut, Cutter

LATE = "late: its window has closed"

SPARE_WINDOWS = 12
"""Windows that may be open beyond those that the grace needs. Past that, the quietest becomes a round."""


class WindowCutter(Cutter):
    """Window n holds the times from n * width up to (n + 1) * width. An empty window makes no round.

    A window closes once the clock is `grace` past its end; requests for it are then refused as late.
    A window that is played early, for want of room or on a flush, makes no request late.
    """

    def __init__(self, width: float, grace: float, carried: Sequence[str] = ("users",)) -> None:
        super().__init__(carried)
        self._width, self._grace = width, grace
        self._most_windows = SPARE_WINDOWS + PATIENCE_WINDOWS * int(grace // width)
        self._clock = Clock(width, grace)
        self._first_open: float | None = None
        self._open: dict[float, list[tuple[Any, ...]]] = {}
        """For each window, its requests, each with a value for every column. The quietest is first."""

    @property
    def pending(self) -> int:
        return sum(map(len, self._open.values()))

    def closing_time(self, times: Sequence[float]) -> float:
        return (times[0] // self._width + 1) * self._width + self._grace

    def add(self, requests: Requests) -> Cut:
        if requests.times is None:
            raise InputError("--window needs a time for each request, and these have none")
        closed: list[Requests] = []
        cut = Cut(closed)
        columns = (getattr(requests, name) for name in self._columns)
        rows = zip(*(repeat(None) if column is None else as_list(column) for column in columns), strict=False)
        times, clock = as_list(requests.times), self._clock
        # No request was made after its record was written.
        shown = times if requests.stamps is None else map(min, times, requests.stamps)
        users = repeat(None) if requests.users is None else as_list(requests.users)
        for place, (request, time, seen, user) in enumerate(zip(rows, times, shown, users, strict=False)):
            before, now = clock.now, clock.show(seen, user)
            if now != before:
                if before is not None and now < before:
                    self._first_open = None
                closed += self._close_before((now - self._grace) // self._width)
            if refusal := self._hold(request, time // self._width):
                cut.refused.append((place, refusal))
            while len(self._open) > self._most_windows:
                closed.append(self._close(next(iter(self._open))))
        return cut

    def _hold(self, request: tuple[Any, ...], window: float) -> str | None:
        if self._first_open is not None and window < self._first_open:
            return LATE
        held = self._open[window] = self._open.pop(window, [])
        if len(held) >= MAX_ROUND_REQUESTS:
            return ROUND_FULL
        held.append(request)
        return None

    def _close_before(self, first_open: float) -> list[Requests]:
        if self._first_open is not None and first_open <= self._first_open:
            return []
        self._first_open = first_open
        return [self._close(window) for window in sorted(self._open) if window < first_open]

    def _close(self, window: float) -> Requests:
        return Requests(**dict(zip(self._columns, _transposed(self._open.pop(window)), strict=True)))

    def flush(self, *, idle: bool = False) -> list[Requests]:
        closed = [self._close(window) for window in sorted(self._open)]
        if idle and self._clock.now is not None:
            self._close_before(self._clock.now // self._width + 1)
        return closed

    def state(self) -> State:
        return {
            "clock": self._clock.state(),
            "first_open": self._first_open,
            "open": [[window, *_transposed(held)] for window, held in self._open.items()],
        }

    def restore(self, state: State) -> None:
        self._clock.restore(state["clock"])
        self._first_open = state["first_open"]
        self._open = {window: list(zip(*columns, strict=True)) for window, *columns in state["open"]}


def _transposed(requests: list[tuple[Any, ...]]) -> list[list[Any]]:
    return list(map(list, zip(*requests, strict=True)))
