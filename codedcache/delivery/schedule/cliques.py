"""Greedy cliques: single XORs from which each of several users gets one chunk, as it holds the others.

This does best where every chunk has many holders, and the shapes of the leader scheme are too many to try.
Each packet starts from a chunk that it delivers to all who need it, so there are never more packets than
chunks, however many users want the same file.
"""

from collections.abc import Iterator

import numpy as np

from codedcache.delivery.formats.blocks import XorBlock
from codedcache.delivery.schedule.holders import Audience


class _Clique:
    """A packet that grows by one wish at a time. Each term stays a set of chunks until the end."""

    def __init__(self, audience: Audience, party: int, bit: int, wishes: list[int]) -> None:
        self._audience = audience
        self.parties = [party]
        self.choices = [bit]
        self.served = [(wish, 0) for wish in wishes]
        """Each wish, and the term that is meant for it."""
        self._holds = [audience.parties[party].holds]

    def invite(self, wish: int, need: int) -> None:
        """Add a wish if its user can hold every term but one that it needs."""
        party = self._audience.party_of[wish]
        narrowed = []
        shared = -1
        for term, choices in enumerate(self.choices):
            if term and shared < 0 and self.parties[term] == party and choices & need:
                shared, left = term, choices & need
            elif not (left := choices & self._holds[term][wish]):
                return
            narrowed.append(left)
        if shared < 0:
            holds = self._audience.parties[party].holds
            for member, _ in self.served:
                if not (need := need & holds[member]):
                    return
            narrowed.append(need)
            self.parties.append(party)
            self._holds.append(holds)
        self.choices = narrowed
        self.served.append((wish, shared % len(narrowed)))


def clique_blocks(audience: Audience, needs: list[int]) -> list[XorBlock]:
    """Cover `needs`. Chunks that end up in no block are to be sent plain."""
    blocks = []
    remaining = [need.bit_count() for need in needs]
    coded = [0] * len(audience.parties)
    for number, place in _seeds(audience, needs):
        party, bit = audience.parties[number], 1 << place
        wishes = [wish for wish in party.wishes if needs[wish] & bit]
        if not wishes:
            continue
        clique = _Clique(audience, number, bit, wishes)
        holders = np.unpackbits(party.holders[place], bitorder="little").nonzero()[0].tolist()
        # Those with the most left go first, so that everyone runs out together and partners last.
        for wish in sorted(holders, key=remaining.__getitem__, reverse=True):
            clique.invite(wish, needs[wish])
        bits = [choices & -choices for choices in clique.choices]
        for wish, term in clique.served:
            needs[wish] ^= bits[term]
            remaining[wish] -= 1
        # A chunk that is in some block is not sent plain, so its last users need a packet of their own.
        if len(bits) > 1 or coded[number] & bit:
            blocks.append(audience.block(clique.parties, bits, [range(len(bits))]))
            for owner, member in zip(clique.parties, bits, strict=True):
                coded[owner] |= member
    return blocks


def _seeds(audience: Audience, needs: list[int]) -> Iterator[tuple[int, int]]:
    """The (party, bit) of each needed chunk that somebody holds, those with the fewest holders first."""
    rows = []
    for number, party in enumerate(audience.parties):
        needed, count = 0, len(party.chunk_at)
        for wish in party.wishes:
            needed |= needs[wish]
        flags = np.unpackbits(
            np.frombuffer(needed.to_bytes(count // 8 + 1, "little"), np.uint8), bitorder="little"
        )
        places = np.flatnonzero(flags[:count] & (party.holder_counts > 0))
        rows.append([np.full(len(places), number), places, party.holder_counts[places]])
    numbers, places, holders = np.concatenate(rows, axis=1)
    order = np.lexsort((places, holders))
    return zip(numbers[order].tolist(), places[order].tolist(), strict=True)
