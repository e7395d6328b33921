"""Forecast each file's votes in the next round."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Floats, Ints, State, grown
from codedcache.compiled.kernels import kernel
from codedcache.policies.adaptive.mixture import (
    COUNTS_PER_FILE,
    UNSEEN,
    add_round,
    forget,
    new_mixture,
    reweigh,
    settled,
    spread,
)
from codedcache.rounds.round import Round
from codedcache.settings import Settings

_MEMORY = 32
"""Rounds over which the size of a typical round is averaged."""
_MOST_ROUNDS = 4
"""However large, a flood weighs no more than this many typical rounds, or K votes if that is more."""


class _Volume(NamedTuple):
    """What a round holds."""

    votes: float = 0.0
    distinct: float = 0.0
    distinct_squared: float = 0.0
    returns: float = 0.0
    """Votes for files that have been requested before."""
    debuts: float = 0.0
    """Files of the catalog that are requested for the first time."""

    @property
    def dispersion(self) -> float:
        """How much more than a Poisson count the distinct files vary, relative to their mean squared."""
        return (self.distinct_squared - self.distinct) / self.distinct**2 - 1


class Forecast:
    """A typical round says how many votes will come, and the mixture says for which files."""

    def __init__(self, settings: Settings) -> None:
        self._users, self._listed = settings.users, len(settings.catalog)
        self._row_of = NO_FILES
        self._seen = 0
        self._counts: Floats = np.zeros((0, COUNTS_PER_FILE))
        self._mixture = new_mixture()
        self.typical = _Volume()

    def learn(self, round_: Round, votes: Ints) -> None:
        files, typical = round_.files, self.typical
        self._row_of = grown(self._row_of, round_.known, UNSEEN)
        self._counts = grown(self._counts, self._seen + len(files))
        rows = self._forget(round_.recycled, files) if len(round_.recycled) else self._row_of[files]
        most = max(float(self._users), _MOST_ROUNDS * typical.votes)
        scaled, measured = _measure(files, rows, votes, most, self._listed, round_.number == 1)
        reweigh(self._mixture, self._counts, self._seen, rows, scaled)
        self._seen = add_round(self._mixture, self._counts, self._seen, rows, scaled, files, self._row_of)
        step = max(1 / _MEMORY, 3 / (round_.number + 2))
        self.typical = _Volume(
            *[old + step * (new - old) for old, new in zip(typical, measured, strict=True)]
        )

    def _forget(self, recycled: Ints, files: Ints) -> Ints:
        """Return the rows of `files`. A recycled number keeps its row, but its file is new, so shows none."""
        emptied = self._row_of[recycled]
        forget(self._mixture, self._counts, emptied)
        self._row_of[recycled] = UNSEEN
        rows = self._row_of[files]
        self._row_of[recycled] = emptied
        return rows

    def expected_votes(self, files: Ints, known: int) -> Floats:
        if_unseen = self.typical.debuts / max(1, known - self._seen)
        return spread(
            self._mixture, self._counts, self._seen, files, self._row_of, self.typical.returns, if_unseen
        )

    def lasting_shares(self, files: Ints, rounds: float) -> Floats:
        """Each file's expected share of the votes over the next `rounds`."""
        return spread(settled(self._mixture, rounds), self._counts, self._seen, files, self._row_of, 1.0, 0.0)

    def state(self) -> State:
        return {
            "row_of": self._row_of.copy(),
            "counts": self._counts[: self._seen].copy(),
            "mixture": self._mixture.copy(),
            "typical": list(self.typical),
        }

    def restore(self, state: State) -> None:
        self._row_of, self._counts, self._mixture = state["row_of"], state["counts"], state["mixture"]
        self._seen, self.typical = len(self._counts), _Volume(*state["typical"])


@kernel
def _measure(
    files: Ints, rows: Ints, votes: Ints, most: float, listed: int, is_first: bool
) -> tuple[Floats, tuple[float, float, float, float, float]]:
    """Scale a round down to at most `most` votes. Return them, and the fields of its `_Volume`."""
    cast = returns = debuts = 0
    for place in range(len(files)):
        cast += votes[place]
        # Nothing can return in round 1, so Good and Turing's estimate stands in: lone votes were debuts.
        if rows[place] != UNSEEN or (is_first and votes[place] > 1):
            returns += votes[place]
        elif files[place] < listed:
            debuts += 1
    scale = most / max(most, cast)
    scaled = np.empty(len(files))
    for place in range(len(files)):
        scaled[place] = votes[place] * scale
    # Expecting nothing after round 1 would leave the caches empty.
    returned = max(returns * scale, 0.5 * is_first)
    distinct = min(len(files) * scale, most)
    return scaled, (cast * scale, distinct, distinct * distinct, returned, debuts * scale)
