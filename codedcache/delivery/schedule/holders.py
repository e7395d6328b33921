"""Who holds and who needs which chunks, as the schedulers see it.

A *wish* is one user's request for one file. A set of chunks is a Python int with a bit for each. The bits
of a file are ordered by number of holders, so a set's lowest bit is the chunk that is hardest to code.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codedcache.delivery.formats.blocks import Column, XorBlock
from codedcache.delivery.formats.chunks import Edition, Mask, kept_by

_USERS_AT_ONCE = 16
"""Hashing for a few users at a time stays within the processor's cache."""


@dataclass(frozen=True, slots=True)
class Demand:
    """A popular file, and everyone who wants it."""

    number: int
    """Its place in the broadcast."""
    edition: Edition
    kept: int
    users: Sequence[str]


@dataclass(frozen=True, slots=True)
class Party:
    """The wishes for one file. The first is the leader."""

    demand: Demand
    wishes: range
    holds: list[int]
    """For every wish of the audience, the chunks of this file that its user holds."""
    omitted: Mask
    """The chunks that the whole party holds, in the file's order."""
    chunk_at: list[int]
    """The chunk that each bit stands for."""
    holder_counts: Column
    holders: NDArray[np.uint8]
    """For each bit, the wishes whose users hold it, packed."""

    def held_by_at_most(self, holders: int) -> int:
        return (1 << int(np.searchsorted(self.holder_counts, holders, side="right"))) - 1


class Audience:
    def __init__(self, demands: Sequence[Demand]) -> None:
        users = [user for demand in demands for user in demand.users]
        self.parties: list[Party] = []
        self.party_of: list[int] = []
        for number, demand in enumerate(demands):
            first = len(self.party_of)
            self.parties.append(_party(demand, range(first, first + len(demand.users)), users))
            self.party_of += [number] * len(demand.users)

    def needs(self) -> list[int]:
        """For each wish, the chunks that its user lacks."""
        return [
            ~party.holds[wish] & ((1 << len(party.chunk_at)) - 1)
            for party in self.parties
            for wish in party.wishes
        ]

    def block(
        self, parties: Sequence[int], bits: Sequence[int], packets: Sequence[Sequence[int]]
    ) -> XorBlock:
        """A block whose members are given as one-bit sets."""
        chosen = [self.parties[number] for number in parties]
        return XorBlock(
            [party.demand.number for party in chosen],
            [party.chunk_at[bit.bit_length() - 1] for party, bit in zip(chosen, bits, strict=True)],
            packets,
        )


def _party(demand: Demand, wishes: range, users: list[str]) -> Party:
    rows = {user: row for row, user in enumerate(dict.fromkeys(users))}
    distinct = list(rows)
    held = np.concatenate(
        [
            kept_by(distinct[first : first + _USERS_AT_ONCE], demand.edition, demand.kept)
            for first in range(0, len(distinct), _USERS_AT_ONCE)
        ]
    )
    counts = held.sum(axis=0)
    order = np.argsort(counts, kind="stable")
    held = held[[rows[user] for user in users]]
    omitted = np.logical_and.reduce(held[wishes])
    held = held.take(order, axis=1)
    holds = [int.from_bytes(row, "little") for row in np.packbits(held, axis=1, bitorder="little")]
    holders = np.packbits(np.ascontiguousarray(held.T), axis=1, bitorder="little")
    return Party(demand, wishes, holds, omitted, order.tolist(), counts[order], holders)
