"""Fill one edge's cache, or move it to a new placement."""

from collections.abc import Container, Iterator

import numpy as np

from codedcache.delivery.formats.cache import to_refill
from codedcache.delivery.formats.container import STRIPED, Piece, Sealed, spans
from codedcache.delivery.formats.entries import Entry
from codedcache.delivery.striped.cache import EdgeCache, seal_cache
from codedcache.delivery.striped.layout import Layout, Rows, as_rows, layout_of
from codedcache.delivery.striped.library import Library, Reading, read_exactly
from codedcache.delivery.striped.tiers import Tiers
from codedcache.requests.ids import as_id


class Filler:
    """Making one checks the input and measures the files. Only `pieces` reads them.

    Listed files that are not among the `held` are left out. By default all are held.
    """

    def __init__(
        self,
        tiers: Tiers,
        library: Library,
        edge: str | int,
        previous: Sealed | None = None,
        held: Container[str] | None = None,
    ) -> None:
        self._tiers, self._library, self._edge = tiers, library, as_id(edge, "the edge")
        self._number = tiers.number_of(self._edge)
        old = to_refill(previous, self._edge, STRIPED)
        self._old = None if old is None else EdgeCache(old)
        self._entries = [
            Entry(file, library.size(file), copies)
            for file, copies in tiers.copies.items()
            if held is None or file in held
        ]
        self.fetched = self.reused = 0
        """Bytes of content so far, without padding."""

    def pieces(self) -> Iterator[Piece]:
        return seal_cache(self._tiers, self._edge, self._entries, self._body())

    def _body(self) -> Iterator[Piece]:
        digests, old, stored = [], self._old, 0
        for file, size, copies in self._entries:
            layout, reading = layout_of(len(self._tiers.edges), copies), Reading(self._library, file, size)
            part = old.parts.get(file) if old else None
            if old and part and part.size == size and part.digest == reading.digest():
                kept = self._moved(old, file, layout)
            else:
                reading = Reading(self._library, file, size)
                kept = self._fresh(reading, size, layout)
            yield from (rows.reshape(-1).data for rows in kept)
            digests.append(reading.digest())
            stored += layout.content_kept(size, self._number)
            self.reused = stored - self.fetched
        yield b"".join(digests)

    def _fresh(self, reading: Reading, size: int, layout: Layout) -> Iterator[Rows]:
        self.fetched += layout.content_kept(size, self._number)
        for _, count in spans(layout.length(size), layout.stripes):
            yield layout.cut(
                as_rows(reading.next(count * layout.stripes), count, layout.stripes), self._number
            )

    def _moved(self, old: EdgeCache, file: str, layout: Layout) -> Iterator[Rows]:
        """Whatever the old cut was, only the bytes that it lacks come from the library."""
        part, stripes = old.parts[file], layout.stripes
        same_cut = (part.layout.edges, part.layout.copies, old.number) == (
            layout.edges,
            layout.copies,
            self._number,
        )
        for first, count in spans(layout.length(part.size), stripes):
            if same_cut:
                yield old.rows(part, first, count)
                continue
            start, stop = first * stripes, min(part.size, (first + count) * stripes)
            content, has = old.spread(part, start, stop)
            missing = np.tile(layout.holds[self._number], count)[: stop - start] & ~has
            if missing.any():
                fetched = np.frombuffer(read_exactly(self._library, file, start, stop - start), np.uint8)
                content = np.where(missing, fetched, content)
                self.fetched += int(np.count_nonzero(missing))
            yield layout.cut(as_rows(content.tobytes(), count, stripes), self._number)
