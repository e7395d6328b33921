"""Numbers for file ids, in bounded memory."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Floats, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.rounds.numbering import UNKNOWN, Numbering
from codedcache.rounds.requests import Requests
from codedcache.rounds.round import Round, distinct_wishes, number_users
from codedcache.settings import Settings

MIN_REMEMBERED = 100_000
REMEMBERED_PER_TRACKED = 10


class FileIndex:
    """Turns the requests of a round into a `Round`.

    It remembers the catalog and a limited number of other ids. Past that limit a newcomer takes over the
    number of a file that has been among the least requested lately.
    """

    carried: ClassVar[Sequence[str]] = ("users",)
    """The columns of a closed round that `number` reads, beside the files."""

    def __init__(self, settings: Settings) -> None:
        self.numbering = Numbering(settings.catalog)
        self._limit = _most_known(settings)
        self._heat: Floats = np.zeros(len(self))
        self._place_in_round: Ints = np.zeros(len(self), np.int64)
        self._coldest = NO_FILES
        self._heat_when_chosen: Floats = np.empty(0)
        self.rounds = 0

    def __len__(self) -> int:
        return self.numbering.known

    def relist(self, settings: Settings) -> None:
        """Go on under another catalog."""
        self.numbering.relist(settings.catalog)
        self._limit = _most_known(settings)
        self._coldest, self._heat_when_chosen = NO_FILES, np.empty(0)
        self._make_room()

    def refusals(self, requests: Requests) -> list[tuple[int, str]]:
        """The places of the requests that no round can take, ascending, with the reasons."""
        return []

    def number(self, requests: Requests) -> Round:
        newcomers: dict[str, int] = {}
        recycled = NO_FILES
        requested = self.numbering.find(requests.files)
        if requested.min() == UNKNOWN:
            newcomers, recycled = self._admit(requests.files, requested)
        files, counts = _tally(requested, self._place_in_round, self._heat)
        users, wishes = _count_users(requests.users, requested)
        self.rounds += 1
        return Round(
            self.rounds,
            requested,
            requests.users,
            files,
            counts,
            users,
            wishes,
            len(self),
            newcomers,
            recycled,
        )

    def _admit(self, files: Sequence[str], requested: Ints) -> tuple[dict[str, int], Ints]:
        unknown = np.flatnonzero(requested < 0).tolist()
        ids = list(dict.fromkeys([files[place] for place in unknown]))
        excess = len(ids) - max(0, self._limit - len(self))
        recycled = self._take_coldest(excess, requested[requested >= 0]) if excess > 0 else NO_FILES
        numbers = [*recycled[::-1].tolist(), *range(len(self), len(self) + len(ids) - len(recycled))]
        self.numbering.assign(ids, numbers)
        newcomers = dict(zip(ids, numbers, strict=True))
        requested[unknown] = [newcomers[files[place]] for place in unknown]
        self._make_room()
        return newcomers, recycled

    def _make_room(self) -> None:
        self._heat = grown(self._heat, len(self))
        self._place_in_round = grown(self._place_in_round, len(self))

    def _take_coldest(self, wanted: int, in_use: Ints) -> Ints:
        """Give up to `wanted` numbers of cold files. Only a round bigger than the limit gets fewer."""
        taken = self._take_still_cold(wanted, in_use)
        if len(taken) < wanted:
            # Choosing in bulk spreads the cost of the sort; halving lets old favourites cool.
            self._heat *= 0.5
            unlisted = self.numbering.unlisted()
            by_heat = unlisted[np.argsort(self._heat[unlisted], kind="stable")]
            self._coldest = by_heat[: max(len(by_heat) // 4, wanted + len(in_use))]
            self._heat_when_chosen = self._heat[self._coldest]
            taken = self._take_still_cold(wanted, in_use)
        self._heat[taken] = 0
        return taken

    def _take_still_cold(self, wanted: int, in_use: Ints) -> Ints:
        taken, passed = _first_still_cold(
            self._coldest, self._heat_when_chosen, self._heat, in_use, self._place_in_round, wanted
        )
        self._coldest, self._heat_when_chosen = self._coldest[passed:], self._heat_when_chosen[passed:]
        return taken

    def state(self) -> State:
        return {
            **self.numbering.state(),
            "heat": self._heat[: len(self)].copy(),
            "coldest": self._coldest,
            "heat_when_chosen": self._heat_when_chosen,
            "rounds": self.rounds,
        }

    def restore(self, state: State) -> None:
        self.numbering.restore(state)
        self._heat = state["heat"]
        self._coldest, self._heat_when_chosen = state["coldest"], state["heat_when_chosen"]
        self.rounds = state["rounds"]
        self._make_room()

    def ids(self) -> list[str]:
        """The id of each file, by number."""
        return list(self.numbering.ids)


def _most_known(settings: Settings) -> int:
    return len(settings.catalog) + max(MIN_REMEMBERED, REMEMBERED_PER_TRACKED * settings.max_tracked)


def _count_users(users: Sequence[str | None] | None, requested: Ints) -> tuple[int, tuple[Ints, Ints] | None]:
    if users is None:
        return len(requested), None
    named = set(users)
    count = len(named) + (users.count(None) - 1 if None in named else 0)
    return count, None if count == len(requested) else distinct_wishes(number_users(users), requested)


@kernel
def _tally(requested: Ints, place_in_round: Ints, heat: Floats) -> tuple[Ints, Ints]:
    """Count each distinct file. `place_in_round` is scratch space: all zeros before and after."""
    files, counts = np.empty_like(requested), np.zeros_like(requested)
    distinct = 0
    for file in requested:
        if place_in_round[file] == 0:
            files[distinct] = file
            distinct += 1
            place_in_round[file] = distinct
        counts[place_in_round[file] - 1] += 1
        heat[file] += 1
    for place in range(distinct):
        place_in_round[files[place]] = 0
    return files[:distinct], counts[:distinct]


@kernel
def _first_still_cold(
    coldest: Ints, heat_when_chosen: Floats, heat: Floats, in_use: Ints, marks: Ints, wanted: int
) -> tuple[Ints, int]:
    """Pick files that nobody has asked for since they were chosen. `marks` is all zeros before and after."""
    for file in in_use:
        marks[file] = 1
    taken = np.empty(wanted, np.int64)
    count = passed = 0
    while count < wanted and passed < len(coldest):
        file = coldest[passed]
        if heat[file] == heat_when_chosen[passed] and not marks[file]:
            taken[count] = file
            count += 1
        passed += 1
    for file in in_use:
        marks[file] = 0
    return taken[:count], passed
