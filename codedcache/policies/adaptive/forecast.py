"""Forecast each file's votes in the next round."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import NO_FILES, Floats, Ints, State, grown
from codedcache.compiled.kernels import inner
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
from codedcache.settings import Settings

_MEMORY = 32
"""Rounds over which the size of a typical round is averaged."""
_MOST_ROUNDS = 4
"""However large, a flood weighs no more than this many typical rounds, or K votes if that is more."""

VOTES, DISTINCT, _DISTINCT_SQUARED, RETURNS, _DEBUTS = range(5)
"""What a round holds. Returns are votes for files that have been requested before, and debuts are files of
the catalog that are requested for the first time."""


class Model(NamedTuple):
    """A forecast as kernels take it."""

    row_of: Ints
    counts: Floats
    mixture: Floats
    typical: Floats
    seen: Ints
    """One number: the rows of `counts` in use."""
    users: int
    listed: int


class Forecast:
    """A typical round says how many votes will come, and the mixture says for which files."""

    def __init__(self, settings: Settings) -> None:
        counts, seen = np.zeros((0, COUNTS_PER_FILE)), np.zeros(1, np.int64)
        self.model = Model(
            NO_FILES, counts, new_mixture(), np.zeros(5), seen, int(settings.users), len(settings.catalog)
        )

    def make_room(self, known: int, debuts: int) -> None:
        row_of, counts, _, _, seen, *_ = self.model
        rows = min(known, seen[0] + debuts)
        if known > len(row_of) or rows > len(counts):
            self.model = self.model._replace(row_of=grown(row_of, known, UNSEEN), counts=grown(counts, rows))

    def state(self) -> State:
        row_of, counts, mixture, typical, seen, *_ = self.model
        return {
            "row_of": row_of.copy(),
            "counts": counts[: seen[0]].copy(),
            "mixture": mixture.copy(),
            "typical": typical.tolist(),
        }

    def restore(self, state: State) -> None:
        learned = state["row_of"], state["counts"], state["mixture"], np.array(state["typical"], np.float64)
        self.model = Model(*learned, np.array([len(state["counts"])]), *self.model[-2:])


@inner
def learn(model: Model, number: int, files: Ints, votes: Ints, recycled: Ints) -> None:
    row_of, counts, mixture, typical, seen, users, listed = model
    # A recycled number keeps its row, but its file is new, so shows none.
    emptied, rows = np.empty_like(recycled), np.empty_like(files)
    for place in range(len(recycled)):
        emptied[place], row_of[recycled[place]] = row_of[recycled[place]], UNSEEN
    for place in range(len(files)):
        rows[place] = row_of[files[place]]
    kept = 0
    for place in range(len(recycled)):
        row_of[recycled[place]] = emptied[kept] = emptied[place]
        kept += emptied[place] != UNSEEN
    if kept:
        forget(mixture, counts, emptied[:kept])
    most = max(float(users), _MOST_ROUNDS * typical[VOTES])
    scaled, measured = _measure(files, rows, votes, most, listed, number == 1)
    reweigh(mixture, counts, seen[0], rows, scaled)
    seen[0] = add_round(mixture, counts, seen[0], rows, scaled, files, row_of)
    step = max(1 / _MEMORY, 3 / (number + 2))
    for field in range(len(typical)):
        typical[field] += step * (measured[field] - typical[field])


@inner
def dispersion(typical: Floats) -> float:
    """How much more than a Poisson count the distinct files vary, relative to their mean squared."""
    excess: float = typical[_DISTINCT_SQUARED] - typical[DISTINCT]
    return excess / float(typical[DISTINCT] * typical[DISTINCT]) - 1


@inner
def expected_votes(model: Model, files: Ints, known: int) -> Floats:
    row_of, counts, mixture, typical, seen, _, _ = model
    return spread(
        mixture, counts, seen[0], files, row_of, typical[RETURNS], typical[_DEBUTS] / max(1, known - seen[0])
    )


@inner
def lasting_shares(model: Model, files: Ints, rounds: float) -> Floats:
    """Each file's expected share of the votes over the next `rounds`."""
    return spread(settled(model.mixture, rounds), model.counts, model.seen[0], files, model.row_of, 1.0, 0.0)


@inner
def _measure(
    files: Ints, rows: Ints, votes: Ints, most: float, listed: int, is_first: bool
) -> tuple[Floats, tuple[float, float, float, float, float]]:
    """Scale a round down to at most `most` votes. Return them, and what the round holds."""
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
