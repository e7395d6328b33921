"""Cut a stream of requests into rounds by count, or by the rounds that the requests name."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np

from codedcache.compiled.arrays import State, Stateful
from codedcache.requests.batch import MAX_ROUND_REQUESTS, Requests
from codedcache.requests.columns import Coded, as_list, coded, joined

ROUNDS_AT_ONCE = 2048
ROUND_FULL = f"the round already holds {MAX_ROUND_REQUESTS:,} requests"


@dataclass(slots=True)
class Closed(Sequence[Requests]):
    """Whole rounds, end to end."""

    requests: Requests
    starts: Sequence[int]
    """Where each round starts, and then where the last one ends."""

    @classmethod
    def of(cls, rounds: Sequence[Requests]) -> "Closed":
        if isinstance(rounds, Closed):
            return rounds
        return cls.joined([cls(one, (0, len(one))) for one in rounds])

    @classmethod
    def joined(cls, parts: Sequence["Closed"]) -> "Closed":
        if len(parts) == 1:
            return parts[0]
        columns: dict[str, Any] = {}
        for name in Requests.__slots__:
            if any(getattr(part.requests, name) is not None for part in parts):
                values = columns[name] = []
                for part in parts:
                    column = getattr(part.requests, name)
                    values += repeat(None, len(part.requests)) if column is None else as_list(column)
        starts = [0]
        for part in parts:
            starts += [starts[-1] + start for start in part.starts[1:]]
        return cls(Requests(**columns), starts)

    def pieces(self) -> Iterator["Closed"]:
        """Rows and standings take memory by the round, however few requests it has."""
        for first in range(0, len(self), ROUNDS_AT_ONCE):
            starts = self.starts[first : first + ROUNDS_AT_ONCE + 1]
            yield Closed(self.requests[starts[0] : starts[-1]], [start - starts[0] for start in starts])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, place: Any) -> Any:
        place = range(len(self))[place]
        return self.requests[self.starts[place] : self.starts[place + 1]]


@dataclass(slots=True)
class Cut:
    """What came of adding requests: the rounds that closed, and the requests that were refused."""

    rounds: Sequence[Requests] = ()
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
        held = self.pending
        starts, label, excess = [0], self._label, list[int]()
        for new_label, start, stop in _runs(requests, held):
            if new_label != label and starts[-1] < start:
                starts.append(start)
            if (label := new_label) is None:
                starts += range(starts[-1] + self._size, stop + 1, self._size)
            elif stop - starts[-1] > MAX_ROUND_REQUESTS:
                excess += range(starts[-1] + MAX_ROUND_REQUESTS - held, stop - held)
        if excess:
            fitting = np.setdiff1d(np.arange(len(requests)), excess).tolist()
            return Cut(self.add(requests.only(fitting)).rounds, list(zip(excess, repeat(ROUND_FULL))))
        self._label = label
        taken = max(0, starts[-1] - held)
        closed = Closed(self._close(requests, taken), starts) if starts[-1] else ()
        for name, values in self._open.items():
            column = getattr(requests, name)
            values += repeat(None, len(requests) - taken) if column is None else as_list(column[taken:])
        return Cut(closed)

    def _close(self, requests: Requests, taken: int) -> Requests:
        """All that is held, and then the first `taken` of the requests."""
        columns: dict[str, Any] = {}
        for name, held in self._open.items():
            if (column := getattr(requests, name)) is not None:
                columns[name] = joined(held, column[:taken])
            elif held.count(None) < len(held):
                columns[name] = [*held, *repeat(None, taken)]
        self._open = {name: [] for name in self._columns}
        return Requests(**columns)

    def flush(self, *, idle: bool = False) -> list[Requests]:
        return [self._close(Requests(()), 0)] if self.pending else []

    def state(self) -> State:
        return {"label": self._label, **{name: list(held) for name, held in self._open.items()}}

    def restore(self, state: State) -> None:
        self._label, self._open = state["label"], {name: state[name] for name in self._columns}


def _runs(requests: Requests, offset: int) -> Iterable[tuple[str | None, int, int]]:
    """Each run of one label, with its start and end counted from `offset`."""
    if requests.rounds is None or not len(requests):
        return [(None, offset, offset + len(requests))] if len(requests) else []
    labels = requests.rounds if isinstance(requests.rounds, Coded) else coded(requests.rounds)
    starts = np.flatnonzero(np.diff(labels.codes, prepend=-1))
    bounds = [*(starts + offset).tolist(), offset + len(labels)]
    return zip(labels.names[labels.codes[starts]].tolist(), bounds, bounds[1:], strict=False)
