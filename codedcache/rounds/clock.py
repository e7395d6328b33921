"""A cell's event time, kept so that a few wrong clocks among its senders cannot run away with it."""

import sys

from codedcache.compiled.arrays import State

WITNESSES = 3
"""Users who must have passed a time before a request from then is a straggler."""
MOST_STRETCHES = 4
"""Stretches that may wait ahead. One more shows that the traffic is merely sparse."""
PATIENCE_WINDOWS = 3
SMALLEST_STEP = 1.0
"""Logs often give whole seconds."""

_EVER = -sys.float_info.max


class Clock:
    """It follows the slowest sender that keeps going, since waiting loses nothing and closing early does.

    A time within a step of the clock moves it at once. Times further ahead wait, in stretches with no gap
    over a step, and any progress behind a stretch discards it. A wrong clock still ticks at the right rate,
    so a stretch that has lasted as long as its lead shows that this much time has really passed.
    """

    def __init__(self, width: float, grace: float) -> None:
        self._step = max(grace, SMALLEST_STEP)
        self._patience = PATIENCE_WINDOWS * (width + self._step)
        """The longest that a stretch must last, and how long a jump beyond that stays on trial."""
        self.now: float | None = None
        self._ahead: list[list[float]] = []
        """The first and last time of each stretch. They ascend both in time and in order of arrival."""
        self._trial = [_EVER, _EVER, _EVER]
        """The start and end of the time that an unproven jump skipped, and when the jump becomes final."""
        self._witnesses: dict[str | None, float] = {}
        """The latest users who were not behind, the newest last, with their times."""

    def show(self, time: float, user: str | None) -> float:
        """Take a request's time into account, and return the clock. It may have gone back."""
        now = self.now
        if now is None:
            now, self._trial = time, [_EVER, time, time + self._patience]
        elif time < now - self._step:
            if now < self._trial[2] and self._trial[0] < time < self._trial[1]:
                self._trial[1:] = time, time + self._patience
            elif self._is_outvoted(time, user):
                return now
            now, self._ahead = time, []
            self._witnesses.clear()
        elif time > now + self._step:
            now = self._wait(time, now)
        elif time > now:
            now = time
            self._ahead.clear()
        self._witness(time, user)
        self.now = now
        return now

    def _wait(self, time: float, now: float) -> float:
        ahead, below = self._ahead, len(self._ahead)
        while below and time < ahead[below - 1][0] - self._step:
            below -= 1
        if below and time <= ahead[below - 1][1]:
            # A clock that stands still must not discard the stretches above it for ever.
            return now
        del ahead[below:]
        if below and time <= ahead[-1][1] + self._step:
            ahead[-1][1] = time
        else:
            ahead.append([time, time])
        first, last = ahead[-1]
        if last - first >= min(first - now, self._patience):
            ahead.clear()
        elif len(ahead) > MOST_STRETCHES:
            first, last = ahead.pop(0)
        else:
            return now
        if last - first < first - now:
            self._trial[1] = first
            if last >= self._trial[2]:
                self._trial = [now, first, last + self._patience]
        return last

    def _witness(self, time: float, user: str | None) -> None:
        witnesses = self._witnesses
        witnesses.pop(user, None)
        witnesses[user] = time
        if len(witnesses) > WITNESSES:
            del witnesses[next(iter(witnesses))]

    def _is_outvoted(self, time: float, user: str | None) -> bool:
        """Whether its own user has been further, or enough others. Nameless requests count as one user."""
        passed = [name for name, reached in self._witnesses.items() if reached > time]
        return user in passed or len(passed) == WITNESSES

    def state(self) -> State:
        return {
            "now": self.now,
            "ahead": [list(stretch) for stretch in self._ahead],
            "trial": list(self._trial),
            "witnesses": [list(witness) for witness in self._witnesses.items()],
        }

    def restore(self, state: State) -> None:
        self.now, self._ahead = state["now"], state["ahead"]
        self._trial, self._witnesses = state["trial"] or [_EVER] * 3, dict(state["witnesses"])
