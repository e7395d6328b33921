"""Write a workload as a native log, and its catalog as a table."""

from collections.abc import Callable
from typing import IO

import polars as pl

from codedcache.catalog import Catalog
from producers.workloads import Workload


def write_log(workload: Workload, sink: IO[bytes], advance: Callable[[int], None]) -> None:
    """`advance` is told the number of requests in each block written."""
    ids = pl.Series(workload.catalog.files, dtype=pl.String)
    for place, block in enumerate(workload.blocks()):
        columns = {"user": "u" + pl.Series(block.users).cast(pl.String), "file": ids.gather(block.files)}
        if block.times is not None:
            columns["time"] = pl.Series(block.times)
        columns["round"] = pl.Series(block.rounds)
        _write(pl.DataFrame(columns), sink, header=place == 0)
        advance(len(block.files))


def write_catalog(catalog: Catalog, sink: IO[bytes]) -> None:
    _write(pl.DataFrame({"file": catalog.files, "weight": catalog.weights}), sink, header=True)


def _write(table: pl.DataFrame, sink: IO[bytes], *, header: bool) -> None:
    # Python does the writing, so that a full disk or a closed pipe raises the usual OSError.
    sink.write(table.write_csv(include_header=header).encode())
