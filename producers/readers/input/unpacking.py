"""Bytes out of a stream that may be compressed, within a limit on how far it expands."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, cast

import zstandard

from codedcache.errors import InputError

CHUNK_BYTES = 4 << 20
FREE_BYTES = 32 << 20
"""An archive may unpack to this much whatever its own size."""

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError, zipfile.BadZipFile)


@dataclass
class Allowance:
    """How much one file on disk may unpack to. The members of a zip share it, so nesting gains nothing."""

    name: str
    max_expansion: float
    packed: int = 0
    unpacked: int = 0

    def in_proportion(self, unpacked: int) -> bool:
        return unpacked <= self.max_expansion * self.packed

    def check(self, unpacked: int) -> None:
        if unpacked > FREE_BYTES and not self.in_proportion(unpacked):
            raise InputError(
                f"{self.name} unpacks to over {self.max_expansion:g} times its size, which is the limit: "
                "raise --max-expansion if you trust it"
            )


class _Replayed:
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.head = stream.read(16)
        self.consumed = 0

    def read(self, size: int) -> bytes:
        data, self.head = self.head[:size], self.head[size:]
        data += self._stream.read(size - len(data))
        self.consumed += len(data)
        return data


def compression_of(head: bytes) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, head)), None)


def unpack(name: str, stream: IO[bytes], allowance: Allowance) -> Iterator[bytes]:
    """The compression is told by the first bytes, never by the name."""
    size_known = allowance.packed > 0
    held: list[bytes] = []
    try:
        packed = _Replayed(stream)
        for chunk in _chunks(cast(IO[bytes], packed), compression_of(packed.head)):
            if not size_known:
                allowance.packed = packed.consumed
            allowance.unpacked += len(chunk)
            allowance.check(allowance.unpacked)
            # Bytes that are heading for a refusal are held back, since parsing them would delay it.
            held.append(chunk)
            while held and allowance.in_proportion(allowance.unpacked):
                yield held.pop(0)
        yield from held
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged or cut short: {error}") from None


def _chunks(stream: IO[bytes], compression: str | None) -> Iterator[bytes]:
    if compression == "zstd":
        return _zstd_chunks(stream)
    if compression is not None:
        module = {"gzip": gzip, "bz2": bz2, "xz": lzma}[compression]
        stream = module.open(stream)
    return iter(partial(stream.read, CHUNK_BYTES), b"")


def _zstd_chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """zstandard's own reader takes a cut-off file for a whole one, so the frames are followed here."""
    decompressor = zstandard.ZstdDecompressor()
    frame = decompressor.decompressobj()
    unpacked = bytearray()
    # Small sips bound the memory, as one byte can stand for 32,768.
    for sip in iter(partial(stream.read, 512), b""):
        while sip:
            if frame.eof:
                frame = decompressor.decompressobj()
            unpacked += frame.decompress(sip)
            sip = frame.unused_data
        while len(unpacked) >= CHUNK_BYTES:
            yield bytes(unpacked[:CHUNK_BYTES])
            del unpacked[:CHUNK_BYTES]
    if not frame.eof:
        raise EOFError("the last zstd frame is unfinished")
    yield bytes(unpacked)
