"""The placement phase: fill one user's cache, or move it to a new placement."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from codedcache.delivery.formats.cache import Cache, FilePart
from codedcache.delivery.formats.chunks import Edition, kept_by, read_content
from codedcache.delivery.formats.placement import DEFAULT_CHUNKS, Quotas, as_id
from codedcache.errors import InputError


class Filled(NamedTuple):
    cache: bytes
    fetched: int
    """Bytes of content taken from the library."""
    reused: int
    """Bytes of content taken from the previous cache."""


def fill(
    placement: Mapping[str, Any],
    library: Mapping[str, bytes],
    user: str | int,
    *,
    previous: bytes | None = None,
    chunks: int = DEFAULT_CHUNKS,
) -> Filled:
    """The cache of `user` under a placement. Chunks that `previous` holds are not fetched again.

    The library is asked for one popular file at a time, so it may load them on demand.
    """
    quotas, user = Quotas(placement, chunks), as_id(user, "the user")
    earlier: dict[str, FilePart] = {}
    if previous is not None:
        old = Cache.from_bytes(previous)
        if old.user != user:
            raise InputError(f"the cache to refill belongs to the user {old.user!r}, not to {user!r}")
        earlier = old.parts
    parts, fetched = {}, 0
    for file in quotas.by_file:
        content = read_content(library, file)
        edition = Edition.of(file, content, quotas.chunks)
        parts[file], new = hold(user, edition, quotas.kept(edition), content, earlier.get(file))
        fetched += new
    stored = sum(len(part.joined) for part in parts.values())
    return Filled(Cache(user, quotas.stamp, parts).to_bytes(), fetched, stored - fetched)


def hold(
    user: str, edition: Edition, kept: int, content: bytes, earlier: FilePart | None = None
) -> tuple[FilePart, int]:
    """The user's part of one file, and how many of its bytes had to come from `content`."""
    wanted = kept_by([user], edition, kept)[0]
    if earlier is None or earlier.edition != edition:
        return FilePart(edition, kept, edition.take(content, wanted)), edition.bytes_in(wanted)
    local, held = earlier.spread(user)
    missing = wanted & ~held
    edition.put(local, missing, edition.take(content, missing))
    return FilePart(edition, kept, edition.take(local, wanted)), edition.bytes_in(missing)
