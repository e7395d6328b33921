"""Fill a plan's tiers from an order of the files."""

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import inner, leaf
from codedcache.schemes.edges.holdings import EDITS, STRIPED, STRIPED_FILES, WHOLE_FILES, Holdings, list_as
from codedcache.schemes.edges.stripes import DIVISOR, KEPT, STRIPES, stripe_length

_MOST_PADDING = 1.25
"""A file is not striped if its stripes would be this much longer than it is."""
_NEVER = np.iinfo(np.int64).max


@inner
def rooms_needed(holdings: Holdings, order: Ints, copies: int, rooms: Ints) -> None:
    """The room that each file would take, or more than any cache has if it is not worth keeping that way.

    The last entry of `rooms` gets the least of them.
    """
    table, size_of, least, size, room = holdings.table, holdings.size_of, _NEVER, -1, 0
    for place in range(len(order)):
        if size_of[order[place]] != size:
            size = size_of[order[place]]
            length = stripe_length(table, copies, size)
            worth = size and length * table[copies, STRIPES] <= _MOST_PADDING * size * table[copies, DIVISOR]
            room = length * table[copies, KEPT] if worth else _NEVER
        rooms[place], least = room, min(least, room)
    rooms[-1] = least


@inner
def pack(
    holdings: Holdings,
    plan: int,
    striped: int,
    whole_share: float,
    order: Ints,
    priorities: Floats,
    discount: float,
    rooms: tuple[Ints, Ints],
    chosen: Ints,
) -> None:
    """List the best files whole in a share of the room, and the next best with `striped` copies in the rest.

    `order` has every listed file, best first, and `rooms` is what each needs whole and in stripes. The
    priority of a file that would have to be heard again counts only at a `discount`. `chosen` is all zeros
    before and after.
    """
    size_of, _, copies, plans, table, room = holdings
    whole = len(table) - 1
    allowed = room if striped == whole else _whole_room(striped / whole, whole_share, rooms[1][:-1], room)
    left, reach = _fill(holdings, plan, whole, allowed, order, priorities, discount, rooms[0], chosen)
    if striped < whole:
        left += room - allowed
        reach = max(
            reach, _fill(holdings, plan, striped, left, order, priorities, discount, rooms[1], chosen)[1]
        )
    unseen = plans[plan, WHOLE_FILES] + plans[plan, STRIPED_FILES]
    for place in range(len(order)):
        if place >= reach and not unseen:
            break
        before, now = copies[order[place], plan], chosen[place]
        unseen, chosen[place] = unseen - (before != 0), 0
        if now != before:
            plans[plan, EDITS] += abs(now) != abs(before)
            list_as(holdings, order[place], plan, now, size_of[order[place]])
    plans[plan, STRIPED] = striped


@leaf
def _whole_room(striped_share: float, whole_share: float, rooms: Ints, room: int) -> int:
    """Room that the stripes of every file would leave empty is better spent on whole files."""
    spare = room
    for needed in rooms:
        spare -= needed if needed <= room else 0
        if spare <= 0:
            break
    return int(max(whole_share * room, min(room, spare / (1 - striped_share))))


@inner
def _fill(
    holdings: Holdings,
    plan: int,
    tier: int,
    left: int,
    order: Ints,
    priorities: Floats,
    discount: float,
    rooms: Ints,
    chosen: Ints,
) -> tuple[int, int]:
    """Put files in a tier while they fit. Return the room that is left, and how far down `order` it looked.

    A file is at hand if the edges can keep it with no further miss. Both kinds are taken best first, so the
    others wait in a queue until no file at hand can come before them.
    """
    _, heard, copies, _, table, _ = holdings
    waiting, first, stop, place, allowed = np.empty(len(order), np.int64), 0, 0, 0, left
    while left >= rooms[-1] and (place < len(order) or first < stop):
        if first < stop and (
            place == len(order) or priorities[place] < discount * priorities[waiting[first]]
        ):
            taken, listed, first = waiting[first], -tier, first + 1
        else:
            taken, listed, place = place, tier, place + 1
            if rooms[taken] > allowed or chosen[taken]:
                continue
            before = copies[order[taken], plan]
            if before != tier and before != len(table) - 1 and not heard[order[taken]] >> plan & 1:
                waiting[stop] = taken
                stop += 1
                continue
        if rooms[taken] <= left:
            chosen[taken], left = listed, left - rooms[taken]
    return left, place
