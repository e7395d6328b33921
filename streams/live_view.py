"""What the live page shows of a worker, as JSON."""

from collections.abc import Mapping
from typing import Any

from codedcache.settings import Settings
from streams.holdings import Holding
from streams.served_cell import ServedCell

SHOWN_FILES = 60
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
    best_first = [file for files in partitions for file in files if file in popular] or placement["files"]
    (distinct, _, _), *totals = cell.trail.totals
    return {
        "name": cell.name,
        "requests": cell.requests,
        "rounds": rows[0]["round"] if rows else 0,
        "latest": [
            {**row, "partitions": None, "saving": 1 - sums[0] / distinct}
            for row, sums in zip(rows, totals, strict=False)
        ],
        "series": cell.trail.series(),
        "placement": {**placement, "size": len(popular), "files": best_first[:SHOWN_FILES]},
        "partitions": [
            {
                "size": len(files),
                "popular": len(popular.intersection(files)),
                "files": files[:SHOWN_PER_PARTITION],
            }
            for files in partitions
        ],
    }
