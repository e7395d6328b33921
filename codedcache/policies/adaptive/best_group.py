"""Find the group with the lowest expected rate. The best is a run of the likeliest files, of some length.

No file is sorted: they fall into narrow bands by expected votes, and each band's end is a candidate.
"""

import math

import numpy as np

from codedcache.compiled.arrays import Flags, Floats, Ints
from codedcache.compiled.kernels import inner

_BAND_SHIFT = 48
"""Dropping these bits of a positive float leaves 16 bands to each doubling, with no logarithm."""
_TOP_BAND = int(np.float64(8).view(np.int64)) >> _BAND_SHIFT
_BANDS = 16 * 28


@inner
def expected_saving(popular: int, hits: float, dispersion: float, cache: float) -> float:
    """What a group takes off the rate, if its hits have mean h = `hits` and variance h + dispersion h^2.

    Rounds of n files give binomial hits, with dispersion -1 / n. Rounds of varying size give a negative
    binomial, with dispersion above 0. That favours a larger group, as coding gains most in large rounds.
    """
    if popular <= cache or hits <= 0:
        return hits
    share = cache / popular
    if share * hits < 1e-12:
        return 0.0
    # At -1 / hits the variance is 0. At 0 the hits are Poisson, and the formula holds only in the limit.
    dispersion = max(dispersion, -1 / max(1.0, hits)) or 1e-9
    return hits + (1 - share) / share * math.expm1(-math.log1p(dispersion * share * hits) / dispersion)


@inner
def plan(
    files: Ints, expected: Floats, is_member: Flags, popular: int, dispersion: float, cache: float
) -> tuple[Ints, int, float, float]:
    """Choose among `files`, which include the `popular` members of the present group.

    Return the best group, how many members it keeps, the rate it would save beyond the present group, and
    the expected votes of its weakest files.
    """
    bits = expected.view(np.int64)
    band_of = np.empty(len(files), np.int64)
    sizes, members, votes = np.zeros(_BANDS, np.int64), np.zeros(_BANDS, np.int64), np.zeros(_BANDS)
    for place in range(len(files)):
        band = band_of[place] = min(_BANDS - 1, max(0, _TOP_BAND - (bits[place] >> _BAND_SHIFT)))
        sizes[band] += 1
        members[band] += is_member[files[place]]
        votes[band] += expected[place]

    size = best_size = last_band = from_last = 0
    hits = present_hits = best = 0.0
    for band in range(_BANDS):
        if sizes[band] == 0:
            continue
        chance = -math.expm1(-votes[band] / sizes[band])
        # The rate has a corner where the cache is just full of whole files, which may lie inside a band.
        taken = int(cache) - size if size + 1 <= cache < size + sizes[band] else sizes[band]
        while True:
            saving = expected_saving(size + taken, hits + taken * chance, dispersion, cache)
            if saving > best:
                best, best_size, last_band, from_last = saving, size + taken, band, taken
            if taken == sizes[band]:
                break
            taken = sizes[band]
        size += sizes[band]
        hits += sizes[band] * chance
        present_hits += members[band] * chance

    # Within the last band, members come first.
    joining = max(0, from_last - members[last_band])
    staying = from_last - joining
    group = np.empty(best_size + 1, np.int64)
    size = kept = 0
    for place in range(len(files)):
        member, chosen = is_member[files[place]], band_of[place] < last_band
        if band_of[place] == last_band:
            chosen = (staying if member else joining) > 0
            staying, joining = staying - member, joining - (not member)
        group[size] = files[place]
        size += chosen
        kept += chosen & member
    gain = best - expected_saving(popular, present_hits, dispersion, cache)
    return group[:size], kept, gain, votes[last_band] / max(1, sizes[last_band])
