"""Fill a plan's tiers from an order of the files."""

import numpy as np

from codedcache.compiled.arrays import Flags, Floats, Ints
from codedcache.compiled.kernels import kernel
from codedcache.schemes.edges.holdings import EDITS, STRIPED, Copies, list_as
from codedcache.schemes.edges.stripes import DIVISOR, KEPT, STRIPES, stripe_length

_MOST_PADDING = 1.25
"""A file is not striped if its stripes would be this much longer than it is."""
_NEVER = np.iinfo(np.int64).max


@kernel
def rooms_needed(order: Ints, size_of: Ints, table: Ints, copies: int) -> Ints:
    """The room that each file would take, or more than any cache has if it is not worth keeping that way."""
    rooms = np.empty_like(order)
    for place in range(len(order)):
        size = size_of[order[place]]
        length = stripe_length(table, copies, size)
        worth = size and length * table[copies, STRIPES] <= _MOST_PADDING * size * table[copies, DIVISOR]
        rooms[place] = length * table[copies, KEPT] if worth else _NEVER
    return rooms


@kernel
def pack(
    plan: int,
    striped: int,
    whole_share: float,
    rooms: tuple[Ints, Ints],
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

    `order` has every listed file, best first, and `rooms` is what each needs whole and in stripes. The
    priority of a file that would have to be heard again counts only at a `discount`.
    """
    whole, count = len(table) - 1, len(order)
    before, chosen = np.empty(count, np.int64), np.zeros(count, np.int64)
    is_free = np.empty(count, np.bool_)
    for place in range(count):
        before[place] = copies[order[place], plan]
        is_free[place] = (before[place] == whole) | (heard[order[place]] >> plan & 1)
    allowed = room if striped == whole else _whole_room(striped / whole, whole_share, rooms[1], room)
    left = room - allowed + _fill(chosen, whole, allowed, rooms[0], before, is_free, priorities, discount)
    if striped < whole:
        _fill(chosen, striped, left, rooms[1], before, is_free, priorities, discount)
    for place in range(count):
        if chosen[place] != before[place]:
            plans[plan, EDITS] += abs(chosen[place]) != abs(before[place])
            list_as(order[place], plan, chosen[place], size_of[order[place]], copies, plans, table)
    plans[plan, STRIPED] = striped


@kernel
def _whole_room(striped_share: float, whole_share: float, rooms: Ints, room: int) -> int:
    """Room that the stripes of every file would leave empty is better spent on whole files."""
    spare = room
    for needed in rooms:
        spare -= needed if needed <= room else 0
        if spare <= 0:
            break
    return int(max(whole_share * room, min(room, spare / (1 - striped_share))))


@kernel
def _fill(
    chosen: Ints,
    tier: int,
    left: int,
    rooms: Ints,
    before: Ints,
    is_free: Flags,
    priorities: Floats,
    discount: float,
) -> int:
    """Put files in a tier while they fit, and return the room that is left.

    A file is at hand if the edges can keep it with no further miss. Both kinds are taken best first.
    """
    at_hand, unheard = np.empty(len(chosen) + 1, np.int64), np.empty(len(chosen) + 1, np.int64)
    hands = others = 0
    for place in range(len(chosen) if left else 0):
        fits, near = (rooms[place] <= left) & (chosen[place] == 0), is_free[place] | (before[place] == tier)
        at_hand[hands] = unheard[others] = place
        hands, others = hands + (fits & near), others + (fits & (not near))
    hand = other = 0
    while left and (hand < hands or other < others):
        if other == others or (
            hand < hands and priorities[at_hand[hand]] >= discount * priorities[unheard[other]]
        ):
            place, listed, hand = at_hand[hand], tier, hand + 1
        else:
            place, listed, other = unheard[other], -tier, other + 1
        if rooms[place] <= left:
            chosen[place], left = listed, left - rooms[place]
    return left
