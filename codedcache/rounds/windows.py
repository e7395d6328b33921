"""Cut a stream of requests into rounds by event time."""

from itertools import repeat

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

    def __init__(self, width: float, grace: float) -> None:
        self._width, self._grace = width, grace
        self._most_windows = int(grace // width) + STRAY_WINDOWS
        self._clock: float | None = None
        self._first_open: float | None = None
        self._jumps: list[float] = []
        self._open: dict[float, tuple[list[str], list[str | None]]] = {}

    @property
    def pending(self) -> int:
        return sum(len(files) for files, _ in self._open.values())

    def add(self, requests: Requests) -> Cut:
        if requests.times is None:
            raise InputError("--window needs a time for each request, and these have none")
        cut = Cut()
        users = repeat(None) if requests.users is None else requests.users
        for place, (file, user, time) in enumerate(zip(requests.files, users, requests.times, strict=False)):
            refusal = self._hold(file, user, time // self._width)
            if refusal:
                cut.refused.append((place, refusal))
            if self._advance(time):
                assert self._clock is not None
                cut.rounds += self._close_before((self._clock - self._grace) // self._width)
        return cut

    def _hold(self, file: str, user: str | None, window: float) -> str | None:
        if window not in self._open:
            if self._first_open is not None and window < self._first_open:
                return LATE
            near = self._clock is not None and window * self._width <= self._clock + self._width + self._grace
            if len(self._open) >= self._most_windows and not near:
                return TOO_MANY_WINDOWS
            self._open[window] = ([], [])
        files, users = self._open[window]
        if len(files) >= MAX_ROUND_REQUESTS:
            return ROUND_FULL
        files.append(file)
        users.append(user)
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
        return [Requests(*self._open.pop(window)) for window in sorted(self._open) if window < first_open]

    def flush(self, *, idle: bool = False) -> list[Requests]:
        closed = [Requests(*self._open.pop(window)) for window in sorted(self._open)]
        if idle and self._clock is not None:
            self._close_before(self._clock // self._width + 1)
        return closed

    def state(self) -> State:
        return {
            "clock": self._clock,
            "first_open": self._first_open,
            "jumps": list(self._jumps),
            "open": [[window, list(files), list(users)] for window, (files, users) in self._open.items()],
        }

    def restore(self, state: State) -> None:
        self._clock, self._first_open, self._jumps = state["clock"], state["first_open"], state["jumps"]
        self._open = {window: (files, users) for window, files, users in state["open"]}
