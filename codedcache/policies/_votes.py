"""Turn requests into votes, so that a file gains from many users and not from one who insists."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from codedcache.arrays import NO_FILES, Ints, State, grown, kernel
from codedcache.rounds import Round

MOST_VOTES = 4
"""For one file in one round. The server sends a file once, however many ask for it."""

_NOBODY = 0
_LAST_VOTER, _LAST_REPEATER = 0, 1
_SEPARATOR = "\0"
_MEMORY = 64
"""Rounds over which the signs of a proxy are averaged."""


class Ballot:
    """Each file remembers its last voter, and the last user to ask twice running. Neither can vote for it.

    Users are 64-bit hashes, so memory does not grow with their number. A nameless request always votes.
    """

    def __init__(self) -> None:
        self._barred: Ints = np.zeros((0, 2), np.int64)
        self._tally = NO_FILES
        self._proxy_signs = 0.0

    def count(self, round_: Round) -> Ints:
        """The votes for each of `round_.files`."""
        if round_.requesters is None:
            return np.minimum(round_.counts, MOST_VOTES)
        self._barred, self._tally = grown(self._barred, round_.known), grown(self._tally, round_.known)
        if len(round_.recycled):
            self._barred[round_.recycled] = _NOBODY
        names = np.frombuffer(_joined(round_.requesters), np.uint8)
        votes, silenced, heard = _vote(names, round_.requested, round_.files, self._barred, self._tally)
        # Behind a proxy everyone has one name, and hardly a file would get a second vote. The margin of 2 is
        # more than one repeated file can supply.
        self._proxy_signs += (silenced - 19 * heard - 2 - self._proxy_signs) / _MEMORY
        return np.minimum(round_.counts, MOST_VOTES) if self._proxy_signs > 0 else votes

    def state(self) -> State:
        files = np.flatnonzero(self._barred[:, _LAST_VOTER])
        return {"files": files, "barred": self._barred[files], "proxy_signs": self._proxy_signs}

    def restore(self, state: State) -> None:
        self._barred = grown(self._barred, int(state["files"].max(initial=-1)) + 1)
        self._barred[state["files"]] = state["barred"]
        self._proxy_signs = state["proxy_signs"]


def _joined(users: Sequence[str | None]) -> bytes:
    """All names in one buffer, which a kernel hashes much faster than Python could one by one."""
    try:
        text = _SEPARATOR.join(users)  # type: ignore[arg-type]
    except TypeError:
        text = None
    if text is None or text.count(_SEPARATOR) >= len(users):
        text = _SEPARATOR.join((user or "").replace(_SEPARATOR, "\1") for user in users)
    return (text + _SEPARATOR).encode(errors="surrogatepass")


@kernel
def _vote(
    names: NDArray[np.uint8], requested: Ints, files: Ints, barred: Ints, tally: Ints
) -> tuple[Ints, int, int]:
    """Return each file's votes, the files that got none, and the votes that followed another user's.

    `tally` is scratch space: all zeros before and after.
    """
    heard = at = 0
    for file in requested:
        user = _NOBODY
        while names[at]:
            # FNV-1a's step, kept odd so that no name hashes to nobody.
            user = (user ^ names[at] << 1) * 0x100000001B3 | 1
            at += 1
        at += 1
        if user == _NOBODY:
            heard += 1
            tally[file] += 1
        elif user == barred[file, _LAST_VOTER]:
            barred[file, _LAST_REPEATER] = user
        elif user != barred[file, _LAST_REPEATER]:
            heard += barred[file, _LAST_VOTER] != _NOBODY
            barred[file, _LAST_VOTER] = user
            tally[file] += 1
    votes = np.empty(len(files), np.int64)
    silenced = 0
    for place in range(len(files)):
        votes[place] = min(tally[files[place]], MOST_VOTES)
        silenced += votes[place] == 0
        tally[files[place]] = 0
    return votes, silenced, heard
