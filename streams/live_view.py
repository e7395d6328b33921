"""What the live page shows of a worker, as JSON."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

from codedcache.settings import Settings
from streams.holdings import Holding
from streams.served_cell import ServedCell
from streams.trail import SHOWN_PARTITIONS

SHOWN_FILES = 120
LISTED_PARTITIONS = 200
SHOWN_PER_PARTITION = 8


def live_view(settings: Settings, holdings: Mapping[int, Holding], wanted: str | None) -> dict[str, Any]:
    """The names of all cells, and the details of the wanted one, or else of the first."""
    cells = {name: cell for holding in holdings.values() for name, cell in holding.partition.cells.items()}
    names = sorted(cells)
    chosen = cells.get(wanted or "") or (cells[names[0]] if names else None)
    return {
        "users": settings.users,
        "cache": settings.cache,
        "policies": list(settings.policies),
        "lag": sum(holding.lag for holding in holdings.values()),
        "cells": names,
        "cell": chosen and _cell_view(chosen),
    }


def _cell_view(cell: ServedCell) -> dict[str, Any]:
    learner, rows = cell.stages.learner, cell.trail.last_rows
    partitions, placement = learner.partitions(), learner.placement()
    popular = set(placement["files"])
    # A policy that ignores TopRank can cache files that are in no partition. They come last.
    best_first = dict.fromkeys(file for file in chain(*partitions, placement["files"]) if file in popular)
    (distinct, oracle_sent, _), *totals = cell.trail.totals
    return {
        "name": cell.name,
        "requests": cell.requests,
        "rounds": rows[0]["round"] if rows else 0,
        "latest": [
            {**row, "partitions": None, "saving": 1 - sums[0] / distinct}
            for row, sums in zip(rows, totals, strict=False)
        ],
        "oracle_saving": 1 - oracle_sent / distinct if distinct else 0,
        "series": cell.trail.series(),
        "shown_partitions": SHOWN_PARTITIONS,
        "placement": {**placement, "size": len(popular), "files": list(best_first)[:SHOWN_FILES]},
        "partition_count": len(partitions),
        "partitions": [
            {
                "size": len(files),
                "popular": len(popular.intersection(files)),
                "files": files[:SHOWN_PER_PARTITION],
            }
            for files in partitions[:LISTED_PARTITIONS]
        ],
    }
