"""Hold a log's requests and give them back in order: in memory if they fit, else by an external merge sort.

Invariant: each run is sorted stably and holds later lines than the runs before it. A merge that breaks ties
by run is therefore stable too.
"""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from producers.readers.ordering.spill_file import Extent, SpillFile

RUN_BYTES = 128 << 20
"""Past this much in memory, requests go to a temporary file under TMPDIR."""
PAGE_BYTES = 1 << 20
MAX_MERGED_RUNS = 64


class ExternalSort:
    def __init__(self, spill: SpillFile, *, by: str | None) -> None:
        """`by` names a column of numbers. With None, the order stays as it is."""
        self._spill, self._by = spill, by
        self._held: list[pl.DataFrame] = []
        self._held_bytes = 0
        self._runs: list[list[Extent]] = []

    def add(self, frame: pl.DataFrame) -> None:
        self._held.append(frame)
        self._held_bytes += _size(frame)
        if self._held_bytes > RUN_BYTES:
            self._runs.append(self._write_run([self._take_held()]))

    def finish(self) -> None:
        if not self._runs:
            self._held = [self._take_held()]
        elif self._held:
            self._runs.append(self._write_run([self._take_held()]))
        while self._by and len(self._runs) > MAX_MERGED_RUNS:
            starts = range(0, len(self._runs), MAX_MERGED_RUNS)
            self._runs = [
                self._write_run(self._merge(self._runs[at : at + MAX_MERGED_RUNS], self._by)) for at in starts
            ]

    def frames(self) -> Iterator[pl.DataFrame]:
        return self._merge(self._runs, self._by) if self._by and self._runs else self.stored()

    def stored(self) -> Iterator[pl.DataFrame]:
        """Every request, without the cost of merging the runs."""
        yield from self._held
        for run in self._runs:
            yield from self._spill.get(run)

    def _take_held(self) -> pl.DataFrame:
        held, self._held, self._held_bytes = self._held, [], 0
        return _sorted(held, self._by) if self._by else pl.concat(held, how="diagonal")

    def _write_run(self, frames: Iterable[pl.DataFrame]) -> list[Extent]:
        return [
            self._spill.put(page)
            for frame in frames
            for page in frame.iter_slices(max(1, len(frame) * PAGE_BYTES // _size(frame)))
        ]

    def _merge(self, runs: Sequence[list[Extent]], by: str) -> Iterator[pl.DataFrame]:
        cursors = [_Cursor(self._spill.get(run), by) for run in runs]
        while cursors := [cursor for cursor in cursors if cursor.refill()]:
            # No unread row comes before the least of the last rows in hand.
            limit, limiting = min((cursor.rows[by][-1], place) for place, cursor in enumerate(cursors))
            yield _sorted(
                [cursor.take(limit, ties=place <= limiting) for place, cursor in enumerate(cursors)], by
            )


class _Cursor:
    """The next rows of one run."""

    def __init__(self, pages: Iterator[pl.DataFrame], by: str) -> None:
        self._pages, self._by = pages, by
        self.rows = next(pages)
        self._low = len(self.rows) // 2

    def refill(self) -> bool:
        """Read on before the rows run out, so that every step of the merge moves many. False at the end."""
        if len(self.rows) <= self._low and (page := next(self._pages, None)) is not None:
            self.rows = pl.concat([self.rows, page], how="diagonal")
        return len(self.rows) > 0

    def take(self, limit: float, *, ties: bool) -> pl.DataFrame:
        count = self.rows[self._by].search_sorted(limit, side="right" if ties else "left")
        taken, self.rows = self.rows.head(count), self.rows.slice(count)
        return taken


def _sorted(frames: list[pl.DataFrame], by: str) -> pl.DataFrame:
    frame = pl.concat(frames, how="diagonal")
    return frame if frame[by].is_sorted() else frame.sort(by, maintain_order=True)


def _size(frame: pl.DataFrame) -> int:
    # The estimate leaves out the 16 bytes that describe each string.
    return int(frame.estimated_size()) + 16 * frame.height * frame.dtypes.count(pl.String())
