"""What the edges hold under several plans at once, as they serve rounds and fill by listening.

`copies[file, plan]` is 0 for a file that the plan does not list, t for one that is held with t copies, and -t
for one that is listed but has yet to be heard. A plan has whole files and at most one striped tier. The files
that a plan lists always fit in the room.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import NDArray

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import kernel
from codedcache.schemes.edges.slots import tier_cost
from codedcache.schemes.edges.stripes import room_taken

Copies = NDArray[np.int16]

STRIPED, HELD, WHOLE_FILES, WHOLE_ROOM, STRIPED_FILES, STRIPED_ROOM, EDITS = range(7)
"""The columns of `plans`: the striped tier's copies, the files held, each tier's listed files and their room,
and the changes to its list in this round."""
PLAN_COLUMNS = 7

_wide = cast(Callable[[int], int], np.int64)


@kernel
def list_as(file: int, plan: int, new: int, size: int, copies: Copies, plans: Ints, table: Ints) -> None:
    for value, sign in ((_wide(copies[file, plan]), -1), (_wide(new), 1)):
        if value:
            column = WHOLE_FILES if abs(value) == len(table) - 1 else STRIPED_FILES
            plans[plan, column] += sign
            plans[plan, column + 1] += sign * room_taken(table, abs(value), size)
            plans[plan, HELD] += sign * (value > 0)
    copies[file, plan] = new


@kernel
def forget(files: Ints, size_of: Ints, copies: Copies, plans: Ints, table: Ints) -> None:
    for file in files:
        for plan in range(len(plans)):
            plans[plan, EDITS] += copies[file, plan] != 0
            list_as(file, plan, 0, size_of[file], copies, plans, table)
        size_of[file] = 0


@kernel
def resize(
    files: Ints, sizes: Ints, size_of: Ints, copies: Copies, plans: Ints, table: Ints, room: int
) -> None:
    """A file of another size is a new edition, which nobody holds. It stays listed where it still fits."""
    for place in range(len(files)):
        file, size = files[place], sizes[place]
        if size == size_of[file]:
            continue
        for plan in range(len(plans)):
            listed = abs(_wide(copies[file, plan]))
            if listed:
                list_as(file, plan, 0, size_of[file], copies, plans, table)
                if (
                    plans[plan, WHOLE_ROOM] + plans[plan, STRIPED_ROOM] + room_taken(table, listed, size)
                    <= room
                ):
                    list_as(file, plan, -listed, size, copies, plans, table)
                else:
                    plans[plan, EDITS] += 1
        size_of[file] = size


@kernel
def serve(
    files: Ints, sizes: Ints, wanting: Ints, sole: Ints, copies: Copies, heard: Ints, plans: Ints, table: Ints
) -> tuple[Floats, int]:
    """Return what each plan sends, and the first one's hits. Bit p of `heard` marks what p sent clear."""
    sent, striped, first_hits = np.empty(len(plans)), np.empty_like(files), 0
    for plan in range(len(plans)):
        clear = count = hits = 0
        for place in range(len(files)):
            file = files[place]
            held = copies[file, plan]
            if held <= 0:
                clear += sizes[place]
                heard[file] |= 1 << plan
                copies[file, plan] = -held
                plans[plan, HELD] += held < 0
            else:
                hits += 1
                if held < len(table) - 1:
                    striped[count] = place
                    count += 1
        sent[plan] = clear + tier_cost(striped[:count], sizes, wanting, sole, table, plans[plan, STRIPED])
        first_hits = first_hits if plan else hits
    return sent, first_hits


@kernel
def shed(plan: int, order: Ints, size_of: Ints, copies: Copies, plans: Ints, table: Ints, room: int) -> None:
    """Drop the last files of `order` until the plan fits in the room."""
    for file in order[::-1]:
        if plans[plan, WHOLE_ROOM] + plans[plan, STRIPED_ROOM] > room:
            list_as(file, plan, 0, size_of[file], copies, plans, table)
