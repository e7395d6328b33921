"""Fill a plan's tiers from an order of the files."""

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.compiled.kernels import kernel
from codedcache.schemes.edges.holdings import EDITS, STRIPED, Copies, list_as
from codedcache.schemes.edges.stripes import DIVISOR, STRIPES, room_taken, stripe_length

_MOST_PADDING = 1.25
"""A file is not striped if its stripes would be this much longer than it is."""


@kernel
def replan(
    plan: int,
    striped: int,
    whole_share: float,
    discount: float,
    order: Ints,
    priorities: Floats,
    size_of: Ints,
    copies: Copies,
    heard: Ints,
    plans: Ints,
    table: Ints,
    room: int,
) -> None:
    """List the best files whole in a share of the room, and the next best with `striped` copies in the rest.

    `order` has every listed file, best first. The priority of a file that would have to be heard again
    counts only at a `discount`.
    """
    whole, count = len(table) - 1, len(order)
    chosen, is_at_hand = np.zeros(count, np.int64), np.empty(count, np.bool_)
    whole_room = _whole_room(striped, whole_share, order, size_of, table, room)
    free = room
    for tier, allowed in ((whole, whole_room), (striped, room)):
        left = min(free, allowed)
        if not left:
            continue
        for place in range(count):
            now = copies[order[place], plan]
            is_at_hand[place] = (now == whole) | (now == tier) | (heard[order[place]] >> plan & 1)
        near = far = 0
        while left:
            while near < count and not is_at_hand[near]:
                near += 1
            while far < count and is_at_hand[far]:
                far += 1
            if near < count and (far == count or priorities[near] >= discount * priorities[far]):
                place, near = near, near + 1
            elif far < count:
                place, far = far, far + 1
            else:
                break
            size = size_of[order[place]]
            if chosen[place] or not size:
                continue
            taken = room_taken(table, tier, size)
            if taken <= left and _is_worth_cutting(table, tier, size):
                chosen[place] = tier if is_at_hand[place] else -tier
                left, free = left - taken, free - taken
        if striped == whole:
            break
    edited = False
    for place in range(count):
        file = order[place]
        if chosen[place] != copies[file, plan]:
            edited |= abs(chosen[place]) != abs(copies[file, plan])
            list_as(file, plan, chosen[place], size_of[file], copies, plans, table)
    plans[plan, STRIPED] = striped
    plans[plan, EDITS] += edited


@kernel
def _whole_room(striped: int, whole_share: float, order: Ints, size_of: Ints, table: Ints, room: int) -> int:
    """Room that the stripes of every file would leave empty is better spent on whole files."""
    whole, spare = len(table) - 1, room
    if striped == whole:
        return room
    for file in order:
        spare -= room_taken(table, striped, size_of[file])
        if spare <= 0:
            break
    return int(max(whole_share * room, min(room, spare / (1 - striped / whole))))


@kernel
def _is_worth_cutting(table: Ints, copies: int, size: int) -> bool:
    padded = stripe_length(table, copies, size) * table[copies, STRIPES]
    return bool(padded <= _MOST_PADDING * size * table[copies, DIVISOR])
