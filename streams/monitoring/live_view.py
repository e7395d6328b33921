"""What the live page shows of a worker, as JSON."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

from codedcache.settings import Settings
from streams.state.history import SHOWN_LEVELS
from streams.state.ownership import OwnedPartition
from streams.state.served_cell import ServedCell

SHOWN_FILES = 120
LISTED_LEVELS = 200
SHOWN_PER_LEVEL = 8


def live_view(
    settings: Settings, ownership: Mapping[int, OwnedPartition], wanted: str | None
) -> dict[str, Any]:
    """The names of all cells, and the details of the wanted one, or else of the first."""
    cells = {name: cell for owned in ownership.values() for name, cell in owned.partition.cells.items()}
    names = sorted(cells)
    chosen = cells.get(wanted or "") or (cells[names[0]] if names else None)
    return {
        "users": settings.users,
        "cache": settings.cache,
        "policies": list(settings.policies),
        "lag": sum(owned.lag for owned in ownership.values()),
        "cells": names,
        "cell": chosen and _cell_view(chosen),
    }


def _cell_view(cell: ServedCell) -> dict[str, Any]:
    learner, rows, totals = cell.stages.learner, cell.history.last_rows, cell.history.totals
    partitions, placement = learner.partitions(), learner.placement()
    popular = set(placement["files"])
    # A policy that ignores TopRank can cache files that are in no partition. They come last.
    best_first = dict.fromkeys(file for file in chain(*partitions, placement["files"]) if file in popular)
    return {
        "name": cell.name,
        "requests": cell.requests,
        "rounds": rows[0]["round"] if rows else 0,
        "totals": [totals[row["policy"]].line(row["policy"], row["regret"]) for row in rows],
        "reference_totals": totals[placement["policy"]].reference_lines(),
        "series": list(cell.history.series()),
        "shown_partitions": SHOWN_LEVELS,
        "placement": {**placement, "size": len(popular), "files": list(best_first)[:SHOWN_FILES]},
        "partition_count": len(partitions),
        "partitions": [
            {
                "size": len(files),
                "popular": len(popular.intersection(files)),
                "files": files[:SHOWN_PER_LEVEL],
            }
            for files in partitions[:LISTED_LEVELS]
        ],
    }
