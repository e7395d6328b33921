"""Cut a stream of requests into rounds by count, or by the rounds that the requests name."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, repeat
from typing import Any

from codedcache.compiled.arrays import State, Stateful
from codedcache.rounds.requests import MAX_ROUND_REQUESTS, Requests

ROUND_FULL = f"the round already holds {MAX_ROUND_REQUESTS:,} requests"


@dataclass(slots=True)
class Cut:
    """What came of adding requests: the rounds that closed, and the requests that were refused."""

    rounds: list[Requests] = field(default_factory=list)
    refused: list[tuple[int, str]] = field(default_factory=list)
    """The place of each refused request among those added, and the reason."""


class Cutter(Stateful):
    def __init__(self, carried: Sequence[str]) -> None:
        """The closed rounds have the files and the `carried` columns."""
        self._columns = ("files", *carried)

    @abstractmethod
    def add(self, requests: Requests) -> Cut: ...

    @abstractmethod
    def flush(self, *, idle: bool = False) -> list[Requests]:
        """Close whatever is open. `idle` means that its time is over, not that somebody asked."""

    @abstractmethod
    def closing_time(self, times: Sequence[float]) -> float:
        """When the round with these times closed."""

    @property
    @abstractmethod
    def pending(self) -> int:
        """Requests in rounds that are still open."""


class CountCutter(Cutter):
    """A change of label closes a round, whatever its size. Requests with no label go `users` to a round."""

    def __init__(self, users: int, carried: Sequence[str] = ("users",)) -> None:
        super().__init__(carried)
        self._size = users
        self._label: str | None = None
        self._open: dict[str, list[Any]] = {name: [] for name in self._columns}

    @property
    def pending(self) -> int:
        return len(self._open["files"])

    def closing_time(self, times: Sequence[float]) -> float:
        return max(times)

    def add(self, requests: Requests) -> Cut:
        cut = Cut()
        runs: list[tuple[str | None, int]] = [(None, len(requests))]
        if requests.rounds is not None:
            runs = [(label, len(list(run))) for label, run in groupby(requests.rounds)]
        start = 0
        for label, length in runs:
            if length and label != self._label:
                cut.rounds += self.flush()
                self._label = label
            stop = start + length
            if label is None:
                self._add_counted(requests, start, stop, cut)
            else:
                fitting = min(stop, start + MAX_ROUND_REQUESTS - self.pending)
                self._hold(requests, start, fitting)
                cut.refused += zip(range(fitting, stop), repeat(ROUND_FULL))
            start = stop
        return cut

    def _add_counted(self, requests: Requests, start: int, stop: int, cut: Cut) -> None:
        size = self._size
        if self.pending and stop - start >= size - self.pending:
            filled = start + size - self.pending
            self._hold(requests, start, filled)
            cut.rounds += self.flush()
            start = filled
        rest = stop - (stop - start) % size
        firsts = range(start, rest, size)
        rounds = [Requests(requests.files[first : first + size]) for first in firsts]
        for name in self._columns[1:]:
            column = getattr(requests, name)
            for closed, first in zip(rounds, firsts, strict=True) if column is not None else ():
                setattr(closed, name, column[first : first + size])
        cut.rounds += rounds
        self._hold(requests, rest, stop)

    def _hold(self, requests: Requests, start: int, stop: int) -> None:
        for name, held in self._open.items():
            column = getattr(requests, name)
            held += repeat(None, stop - start) if column is None else column[start:stop]

    def flush(self, *, idle: bool = False) -> list[Requests]:
        if not self.pending:
            return []
        closed, self._open = self._open, {name: [] for name in self._columns}
        return [Requests(**closed)]

    def state(self) -> State:
        return {"label": self._label, **{name: list(held) for name, held in self._open.items()}}

    def restore(self, state: State) -> None:
        self._label, self._open = state["label"], {name: state[name] for name in self._columns}
