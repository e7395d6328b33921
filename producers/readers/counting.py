"""The most requested files of a log, in bounded memory."""

from collections.abc import Iterable

import polars as pl

COUNTED_FILES = 250_000


def most_requested(frames: Iterable[pl.DataFrame], count: int) -> list[tuple[str, int]]:
    """Exact up to COUNTED_FILES distinct files. Past that the rarest are forgotten as the count goes on."""
    counts: list[pl.DataFrame] = []
    for frame in frames:
        counts.append(frame.group_by("file").agg(requests=pl.len().cast(pl.Int64)))
        if sum(map(len, counts)) > 4 * COUNTED_FILES:
            counts = [_top(counts, COUNTED_FILES)]
    return sorted(_top(counts, count).rows(), key=lambda row: (-row[1], row[0]))


def _top(counts: list[pl.DataFrame], count: int) -> pl.DataFrame:
    totals = pl.concat(counts).group_by("file").sum()
    return totals.top_k(count, by=["requests", "file"], reverse=[False, True])
