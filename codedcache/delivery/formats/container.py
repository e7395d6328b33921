"""The frame that caches and broadcasts share: magic, version, lengths, header, body and checksum."""

import hashlib
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import orjson
import zstandard

from codedcache.errors import InputError

FORMAT_VERSION = 1
MAGIC = {"cache": b"CCCACHE\n", "broadcast": b"CCBCAST\n"}

_PREFIX = struct.Struct("<8sHQQ")
_CHECKSUM_BYTES = 32
_MAX_INFLATED_BYTES = 1 << 31


class DamagedError(InputError):
    """A file of the right kind and version whose bytes are not those that were written."""


def seal(kind: str, header: dict[str, Any], body: Sequence[bytes | memoryview]) -> bytes:
    packed = deflate(orjson.dumps(header))
    parts = [_PREFIX.pack(MAGIC[kind], FORMAT_VERSION, len(packed), sum(map(len, body))), packed, *body]
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    return b"".join([*parts, checksum.digest()])


def unseal(kind: str, sealed: bytes) -> tuple[dict[str, Any], memoryview]:
    """The header and the body, once every byte is known to be as it was written."""
    view = memoryview(sealed)
    start = bytes(view[: len(MAGIC[kind])])
    if not MAGIC[kind].startswith(start):
        other = next((name for name, magic in MAGIC.items() if magic == start), None)
        found = f"it is a {other}" if other else "it is another kind of file, or corrupt at its start"
        raise InputError(f"this is not a codedcache {kind}: {found}")
    if len(view) < _PREFIX.size:
        raise DamagedError(f"the {kind} is cut short: it has only {len(view)} bytes")
    _, version, header_bytes, body_bytes = _PREFIX.unpack_from(view)
    if version != FORMAT_VERSION:
        raise InputError(
            f"the {kind} has format version {version}, and this release reads {FORMAT_VERSION}: "
            "upgrade codedcache, unless the file is corrupt"
        )
    body_start = _PREFIX.size + header_bytes
    end = body_start + body_bytes
    if len(view) < end + _CHECKSUM_BYTES:
        raise DamagedError(
            f"the {kind} is cut short: it has {len(view):,} of {end + _CHECKSUM_BYTES:,} bytes"
        )
    if hashlib.sha256(view[:end]).digest() != view[end:]:
        raise DamagedError(f"the {kind} is corrupt: its checksum does not match")
    with well_formed(kind):
        return orjson.loads(inflate(view[_PREFIX.size : body_start])), view[body_start:end]


@contextmanager
def well_formed(kind: str) -> Iterator[None]:
    """A right checksum does not vouch for the writer, so contents that make no sense get one line too."""
    try:
        yield
    except InputError:
        raise
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        zstandard.ZstdError,
    ) as error:
        raise DamagedError(f"the {kind} is malformed: {error!r:.200}") from error


def deflate(data: bytes) -> bytes:
    return zstandard.ZstdCompressor(level=6).compress(data)


def inflate(frame: memoryview) -> bytes:
    if not 0 <= zstandard.frame_content_size(frame) <= _MAX_INFLATED_BYTES:
        raise ValueError("a compressed part states no size, or too large a one")
    return zstandard.ZstdDecompressor().decompress(frame)


def split(body: memoryview, lengths: Sequence[int]) -> list[memoryview]:
    """Cut a body into parts of the given lengths, which must use it up."""
    if sum(lengths) != len(body) or min(lengths, default=0) < 0:
        raise ValueError("its parts do not add up to its length")
    parts = []
    for length in lengths:
        parts.append(body[:length])
        body = body[length:]
    return parts
