"""Cut a stream of requests into rounds by count, or by the rounds that the requests name."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, repeat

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
    @abstractmethod
    def add(self, requests: Requests) -> Cut: ...

    @abstractmethod
    def flush(self, *, idle: bool = False) -> list[Requests]:
        """Close whatever is open. `idle` means that its time is over, not that somebody asked."""

    def all_rounds(self, batches: Iterable[Requests]) -> Iterator[Requests]:
        """Every round of a stream that ends, the last short one included."""
        for batch in batches:
            yield from self.add(batch).rounds
        yield from self.flush()

    @property
    @abstractmethod
    def pending(self) -> int:
        """Requests in rounds that are still open."""


class CountCutter(Cutter):
    """A change of label closes a round, whatever its size. Requests with no label go `users` to a round."""

    def __init__(self, users: int) -> None:
        self._size = users
        self._label: str | None = None
        self._files: list[str] = []
        self._users: list[str | None] = []

    @property
    def pending(self) -> int:
        return len(self._files)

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
        files, users, size = requests.files, requests.users, self._size
        if self._files and stop - start >= size - self.pending:
            filled = start + size - self.pending
            self._hold(requests, start, filled)
            cut.rounds += self.flush()
            start = filled
        rest = stop - (stop - start) % size
        cut.rounds += [
            Requests(files[first : first + size], None if users is None else users[first : first + size])
            for first in range(start, rest, size)
        ]
        self._hold(requests, rest, stop)

    def _hold(self, requests: Requests, start: int, stop: int) -> None:
        self._files += requests.files[start:stop]
        self._users += repeat(None, stop - start) if requests.users is None else requests.users[start:stop]

    def flush(self, *, idle: bool = False) -> list[Requests]:
        closed = [Requests(self._files, self._users)] if self._files else []
        self._files, self._users = [], []
        return closed

    def state(self) -> State:
        return {"label": self._label, "files": list(self._files), "users": list(self._users)}

    def restore(self, state: State) -> None:
        self._label, self._files, self._users = state["label"], state["files"], state["users"]
