"""How a file is cut into chunks, and which of them a user keeps.

Everything here is part of version 1 of the file formats: a cache does not list its chunks.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codedcache.errors import InputError

MIN_CHUNK_BYTES = 16
"""Naming a chunk in a broadcast takes about two bytes, so much smaller ones are not worth coding."""

Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Edition:
    """One content of a file, and its cut. Every chunk has `chunk_size` bytes but the last."""

    file: str
    size: int
    sha256: str
    chunk_size: int

    @classmethod
    def of(cls, file: str, content: bytes, chunks: int) -> "Edition":
        # Rounding the size down gives at least `chunks` whole chunks, so a quota of them always fits.
        chunk_size = max(MIN_CHUNK_BYTES, len(content) // chunks)
        return cls(file, len(content), hashlib.sha256(content).hexdigest(), chunk_size)

    @property
    def count(self) -> int:
        return -(-self.size // self.chunk_size)

    def length(self, chunk: int) -> int:
        return min(self.chunk_size, self.size - chunk * self.chunk_size)

    def span(self, chunk: int) -> slice:
        return slice(chunk * self.chunk_size, (chunk + 1) * self.chunk_size)

    def bytes_in(self, chosen: Mask) -> int:
        short = self.count * self.chunk_size - self.size if chosen[-1:].any() else 0
        return int(np.count_nonzero(chosen)) * self.chunk_size - short

    def take(self, content: bytes | bytearray, chosen: Mask) -> bytes:
        """The chosen chunks of the content, joined."""
        whole, rest = self._rows(content)
        return whole[chosen[: len(whole)]].tobytes() + (rest.tobytes() if chosen[-1:].any() else b"")

    def put(self, content: bytearray, chosen: Mask, joined: bytes | memoryview) -> None:
        """The reverse of `take`."""
        whole, rest = self._rows(content)
        given, last = self._rows(joined)
        whole[chosen[: len(whole)]] = given
        rest[: len(last)] = last

    def _rows(self, content: bytes | bytearray | memoryview) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        values = np.frombuffer(content, np.uint8)
        end = len(values) - len(values) % self.chunk_size
        return values[:end].reshape(-1, self.chunk_size), values[end:]


def read_content(library: Mapping[str, bytes], file: str) -> bytes:
    try:
        content = library[file]
    except KeyError:
        raise InputError(f"the library has no file {file!r}") from None
    if not isinstance(content, bytes | bytearray | memoryview):
        raise InputError(f"the library must hold bytes, but {file!r} is {type(content).__name__}")
    return bytes(content)


def seed(*ids: str) -> int:
    """A 64-bit hash of some ids, the same on every machine and in every run."""
    framed = b"".join(len(text).to_bytes(4, "little") + text for text in map(str.encode, ids))
    return int.from_bytes(hashlib.sha256(framed).digest()[:8], "little")


def kept_by(users: Sequence[str], edition: Edition, kept: int) -> Mask:
    """A row for each user that marks its `kept` lowest-hashed chunks of the file."""
    if not 0 < kept < edition.count:
        return np.full((len(users), edition.count), kept > 0)
    # SplitMix64, started from the user and the file. It is one-to-one, so no two chunks tie.
    seeds = np.array([seed(user, edition.file) for user in users], np.uint64)
    hashes = seeds[:, None] + np.arange(1, edition.count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        hashes ^= hashes >> np.uint64(shift)
        hashes *= np.uint64(factor)
    hashes ^= hashes >> np.uint64(31)
    chosen: Mask = hashes <= np.partition(hashes, kept - 1, axis=1)[:, kept - 1 : kept]
    return chosen
