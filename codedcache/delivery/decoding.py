"""The delivery phase at a user: recover a file from the broadcast and the cache alone."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from codedcache.delivery.formats.broadcast import Broadcast
from codedcache.delivery.formats.cache import Cache
from codedcache.delivery.formats.chunks import kept_by
from codedcache.delivery.formats.container import DamagedError, well_formed
from codedcache.delivery.formats.placement import as_id
from codedcache.errors import InputError


def decode(broadcast: bytes, cache: bytes, file: str | int | None = None) -> bytes:
    """The file that the cache's user asked for. Name it in `file` if the user asked for several."""
    receiver = Receiver(Broadcast.from_bytes(broadcast), Cache.from_bytes(cache))
    with well_formed("broadcast"):
        return receiver.recover(None if file is None else as_id(file, "the file"))


class Receiver:
    def __init__(self, broadcast: Broadcast, cache: Cache) -> None:
        sent, held = broadcast.stamp, cache.stamp
        if held.group != sent.group:
            detail = f"({held.label}) than the broadcast ({sent.label})"
            if held.label == sent.label:
                detail = "than the broadcast, with other files"
            raise InputError(f"the cache was filled from another placement {detail}: fill it again")
        if held.chunks != sent.chunks:
            raise InputError(
                f"the cache was filled with {held.chunks} chunks to a file and the broadcast encoded with "
                f"{sent.chunks}: use the same number for both"
            )
        self._broadcast, self._cache = broadcast, cache
        self._editions = broadcast.schedule.editions
        self._places: dict[int, dict[int, int]] = {}
        self._outdated: list[str] = []

    def recover(self, file: str | None) -> bytes:
        number = self._wanted(file)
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
        if self._outdated:
            raise InputError(
                f"the file {self._outdated[0]!r} has changed since the cache was filled: fill it again"
            )
        raise DamagedError(
            f"the broadcast and the cache do not give the file {edition.file!r}: its hash differs"
        )

    def _wanted(self, file: str | None) -> int:
        user = self._cache.user
        if user not in self._broadcast.demands:
            raise InputError(f"the broadcast has nothing for the cache's user, {user!r}")
        wanted = {self._editions[number].file: number for number in self._broadcast.demands[user]}
        if file is None and len(wanted) == 1:
            (file,) = wanted
        if file is None or file not in wanted:
            names = ", ".join(map(repr, wanted))
            raise InputError(f"the user {user!r} asked for {names:.300}: name the file to decode among those")
        return wanted[file]

    def _held(self, number: int) -> dict[int, int]:
        """The chunks of a file that are in the cache, each with its place there."""
        if number not in self._places:
            edition = self._editions[number]
            part = self._cache.parts.get(edition.file)
            chunks = []
            if part and part.edition == edition:
                chunks = np.flatnonzero(kept_by([self._cache.user], edition, part.kept)[0]).tolist()
            elif part:
                self._outdated.append(edition.file)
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
