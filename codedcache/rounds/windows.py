"""Cut a stream of requests into rounds by event time."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

from codedcache.compiled.arrays import State
from codedcache.errors import InputError
from codedcache.rounds.cutting import ROUND_FULL, Cut, Cutter
from codedcache.rounds.requests import MAX_ROUND_REQUESTS, Requests

LATE = "late: its window has closed"
TOO_MANY_WINDOWS = "too many windows are open: its time is far from the other requests'"

WITNESSES = 3
STRAY_WINDOWS = 1000


class WindowCutter(Cutter):
    """Window n holds the times from n * width up to (n + 1) * width. An empty window makes no round.

    A window closes once the clock is `grace` past its end; requests for it are then refused as late.
    The clock is the highest time that can be believed. A step of up to one window and its grace is believed
    at once. A longer jump is believed only when three different times in a row have made it, so a lone wild
    timestamp waits in a window of its own and disturbs no other.
    """

    def __init__(self, width: float, grace: float, carried: Sequence[str] = ("users",)) -> None:
        super().__init__(carried)
        self._width, self._grace = width, grace
        self._most_windows = int(grace // width) + STRAY_WINDOWS
        self._clock: float | None = None
        self._first_open: float | None = None
        self._jumps: list[float] = []
        self._open: dict[float, list[tuple[Any, ...]]] = {}
        """For each window, its requests, each with a value for every column."""

    @property
    def pending(self) -> int:
        return sum(map(len, self._open.values()))

    def closing_time(self, times: Sequence[float]) -> float:
        return (times[0] // self._width + 1) * self._width + self._grace

    def add(self, requests: Requests) -> Cut:
        if requests.times is None:
            raise InputError("--window needs a time for each request, and these have none")
        cut = Cut()
        columns = (getattr(requests, name) for name in self._columns)
        rows = zip(*(repeat(None) if column is None else column for column in columns), strict=False)
        for place, (request, time) in enumerate(zip(rows, requests.times, strict=False)):
            refusal = self._hold(request, time // self._width)
            if refusal:
                cut.refused.append((place, refusal))
            if self._advance(time):
                assert self._clock is not None
                cut.rounds += self._close_before((self._clock - self._grace) // self._width)
        return cut

    def _hold(self, request: tuple[Any, ...], window: float) -> str | None:
        if window not in self._open:
            if self._first_open is not None and window < self._first_open:
                return LATE
            near = self._clock is not None and window * self._width <= self._clock + self._width + self._grace
            if len(self._open) >= self._most_windows and not near:
                return TOO_MANY_WINDOWS
            self._open[window] = []
        if len(self._open[window]) >= MAX_ROUND_REQUESTS:
            return ROUND_FULL
        self._open[window].append(request)
        return None

    def _advance(self, time: float) -> bool:
        """Show the clock a time. Return whether it moved."""
        if self._clock is not None and time <= self._clock + self._width + self._grace:
            self._jumps.clear()
            if time <= self._clock:
                return False
            self._clock = time
            return True
        if self._clock is None or time not in self._jumps:
            self._jumps = [*self._jumps[1 - WITNESSES :], time]
        if len(self._jumps) < WITNESSES or (self._clock is not None and min(self._jumps) <= self._clock):
            return False
        self._clock = min(self._jumps)
        return True

    def _close_before(self, first_open: float) -> list[Requests]:
        if self._first_open is not None and first_open <= self._first_open:
            return []
        self._first_open = first_open
        return [self._close(window) for window in sorted(self._open) if window < first_open]

    def _close(self, window: float) -> Requests:
        return Requests(**dict(zip(self._columns, _transposed(self._open.pop(window)), strict=True)))

    def flush(self, *, idle: bool = False) -> list[Requests]:
        closed = [self._close(window) for window in sorted(self._open)]
        if idle and self._clock is not None:
            self._close_before(self._clock // self._width + 1)
        return closed

    def state(self) -> State:
        return {
            "clock": self._clock,
            "first_open": self._first_open,
            "jumps": list(self._jumps),
            "open": [[window, *_transposed(held)] for window, held in self._open.items()],
        }

    def restore(self, state: State) -> None:
        self._clock, self._first_open, self._jumps = state["clock"], state["first_open"], state["jumps"]
        self._open = {window: list(zip(*columns, strict=True)) for window, *columns in state["open"]}


def _transposed(requests: list[tuple[Any, ...]]) -> list[list[Any]]:
    return list(map(list, zip(*requests, strict=True)))
