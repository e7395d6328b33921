"""The delivery phase at the server: one broadcast that serves every demand of a round."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from codedcache.delivery.formats.broadcast import Broadcast, Schedule
from codedcache.delivery.formats.chunks import Edition, read_content
from codedcache.delivery.formats.demands import checked_demands
from codedcache.delivery.formats.placement import DEFAULT_CHUNKS, Quotas, is_tiered
from codedcache.delivery.schedule.choice import schedule


class Encoded(NamedTuple):
    broadcast: bytes
    payload: int
    """Bytes of the broadcast that are content, coded or plain. The rest is headers."""
    uncoded: int
    """Bytes of the distinct requested files: the cost with no caches."""


def encode(
    placement: Mapping[str, Any],
    library: Mapping[str, bytes],
    demands: Mapping[Any, str | int | Sequence[str | int]],
    *,
    chunks: int = DEFAULT_CHUNKS,
) -> Encoded:
    """The broadcast for `demands`, which maps each user or edge to a file id or to a list of them.

    The caches must have been filled from the same placement, with the same `chunks`. Edges have no chunks.
    """
    if is_tiered(placement):
        return _encode_stripes(placement, library, demands)
    quotas, wanted = Quotas(placement, chunks), checked_demands(demands)
    users: dict[str, list[str]] = {}
    for user, files in wanted.items():
        for file in files:
            users.setdefault(file, []).append(user)
    contents = [read_content(library, file) for file in users]
    editions = [
        Edition.of(file, content, quotas.chunks) for file, content in zip(users, contents, strict=True)
    ]
    plan = schedule(quotas, editions, list(users.values()))
    numbers = {file: number for number, file in enumerate(users)}
    broadcast = Broadcast(
        quotas.stamp,
        {user: [numbers[file] for file in files] for user, files in wanted.items()},
        plan,
        _packets(plan, contents),
        list(map(Edition.take, editions, contents, plan.plain)),
    )
    return Encoded(broadcast.to_bytes(), sum(plan.payload_lengths), sum(map(len, contents)))


def _encode_stripes(placement: Mapping[str, Any], library: Mapping[str, bytes], demands: object) -> Encoded:
    # Stripes need numba, which is slow to import.
    from codedcache.delivery.striped.encoding import Encoder
    from codedcache.delivery.striped.library import MappedLibrary
    from codedcache.delivery.striped.tiers import Tiers

    encoder = Encoder(Tiers(placement), MappedLibrary(library, remembered=None), demands)
    return Encoded(b"".join(encoder.pieces()), encoder.payload, encoder.uncoded)


def _packets(plan: Schedule, contents: Sequence[bytes]) -> bytes:
    """As little-endian integers, chunks of different lengths need no padding before they are XORed."""
    members = plan.index.members_of_terms()
    terms = list(zip(plan.index.files[members].tolist(), plan.index.chunks[members].tolist(), strict=True))
    packets = []
    for (first, last), (start, stop) in zip(
        pairwise(plan.index.term_starts.tolist()), pairwise(plan.packet_starts.tolist()), strict=True
    ):
        value = 0
        for file, chunk in terms[first:last]:
            value ^= int.from_bytes(contents[file][plan.editions[file].span(chunk)], "little")
        packets.append(value.to_bytes(stop - start, "little"))
    return b"".join(packets)
