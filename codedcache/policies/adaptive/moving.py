"""When `adaptive` plans, and when it moves to the best group.

Plans choose from a shortlist: the members, the files that came close at the last sweep over all files, and
those requested since. Any other file has only been fading.
"""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Flags, Ints
from codedcache.compiled.kernels import inner, kernel, long_kernel
from codedcache.compiled.sorting import counting, extended
from codedcache.policies.adaptive import forecast
from codedcache.policies.adaptive.best_group import plan
from codedcache.policies.adaptive.forecast import DISTINCT, Model
from codedcache.rounds.batch import FILES, KNOWN, RECYCLED, Table, of_round
from codedcache.schemes.paper.formula import refill

_NEGLIGIBLE = 0.0002
"""A gain below this share of a round's files is never worth a change."""
_REFILL_PRICE = 0.1
"""The rate that must have been forgone, for each file of refill, before the group changes."""
_FILES_PER_ROUND, _FILES_PER_REQUEST = 1024, 16
"""How many files planning may look at, on average. It keeps the time per request flat in a large library."""
_PLANS_PER_SWEEP = 8


class Shortlist(NamedTuple):
    files: Ints
    is_on: Flags
    is_member: Flags


class Progress(NamedTuple):
    shortlisted: int
    planned: int = 0
    """This and the next are the rounds of the last plan and sweep."""
    swept: int = 0
    forgone: float = 0.0


@long_kernel
def follow_demand(
    table: Table,
    first: int,
    votes: Ints,
    model: Model,
    shortlist: Shortlist,
    progress: Progress,
    pool: Ints,
    cache: float,
) -> tuple[Ints, Ints, Progress]:
    """`pool` starts as the present group. Return the pool and the spans of `Groups`."""
    marks, is_member, (size, planned, swept, forgone) = table.marks, shortlist.is_member, progress
    spans, start, stop = np.empty((len(marks) - 1, 2), np.int64), 0, len(pool)
    for round_ in range(len(spans)):
        number, known = first + round_, marks[round_ + 1, KNOWN]
        files, recycled = (
            of_round(table.files, marks, FILES, round_),
            of_round(table.recycled, marks, RECYCLED, round_),
        )
        group = _without(pool[start:stop], recycled, is_member)
        is_new = len(group) < stop - start
        forecast.learn(model, number, files, votes[marks[round_, FILES] - marks[0, FILES] :], recycled)
        size = add_to(shortlist, size, files)
        distinct = model.typical[DISTINCT]
        sweeps = _is_due(number, swept, _PLANS_PER_SWEEP * known, distinct)
        if sweeps or _is_due(number, planned, size, distinct):
            among = counting(known) if sweeps else shortlist.files[:size]
            expected, spread = (
                forecast.expected_votes(model, among, known),
                forecast.dispersion(model.typical),
            )
            best, kept, gain, weakest = plan(among, expected, is_member, len(group), spread, cache)
            # As in renting skis: put up with a loss until it adds up to the price of ending it.
            is_better = gain > _NEGLIGIBLE * distinct
            forgone, planned = forgone + gain * (number - planned) if is_better else 0.0, number
            if is_better and forgone >= _REFILL_PRICE * refill(len(group), len(best), kept, cache):
                for file in group:
                    is_member[file] = False
                for file in best:
                    is_member[file] = True
                group, is_new, forgone = best, True, 0.0
            if sweeps:
                size, swept = 0, number
                for file in range(known):
                    shortlist.files[size] = file
                    shortlist.is_on[file] = expected[file] >= weakest / 2 or is_member[file]
                    size += shortlist.is_on[file]
        if is_new:
            pool, start, stop = extended(pool, stop, group), stop, stop + len(group)
        spans[round_, 0], spans[round_, 1] = start, stop
    return pool, spans, Progress(size, planned, swept, forgone)


@inner
def _is_due(number: int, last: int, files: int, distinct: float) -> bool:
    waited = number - last
    # At the start a few rounds change the whole picture, so the wait is never long beside the history.
    return waited * (_FILES_PER_ROUND + _FILES_PER_REQUEST * distinct) >= files or 4 * waited >= number


@inner
def _without(group: Ints, recycled: Ints, is_member: Flags) -> Ints:
    lost = size = 0
    for file in recycled:
        lost += is_member[file]
        is_member[file] = False
    if not lost:
        return group
    staying = np.empty(len(group), np.int64)
    for file in group:
        staying[size] = file
        size += is_member[file]
    return staying[:size]


@kernel
def add_to(shortlist: Shortlist, size: int, files: Ints) -> int:
    listed, is_on, _ = shortlist
    for file in files:
        if not is_on[file]:
            is_on[file], listed[size] = True, file
            size += 1
    return size
