"""The kernels that turn coded requests into a table of rounds."""

from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import inner, long_kernel
from codedcache.compiled.sorting import copy_to
from codedcache.rounds.batch import ARRIVED, FILES, KNOWN, RECYCLED, REQUESTS, USERS, WISHES, Table, of_round
from codedcache.rounds.numbering import UNKNOWN
from codedcache.rounds.round import distinct_wishes

_ARRIVING = -2


class Codes(NamedTuple):
    """A batch's files."""

    of_requests: Ints
    numbers: Ints
    """By code: the file's number as things stand, or UNKNOWN."""
    arrived: Ints


class Heat(NamedTuple):
    """What decides which files are forgotten."""

    of_files: Floats
    coldest: Ints
    when_chosen: Floats
    limit: int


@long_kernel
def number_rounds(
    table: Table, codes: Codes, heat: Heat, scratch: Ints, code_of: Ints, start: int, is_forced: bool
) -> tuple[int, int, int]:
    """Fill in the files from round `start` on, up to one for which too few files are still cold.

    Return that round, how many of the coldest are used up, and how many would do for it. With `is_forced`
    the first round takes what there is. `scratch` is all zeros before and after.
    """
    marks, numbers, passed = table.marks, codes.numbers, 0
    for round_ in range(start, len(marks) - 1):
        asked, before, after = (
            of_round(codes.of_requests, marks, REQUESTS, round_),
            marks[round_],
            marks[round_ + 1],
        )
        arriving, new = codes.arrived[before[ARRIVED] :], 0
        for code in asked:
            if numbers[code] == UNKNOWN:
                numbers[code], arriving[new] = _ARRIVING, code
                new += 1
        vacant, taken = table.recycled[before[RECYCLED] :], 0
        excess = new - max(0, heat.limit - before[KNOWN])
        if excess > 0:
            taken, passed, in_use = _take_cold(heat, passed, asked, numbers, scratch, vacant[:excess])
            if taken < excess and not (is_forced and round_ == start):
                for code in arriving[:new]:
                    numbers[code] = UNKNOWN
                return round_, passed, excess + in_use
        for file in vacant[:taken]:
            heat.of_files[file] = 0
            if code_of[file] < len(numbers) and numbers[code_of[file]] == file:
                numbers[code_of[file]] = UNKNOWN
        for turn in range(new):
            file = vacant[taken - 1 - turn] if turn < taken else before[KNOWN] + turn - taken
            numbers[arriving[turn]] = table.arrived[before[ARRIVED] + turn] = file
            code_of[file] = arriving[turn]
        after[ARRIVED], after[RECYCLED] = before[ARRIVED] + new, before[RECYCLED] + taken
        after[KNOWN] = before[KNOWN] + new - taken
        after[FILES] = _tally(table, before[REQUESTS], before[FILES], asked, numbers, scratch, heat.of_files)
    return len(marks) - 1, passed, 0


@inner
def _take_cold(
    heat: Heat, passed: int, asked: Ints, numbers: Ints, is_asked: Ints, vacant: Ints
) -> tuple[int, int, int]:
    """Pick files that nobody has asked for since they were chosen."""
    taken = in_use = 0
    for code in asked:
        if numbers[code] >= 0:
            is_asked[numbers[code]] = 1
            in_use += 1
    while taken < len(vacant) and passed < len(heat.coldest):
        file = heat.coldest[passed]
        if heat.of_files[file] == heat.when_chosen[passed] and not is_asked[file]:
            vacant[taken] = file
            taken += 1
        passed += 1
    for code in asked:
        if numbers[code] >= 0:
            is_asked[numbers[code]] = 0
    return taken, passed, in_use


@inner
def _tally(
    table: Table, request: int, start: int, asked: Ints, numbers: Ints, end_of: Ints, heat: Floats
) -> int:
    requested, files, counts, stop = table.requested, table.files, table.counts, start
    for place in range(len(asked)):
        file = requested[request + place] = numbers[asked[place]]
        if end_of[file] == 0:
            files[stop], counts[stop] = file, 0
            stop += 1
            end_of[file] = stop
        counts[end_of[file] - 1] += 1
        heat[file] += 1
    for place in range(start, stop):
        end_of[files[place]] = 0
    return stop


@long_kernel
def count_users(table: Table, users: Ints, names: int, nameless: int) -> None:
    """Fill in each round's users, and its wishes if one of them asks twice. `users` are codes."""
    marks, first_request, owners = table.marks, np.full(names, -1, np.int64), np.empty(len(users), np.int64)
    for round_ in range(len(marks) - 1):
        start, stop, count = marks[round_, REQUESTS], marks[round_ + 1, REQUESTS], 0
        for request in range(start, stop):
            user = users[request]
            if first_request[user] < start or user == nameless:
                first_request[user] = request
                count += 1
            owners[request] = first_request[user] - start
        wishes = marks[round_, WISHES]
        if count < stop - start:
            wishers, wished = distinct_wishes(owners[start:stop], table.requested[start:stop])
            copy_to(table.wishers, wishes, wishers)
            wishes = copy_to(table.wished, wishes, wished)
        marks[round_ + 1, USERS], marks[round_ + 1, WISHES] = count, wishes
