"""Turn requests into votes, so that a file gains from many users and not from one who insists."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from codedcache.compiled.arrays import NO_FILES, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.rounds.round import Round

MOST_VOTES = 4
"""For one file in one round. The server sends a file once, however many ask for it."""

_NOBODY = 0
_LAST_VOTER, _LAST_REPEATER = 0, 1
_SEPARATOR = "\0"
_PROXY_ODDS, _PROXY_MARGIN, _PROXY_MEMORY = 19, 0.25, 1024
"""Names are ignored while silenced files outnumber heard votes this many times over, plus the margin,
on average over this many rounds."""
_MOST_PROXIES, _USERS_PER_PROXY = 8, 4


class Ballot:
    """Each file remembers its last voter, and the last user to ask twice running. Neither can vote for it.

    Users are 64-bit hashes, so memory does not grow with their number. A nameless request always votes.
    """

    def __init__(self, users: int) -> None:
        self._most_proxies = min(_MOST_PROXIES, users // _USERS_PER_PROXY)
        self._few_names: set[str] = set()
        self._barred: Ints = np.zeros((0, 2), np.int64)
        self._tally = NO_FILES
        self._proxy_signs = 0.0
        self._last_silenced = -1

    def count(self, round_: Round) -> Ints:
        """The votes for each of `round_.files`."""
        if round_.requesters is None:
            return np.minimum(round_.counts, MOST_VOTES)
        self._barred, self._tally = grown(self._barred, round_.known), grown(self._tally, round_.known)
        if len(round_.recycled):
            self._barred[round_.recycled] = _NOBODY
        names = np.frombuffer(_joined(round_.requesters), np.uint8)
        votes, heard, silenced, self._last_silenced = _vote(
            names, round_.requested, round_.files, self._barred, self._tally, self._last_silenced
        )
        if self._names_stay_few(round_):
            heard = 0
        # Behind a proxy everyone has one name, so many files are silenced and hardly any gets a second vote.
        self._proxy_signs += (
            silenced - _PROXY_ODDS * heard - _PROXY_MARGIN - self._proxy_signs
        ) / _PROXY_MEMORY
        return np.minimum(round_.counts, MOST_VOTES) if self._proxy_signs > 0 else votes

    def _names_stay_few(self, round_: Round) -> bool:
        """Whether a few names make all the requests, in which case second votes prove nothing."""
        if round_.users <= self._most_proxies:
            self._few_names.update(filter(None, round_.requesters or ()))
            if len(self._few_names) <= self._most_proxies:
                return True
        self._few_names.clear()
        return False

    def state(self) -> State:
        files = np.flatnonzero(self._barred[:, _LAST_VOTER])
        return {
            "files": files,
            "barred": self._barred[files],
            "few_names": sorted(self._few_names),
            "proxy_signs": self._proxy_signs,
            "last_silenced": self._last_silenced,
        }

    def restore(self, state: State) -> None:
        self._barred = grown(self._barred, int(state["files"].max(initial=-1)) + 1)
        self._barred[state["files"]] = state["barred"]
        self._few_names = set(state["few_names"])
        self._proxy_signs, self._last_silenced = state["proxy_signs"], state["last_silenced"]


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
    names: NDArray[np.uint8], requested: Ints, files: Ints, barred: Ints, tally: Ints, last_silenced: int
) -> tuple[Ints, int, int, int]:
    """Return each file's votes, how many followed another user's, how many files got none, and the last such.

    A file silenced twice running is not counted again, so one repeated request never looks like a proxy.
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
        if votes[place] == 0 and files[place] != last_silenced:
            silenced, last_silenced = silenced + 1, files[place]
        tally[files[place]] = 0
    return votes, heard, silenced, last_silenced
