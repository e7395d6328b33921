"""The coded part of a broadcast: blocks of XORs, and the compressed index that describes them.

A block names some chunks, and each of its packets is the XOR of a few of those. A user solves each block
by itself. The index says nothing of how the blocks were chosen, so a better schedule needs no new format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codedcache.delivery.formats.chunks import Edition
from codedcache.delivery.formats.container import deflate, inflate

Column = NDArray[np.int64]

_COLUMNS, _PLANES = 6, 4


class XorBlock(NamedTuple):
    files: Sequence[int]
    chunks: Sequence[int]
    """With `files`, the block's members."""
    packets: Sequence[Sequence[int]]
    """For each packet, the places of its terms among the members."""


@dataclass(frozen=True)
class Index:
    """Blocks as flat columns. Each `*_starts` has one more entry than there are things that start."""

    member_starts: Column
    packet_starts: Column
    term_starts: Column
    files: Column
    chunks: Column
    terms: Column

    @classmethod
    def of(cls, blocks: Sequence[XorBlock]) -> "Index":
        packets = [packet for block in blocks for packet in block.packets]
        return cls(
            starts([len(block.files) for block in blocks]),
            starts([len(block.packets) for block in blocks]),
            starts([len(packet) for packet in packets]),
            np.fromiter(chain.from_iterable(block.files for block in blocks), np.int64),
            np.fromiter(chain.from_iterable(block.chunks for block in blocks), np.int64),
            np.fromiter(chain.from_iterable(packets), np.int64),
        )

    def frames(self) -> list[bytes]:
        """Each byte of each column apart, as the high bytes and the repeating columns compress well."""
        counts = map(np.diff, (self.member_starts, self.packet_starts, self.term_starts))
        return [
            deflate(plane.tobytes()) if plane.any() or place == 0 else b""
            for column in (*counts, self.files, self.chunks, self.terms)
            for place, plane in enumerate(column.astype("<u4").view(np.uint8).reshape(-1, _PLANES).T)
        ]

    @classmethod
    def from_frames(cls, frames: Sequence[memoryview]) -> "Index":
        if len(frames) != _COLUMNS * _PLANES:
            raise ValueError("its index has the wrong number of parts")
        members, packets, terms, *rest = (
            np.sum(
                [
                    np.frombuffer(inflate(frame), np.uint8).astype(np.int64) << 8 * place
                    for place, frame in enumerate(frames[first : first + _PLANES])
                    if len(frame)
                ],
                axis=0,
            )
            for first in range(0, len(frames), _PLANES)
        )
        return cls(starts(members), starts(packets), starts(terms), *rest)

    def members_of_terms(self) -> Column:
        """Each term's place in `files` and `chunks`."""
        terms_in_block = np.diff(self.term_starts[self.packet_starts])
        return self.terms + np.repeat(self.member_starts[:-1], terms_in_block)

    def packet_lengths(self, editions: Sequence[Edition]) -> Column:
        """A packet is as long as its longest term. Shorter ones are padded with zeros."""
        sizes = np.array([edition.size for edition in editions], np.int64)[self.files]
        steps = np.array([edition.chunk_size for edition in editions], np.int64)[self.files]
        lengths = np.minimum(steps, sizes - self.chunks * steps)
        return np.maximum.reduceat(lengths[self.members_of_terms()], self.term_starts[:-1])


def starts(counts: Sequence[int] | Column) -> Column:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
