"""From a cell's rows to its totals and curves. The curves have the form that pages/charts.js takes."""

from collections.abc import Mapping, Sequence, Sized
from itertools import accumulate
from typing import Any

import numpy as np

from codedcache.compiled.arrays import Floats, Ints
from codedcache.regret.totals import Totals, repeats_matter
from dashboards.report.edge_rows import TierRows
from dashboards.report.rows import CellRows, Table

POINTS = 100
BANDS = 60

View = dict[str, Any]


def views_of(cell: CellRows) -> list[View]:
    """One of all rounds; and if some are oversized, such as attacks, one without those."""
    rounds, policies = cell.tables()
    sampled = sorted(cell.partitions)
    partitions = {
        "round": sampled,
        "sizes": [_banded(cell.partitions[number]) for number in sampled],
        "bands": BANDS,
    }
    views = [_view(cell, rounds, policies, left_out=0)]
    usual = _usual_size(rounds)
    if left_out := int((rounds["requests"] > usual).sum()):
        ordinary = {name: _ordinary(table, usual) for name, table in policies.items()}
        ordinary = {name: table for name, table in ordinary.items() if len(table)}
        views.append(_view(cell, rounds[rounds["requests"] <= usual], ordinary, left_out) | {"usual": usual})
    edges = cell.edges and cell.edges._asdict()
    return [view | {"cell": cell.name, "edges": edges, "partitions": partitions} for view in views]


def _banded(sizes: list[int]) -> list[int]:
    return sizes if len(sizes) <= BANDS else [*sizes[:BANDS], sum(sizes[BANDS:])]


def _usual_size(rounds: Table) -> int:
    """Rows don't state K. If most rounds have one size, that is K; if not, no round is oversized."""
    sizes, counts = np.unique(rounds["requests"], return_counts=True)
    usual = sizes[counts.argmax()]
    # Time windows over light traffic share a size too, but then the larger rounds are only a little larger.
    stands_out = 2 * counts.max() > len(rounds) and usual > 1 and sizes[-1] >= 2 * usual
    return int(
        usual if stands_out and (rounds["requests"] < usual).sum() <= 1 + len(rounds) // 100 else sizes[-1]
    )


def _ordinary(table: Table, usual: int) -> Table:
    kept = table[table["requests"] <= usual]
    kept["regret"] = np.cumsum(kept["rate"] - kept["oracle_rate"])
    return kept


def _view(cell: CellRows, rounds: Table, policies: Mapping[str, Table], left_out: int) -> View:
    totals = {name: _totals(table) for name, table in policies.items()}
    return {
        "left_out": left_out,
        "rounds": len(rounds),
        "first": int(rounds["round"][0]),
        "last": int(rounds["round"][-1]),
        "requests": int(rounds["requests"].sum()),
        "totals": [
            totals[name].line(name, float(table["regret"][-1]))
            | {"tiers": cell.tiers[name].at(table["round"][-1])}
            for name, table in policies.items()
        ],
        "repeats_matter": repeats_matter(one.savings() for one in totals.values()),
        "reference_totals": _totals(rounds).reference_lines(),
        "reference": _curves(rounds, ["no_cache_rate", "oracle_rate", "oracle_popular"], ["round"]),
        "policies": [
            {"name": name, **_policy_curves(table, cell.tiers[name])} for name, table in policies.items()
        ],
    }


def _totals(table: Table) -> Totals:
    return Totals.of({name: table[name] for name in table.dtype.names or ()})


def _policy_curves(table: Table, tiers: TierRows) -> dict[str, Any]:
    so_far = accumulate(map(_totals, np.split(table, _bounds(table)[1:-1])))
    return {
        **_curves(table, ["rate", "popular"], ["round", "regret"]),
        "saving": [totals.saving(totals.layered_rate) for totals in so_far],
        "rooms": {str(copies): _means(rooms) for copies, rooms in tiers.rooms(table["round"]).items()},
    }


def _curves(table: Table, averaged: Sequence[str], sampled: Sequence[str]) -> dict[str, list[float]]:
    return {
        **{name: _means(table[name]) for name in averaged},
        **{name: table[name][_bounds(table)[1:] - 1].tolist() for name in sampled},
    }


def _means(column: Floats) -> list[float]:
    """A point has the mean of the rounds since the one before, so no round is lost."""
    bounds = _bounds(column)
    return list(map(float, np.add.reduceat(column, bounds[:-1]) / np.diff(bounds)))


def _bounds(rounds: Sized) -> Ints:
    """Where the rounds are cut to make at most POINTS points."""
    return np.linspace(0, len(rounds), min(len(rounds), POINTS) + 1).round().astype(np.int64)
