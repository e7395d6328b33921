"""The leader scheme of Yu, Maddah-Ali and Avestimehr (arXiv:1609.07817), for files of finite size.

For a set S of wishes the scheme sends the XOR, over each wish in S, of a chunk of its file that the rest
of S holds. Sets without a leader are left out, as their XOR follows from the others. That argument only
involves sets that want the same multiset of files, so each multiset is a *shape* that can be filled alone.

The textbook scheme gives a chunk to the set of all its holders, and pads what stays empty. Here any subset
of its holders will do, and only full blocks are sent: what is left over moves down to a smaller shape.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, combinations, product
from math import comb, prod
from operator import or_

from codedcache.delivery.formats.blocks import XorBlock
from codedcache.delivery.schedule.holders import Audience

MAX_SETS = 512
"""Sets of wishes in one shape. It bounds the system that a user solves."""
SEARCH_BUDGET = 120_000
"""Sets of wishes to look at. It keeps the search far from all 2^K."""
INDEX_BYTES_PER_CHUNK = 1.5
_TIGHT_SHARES = (1.0, 0.5, 1e-9, 0.0)
"""The share of a block's chunks that must have no holder to spare: all, half, any, and at last none."""


@dataclass(frozen=True, slots=True)
class _Shape:
    parties: list[int]
    eligible: list[int]
    """With `parties`, the slots: for each, the chunks that the right users hold."""
    packets: list[list[int]]
    saving: float
    """Bytes that one block saves, for each of its slots."""


def leader_blocks(audience: Audience, needs: list[int]) -> list[XorBlock] | None:
    """Fill shapes from the largest down. The chunks used serve their whole party, and leave `needs`.

    Return None if there are too many shapes to find them all.
    """
    free = [reduce(or_, (needs[wish] for wish in party.wishes)) for party in audience.parties]
    if (by_size := _shapes_by_size(audience, free)) is None:
        return None
    blocks: list[XorBlock] = []
    for size, shapes in reversed(list(enumerate(by_size, 2))):
        worthwhile = sorted((shape for shape in shapes if shape.saving > 0), key=lambda shape: -shape.saving)
        # A chunk with spare holders fits several shapes, so it waits until it can rescue one that does not.
        tight = [party.held_by_at_most(size - 1) for party in audience.parties]
        for least_tight in _TIGHT_SHARES:
            active = worthwhile
            while active:
                # One block for each shape in turn, so that none takes all the chunks that others share.
                taken = [(shape, _take(shape, free, tight, least_tight)) for shape in active]
                blocks += [
                    audience.block(shape.parties, bits, shape.packets) for shape, bits in taken if bits
                ]
                active = [shape for shape, bits in taken if bits]
    needs[:] = [need & free[party] for need, party in zip(needs, audience.party_of, strict=True)]
    return blocks


def _take(shape: _Shape, free: list[int], tight: list[int], least_tight: float) -> list[int]:
    """Remove a chunk for each slot from `free`, or none at all."""
    bits, tight_bits = [], 0
    for party, eligible in zip(shape.parties, shape.eligible, strict=True):
        if not (open_ := eligible & free[party]):
            break
        bit = open_ & -open_
        free[party] ^= bit
        bits.append(bit)
        tight_bits += bit <= tight[party]
    else:
        if tight_bits >= least_tight * len(bits):
            return bits
    for party, bit in zip(shape.parties, bits, strict=False):
        free[party] |= bit
    return []


def _shapes_by_size(audience: Audience, free: list[int]) -> list[list[_Shape]] | None:
    """Shapes of two wishes, then of three, and so on. A shape can be filled only if its parts can."""
    parties, budget = audience.parties, SEARCH_BUDGET
    smaller: Collection[tuple[int, ...]] = dict.fromkeys((party,) for party in range(len(parties)))
    by_size = []
    while smaller:
        found = {}
        for wanted in ((*base, party) for base in smaller for party in range(base[-1], len(parties))):
            if wanted[1:] not in smaller:
                continue
            counts = Counter(wanted)
            sets = prod(comb(len(parties[party].wishes), count) for party, count in counts.items())
            budget -= sets if 0 < sets <= MAX_SETS else 1
            if budget < 0:
                return None
            if 0 < sets <= MAX_SETS and (shape := _shape(audience, free, counts)):
                found[wanted] = shape
        by_size.append(list(found.values()))
        smaller = found
    return by_size


def _shape(audience: Audience, free: list[int], counts: Counter[int]) -> _Shape | None:
    parties = audience.parties
    leaders = {parties[party].wishes[0] for party in counts}
    slots: dict[tuple[int, Sequence[int]], int] = {}
    eligible, packets = [], []
    for choice in product(*(combinations(parties[party].wishes, count) for party, count in counts.items())):
        wishes = tuple(chain.from_iterable(choice))
        if leaders.isdisjoint(wishes):
            continue
        packet = []
        for place, wish in enumerate(wishes):
            party, rest = slot = audience.party_of[wish], wishes[:place] + wishes[place + 1 :]
            if slot not in slots:
                chunks = free[party]
                for holder in rest:
                    chunks &= parties[party].holds[holder]
                if not chunks:
                    return None
                slots[slot] = len(slots)
                eligible.append(chunks)
            packet.append(slots[slot])
        packets.append(packet)
    sizes = [parties[party].demand.edition.chunk_size for party, _ in slots]
    saving = (sum(sizes) - len(packets) * max(sizes)) / len(sizes) - INDEX_BYTES_PER_CHUNK
    return _Shape([party for party, _ in slots], eligible, packets, saving)
