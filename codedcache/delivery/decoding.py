"""The delivery phase at a user: recover a file from the broadcast and the cache alone."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from codedcache.delivery.formats.broadcast import Broadcast
from codedcache.delivery.formats.cache import Cache
from codedcache.delivery.formats.chunks import kept_by
from codedcache.delivery.formats.container import STRIPED, Piece, Sealed, well_formed
from codedcache.delivery.formats.demands import changed, chosen, lacking, wrong_hash
from codedcache.errors import InputError
from codedcache.requests.ids import as_id


def decode(broadcast: bytes, cache: bytes, file: str | int | None = None) -> bytes:
    """The file that the cache's user or edge asked for. Name it in `file` if there were several."""
    return b"".join(decode_pieces(Sealed("broadcast", broadcast), Sealed("cache", cache), file))


def decode_pieces(broadcast: Sealed, cache: Sealed, file: str | int | None = None) -> Iterable[Piece]:
    """Like `decode`. A cache that does not suit the broadcast is refused before the first piece."""
    file = None if file is None else as_id(file, "the file")
    if cache.version != broadcast.version:
        ours, other = ("cache", "broadcast") if cache.version == STRIPED else ("broadcast", "cache")
        raise InputError(
            f"the {ours} is from a placement for edges, and the {other} from one for the paper's scheme: "
            "use the same placement for both"
        )
    if cache.version == STRIPED:
        # Stripes need numba, which is slow to import.
        from codedcache.delivery.striped.decoding import EdgeReceiver

        return EdgeReceiver.of(broadcast, cache).recover(file)
    sent, held = Broadcast.of(broadcast), Cache.of(cache)
    with well_formed("broadcast"):
        return [Receiver(sent, held).recover(file)]


class Receiver:
    def __init__(self, broadcast: Broadcast, cache: Cache) -> None:
        cache.stamp.require_match(broadcast.stamp)
        self._broadcast, self._cache = broadcast, cache
        self._editions = broadcast.schedule.editions
        self._places: dict[int, dict[int, int]] = {}
        self._faults: list[InputError] = []

    def recover(self, file: str | None) -> bytes:
        files = [edition.file for edition in self._editions]
        number = chosen(self._broadcast.demands, files, "user", self._cache.user, file)
        edition, schedule = self._editions[number], self._broadcast.schedule
        content, known = bytearray(edition.size), schedule.plain[number].copy()
        if self._held(number):
            content, held = self._cache.parts[edition.file].spread(self._cache.user)
            known |= held
        edition.put(content, schedule.plain[number], self._broadcast.plain[number])
        index = schedule.index
        members = np.flatnonzero(index.files == number)
        members = members[~known[index.chunks[members]]]
        blocks = np.searchsorted(index.member_starts, members, side="right") - 1
        for block, sought in zip(blocks.tolist(), index.chunks[members].tolist(), strict=True):
            if known[sought]:
                continue
            for owner, chunk, value in self._solve(block):
                if owner == number:
                    known[chunk] = True
                    content[edition.span(chunk)] = value.to_bytes(edition.length(chunk), "little")
        if hashlib.sha256(content).hexdigest() == edition.sha256:
            return bytes(content)
        raise self._faults[0] if self._faults else wrong_hash(edition.file)

    def _held(self, number: int) -> dict[int, int]:
        """The chunks of a file that are in the cache, each with its place there."""
        if number not in self._places:
            edition = self._editions[number]
            part = self._cache.parts.get(edition.file)
            chunks = []
            if part and part.edition == edition:
                chunks = np.flatnonzero(kept_by([self._cache.user], edition, part.kept)[0]).tolist()
            elif part:
                self._faults.append(changed(edition.file))
            elif not self._broadcast.schedule.plain[number].all():
                self._faults.append(lacking(edition.file))
            self._places[number] = {chunk: place for place, chunk in enumerate(chunks)}
        return self._places[number]

    def _cached(self, number: int, chunk: int) -> int | None:
        if (place := self._held(number).get(chunk)) is None:
            return None
        edition = self._editions[number]
        return int.from_bytes(self._cache.parts[edition.file].joined[edition.span(place)], "little")

    def _solve(self, block: int) -> Iterator[tuple[int, int, int]]:
        """The (file, chunk, value) of each member that the block's packets and the cache determine."""
        schedule = self._broadcast.schedule
        index = schedule.index
        members = slice(*index.member_starts[block : block + 2].tolist())
        files, chunks = index.files[members].tolist(), index.chunks[members].tolist()
        cached = list(map(self._cached, files, chunks))
        equations = []
        for packet in range(*index.packet_starts[block : block + 2].tolist()):
            start, stop = schedule.packet_starts[packet : packet + 2].tolist()
            unknowns, value = 0, int.from_bytes(self._broadcast.coded[start:stop], "little")
            for term in index.terms[index.term_starts[packet] : index.term_starts[packet + 1]].tolist():
                if (known := cached[term]) is None:
                    unknowns ^= 1 << term
                else:
                    value ^= known
            equations.append((unknowns, value))
        for term, value in _determined(equations):
            yield files[term], chunks[term], value


def _determined(equations: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    """Gaussian elimination over GF(2). An equation is a set of unknowns, as bits, and their XOR."""
    pivots: dict[int, tuple[int, int]] = {}
    for unknowns, value in equations:
        while row := pivots.get(unknowns.bit_length()):
            unknowns, value = unknowns ^ row[0], value ^ row[1]
        if unknowns:
            pivots[unknowns.bit_length()] = unknowns, value
    for top in sorted(pivots):
        unknowns, value = pivots[top]
        lower = unknowns ^ 1 << top - 1
        while lower:
            if row := pivots.get(lower.bit_length()):
                unknowns, value = unknowns ^ row[0], value ^ row[1]
            lower ^= 1 << lower.bit_length() - 1
        pivots[top] = unknowns, value
        if unknowns.bit_count() == 1:
            yield top - 1, value
