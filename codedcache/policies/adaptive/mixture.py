"""Spread the next round's votes over the files seen so far, as a learned mixture of fading counts.

A file's first votes, its debut, are counted apart from its returns, because on real logs most files never
return. Each kind is counted at several half-lives, and a last part of the mixture is even over all files.
The weights follow the likelihood of each round's returns, by exponentiated gradient.

Counts fade without being touched: a vote adds the part's unit, which grows every round, and a count is read
as a share of the part's total. One imaginary vote, spread evenly, stands in when a total has faded away.
"""

import math

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import inner, kernel

_RETURN_HALF_LIVES = (1, 4, 16, 64, 256, 1024, 4096, 65536)
_DEBUT_HALF_LIVES = (1, 8)
_HALF_LIVES = _RETURN_HALF_LIVES + _DEBUT_HALF_LIVES
_GROWTH = np.array([2 ** (1 / rounds) for rounds in _HALF_LIVES])
_FIRST_DEBUT = len(_RETURN_HALF_LIVES)
COUNTS_PER_FILE = len(_GROWTH)
UNSEEN = -1
"""The row of a file that has no counts."""

_UNIT, _TOTAL, _WEIGHT = range(3)
_EVEN = COUNTS_PER_FILE
_LARGEST_UNIT = 2.0**512
_LEAST_WEIGHT = 1e-4
"""Lets an idle part take over within about ten rounds."""
_FULL_STEP_VOTES, _FULL_STEP_SHARE = 200, 0.25
"""A round earns a full step with this many returns, or this share of all returns so far. Fewer earn the
square root of their part, which keeps the noise in a step the same for any K."""


def new_mixture() -> Floats:
    """A column for each part, with its unit, its total and its weight. The even part totals all returns."""
    parts = COUNTS_PER_FILE + 1
    return np.array([[1.0] * parts, [0.0] * parts, [1 / parts] * parts])


@inner
def reweigh(mixture: Floats, counts: Floats, seen: int, rows: Ints, votes: Floats) -> None:
    """Move weight to the parts that foresaw these votes. Call it before they are added."""
    shares, gradient = np.empty(_EVEN + 1), np.zeros(_EVEN + 1)
    returns = 0.0
    for place in range(len(rows)):
        if rows[place] == UNSEEN:
            continue
        shares[_EVEN] = 1 / seen
        mixed = mixture[_WEIGHT, _EVEN] / seen
        for part in range(_EVEN):
            unit = mixture[_UNIT, part]
            shares[part] = (counts[rows[place], part] + unit / seen) / (mixture[_TOTAL, part] + unit)
            mixed += mixture[_WEIGHT, part] * shares[part]
        returns += votes[place]
        for part in range(_EVEN + 1):
            gradient[part] += votes[place] / mixed * shares[part]
    if returns == 0:
        return
    mixture[_TOTAL, _EVEN] += returns
    full_step = min(_FULL_STEP_VOTES, _FULL_STEP_SHARE * mixture[_TOTAL, _EVEN])
    step, weights = min(1.0, math.sqrt(returns / full_step)), 0.0
    for part in range(_EVEN + 1):
        change = math.exp(min(1.0, step * (gradient[part] / returns - 1)))
        mixture[_WEIGHT, part] = max(_LEAST_WEIGHT, mixture[_WEIGHT, part] * change)
        weights += mixture[_WEIGHT, part]
    for part in range(_EVEN + 1):
        mixture[_WEIGHT, part] /= weights


@inner
def add_round(
    mixture: Floats, counts: Floats, seen: int, rows: Ints, votes: Floats, files: Ints, row_of: Ints
) -> int:
    """Age the counts by a round and add the votes. Return how many rows are in use, debuts included."""
    for part in range(_EVEN):
        mixture[_UNIT, part] *= _GROWTH[part]
        if mixture[_UNIT, part] > _LARGEST_UNIT:
            mixture[_UNIT, part] /= _LARGEST_UNIT
            mixture[_TOTAL, part] /= _LARGEST_UNIT
            for row in range(seen):
                # Dropping what has faded to nothing avoids subnormal numbers, which are slow.
                count = counts[row, part] / _LARGEST_UNIT
                counts[row, part] = count if count > 1e-30 else 0.0
    for place in range(len(rows)):
        first, stop = 0, _FIRST_DEBUT
        if rows[place] == UNSEEN:
            first, stop = _FIRST_DEBUT, _EVEN
            if row_of[files[place]] == UNSEEN:
                row_of[files[place]] = seen
                seen += 1
        for part in range(first, stop):
            counts[row_of[files[place]], part] += votes[place] * mixture[_UNIT, part]
            mixture[_TOTAL, part] += votes[place] * mixture[_UNIT, part]
    return seen


@inner
def forget(mixture: Floats, counts: Floats, rows: Ints) -> None:
    for part in range(_EVEN):
        forgotten = 0.0
        for row in rows:
            forgotten += counts[row, part]
            counts[row, part] = 0
        mixture[_TOTAL, part] = max(mixture[_TOTAL, part] - forgotten, 0.0)


@kernel
def settled(mixture: Floats, rounds: float) -> Floats:
    """The mixture on average over the next `rounds`: what fades within them goes to the longest memory."""
    average = mixture.copy()
    for part in range(_EVEN):
        faded = mixture[_WEIGHT, part] * rounds / (rounds + _HALF_LIVES[part])
        average[_WEIGHT, part] -= faded
        average[_WEIGHT, _FIRST_DEBUT - 1] += faded
    return average


@inner
def spread(
    mixture: Floats, counts: Floats, seen: int, files: Ints, row_of: Ints, returns: float, if_unseen: float
) -> Floats:
    """Each file's expected part of `returns` votes."""
    factors = np.empty(_EVEN)
    even = returns * mixture[_WEIGHT, _EVEN] / seen
    for part in range(_EVEN):
        factors[part] = returns * mixture[_WEIGHT, part] / (mixture[_TOTAL, part] + mixture[_UNIT, part])
        even += factors[part] * mixture[_UNIT, part] / seen
    expected = np.empty(len(files))
    for place in range(len(files)):
        row, votes = row_of[files[place]], if_unseen
        if row != UNSEEN:
            votes = even
            for part in range(_EVEN):
                votes += factors[part] * counts[row, part]
        expected[place] = votes
    return expected
