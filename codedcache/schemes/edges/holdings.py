"""What the edges hold under several plans at once, as they serve rounds and fill by listening.

`copies[file, plan]` is 0 for a file that the plan does not list, t for one that is held with t copies, and -t
for one that is listed but has yet to be heard. A plan has whole files and at most one striped tier. The files
that a plan lists always fit in the room.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import inner, kernel, leaf
from codedcache.schemes.edges.slots import tier_cost
from codedcache.schemes.edges.stripes import room_taken

Copies = NDArray[np.int16]

STRIPED, HELD, WHOLE_FILES, WHOLE_ROOM, STRIPED_FILES, STRIPED_ROOM, EDITS = range(7)
"""The columns of `plans`: the striped tier's copies, the files held, each tier's listed files and their room,
and the changes to its list in this round."""
PLAN_COLUMNS = 7

_wide = cast(Callable[[int], int], np.int64)


class Holdings(NamedTuple):
    size_of: Ints
    heard: Ints
    """Bit p marks the files that plan p has sent clear in this round."""
    copies: Copies
    plans: Ints
    table: Ints
    room: int


@leaf
def list_as(holdings: Holdings, file: int, plan: int, new: int, size: int) -> None:
    _, _, copies, plans, table, _ = holdings
    for value, sign in ((_wide(copies[file, plan]), -1), (_wide(new), 1)):
        if value:
            column = WHOLE_FILES if abs(value) == len(table) - 1 else STRIPED_FILES
            plans[plan, column] += sign
            plans[plan, column + 1] += sign * room_taken(table, abs(value), size)
            plans[plan, HELD] += sign * (value > 0)
    copies[file, plan] = new


@inner
def forget(holdings: Holdings, files: Ints) -> None:
    size_of, _, copies, plans, _, _ = holdings
    for file in files:
        for plan in range(len(plans)):
            if copies[file, plan]:
                plans[plan, EDITS] += 1
                list_as(holdings, file, plan, 0, size_of[file])
        size_of[file] = 0


@inner
def resize(holdings: Holdings, files: Ints, sizes: Ints) -> None:
    """A file of another size is a new edition, which nobody holds. It stays listed where it still fits."""
    size_of, _, copies, plans, table, room = holdings
    for place in range(len(files)):
        file, size = files[place], sizes[place]
        for plan in range(len(plans) if size != size_of[file] else 0):
            listed = abs(_wide(copies[file, plan]))
            if listed:
                list_as(holdings, file, plan, 0, size_of[file])
                if (
                    plans[plan, WHOLE_ROOM] + plans[plan, STRIPED_ROOM] + room_taken(table, listed, size)
                    <= room
                ):
                    list_as(holdings, file, plan, -listed, size)
                else:
                    plans[plan, EDITS] += 1
        size_of[file] = size


@inner
def serve(holdings: Holdings, files: Ints, sizes: Ints, wanting: Ints, sole: Ints) -> tuple[Floats, int]:
    """Return what each plan sends, and the first one's hits."""
    _, heard, copies, plans, table, _ = holdings
    sent, striped, first_hits = np.empty(len(plans)), np.empty(len(files) + 1, np.int64), 0
    for plan in range(len(plans)):
        clear = count = hits = kept = 0
        # Hits and misses come in no order, so branches would be guessed wrong.
        for place in range(len(files)):
            file = files[place]
            held = _wide(copies[file, plan])
            clear += sizes[place] * (held <= 0)
            heard[file] |= _wide(held <= 0) << plan
            copies[file, plan], striped[count] = abs(held), place
            hits, kept, count = (
                hits + (held > 0),
                kept + (held < 0),
                count + ((held > 0) & (held < len(table) - 1)),
            )
        plans[plan, HELD] += kept
        sent[plan] = clear + tier_cost(striped[:count], sizes, wanting, sole, table, plans[plan, STRIPED])
        first_hits = first_hits if plan else hits
    return sent, first_hits


@kernel
def shed(holdings: Holdings, plan: int, order: Ints) -> None:
    """Drop the last files of `order` until the plan fits in the room."""
    for file in order[::-1]:
        if holdings.plans[plan, WHOLE_ROOM] + holdings.plans[plan, STRIPED_ROOM] > holdings.room:
            list_as(holdings, file, plan, 0, holdings.size_of[file])
