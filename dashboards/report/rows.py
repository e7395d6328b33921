"""Read metrics rows into compact columns. They may come in any order, and repeat."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from codedcache.errors import InputError
from codedcache.records import RECORD_VERSION
from codedcache.units import BYTES
from dashboards.report.edge_rows import Edges, TierRows, described, edges_of

_SHARED = ("round", "requests", "oracle_rate", "no_cache_rate")
_OWN = ("rate", "layered_rate", "popular", "refill", "regret")
_REQUIRED = (*_SHARED, *_OWN)
_AMOUNTS = ("oracle_rate", "no_cache_rate", "rate", "layered_rate", "regret")
_COLUMNS = np.dtype([(name, np.float64) for name in (*_REQUIRED, "oracle_popular")])
_required = itemgetter(*_REQUIRED)
_LARGEST, _MOST_BYTES = 1e15, 1e24
_KEPT_PARTITIONINGS = 512
_MIXED = "so two runs are mixed: report them apart, or give each its own --cell"
_WHENCE = "rows come from `simulate --out` or `tail metrics`"

Table = NDArray[np.void]
"""One record for each round, in order, with the numbers of a row as its fields."""


class CellRows:
    def __init__(self, name: str, edges: Edges | None) -> None:
        self.name, self.edges = name, edges
        """`edges` is None under the paper's scheme."""
        self.tiers: defaultdict[str, TierRows] = defaultdict(TierRows)
        self.partitions: dict[int, list[int]] = {}
        """The sizes after some evenly spaced rounds, and after the last."""
        self._numbers: dict[str, array[float]] = {}
        self._stride, self._latest = 1, 0

    def add(self, row: dict[str, Any]) -> None:
        if (edges := edges_of(row)) != self.edges:
            both = f"{described(self.edges)} and of {described(edges)}"
            raise InputError(f"the cell {self.name!r} has rows of {both}, {_MIXED}")
        if not edges:
            row["no_cache_rate"] = row["distinct"]
        numbers = self._numbers.get(row["policy"])
        if numbers is None:
            numbers = self._numbers[_text(row, "policy")] = array("d")
        numbers.fromlist([*_required(row), row.get("oracle_popular", np.nan)])
        if edges:
            self.tiers[row["policy"]].add(row["round"], row.get("tiers"), edges)
        if sizes := row.get("partitions"):
            self._sample(int(row["round"]), sizes)

    def _sample(self, round_: int, sizes: list[int]) -> None:
        if round_ > self._latest:
            if self._latest % self._stride:
                del self.partitions[self._latest]
            self._latest = round_
        elif round_ % self._stride or round_ in self.partitions:
            return
        if not isinstance(sizes, list) or min(sizes) < 0 or sum(sizes) > _LARGEST:
            raise ValueError
        self.partitions[round_] = sizes
        if len(self.partitions) > _KEPT_PARTITIONINGS:
            self._stride *= 2
            self.partitions = {
                kept: sizes
                for kept, sizes in self.partitions.items()
                if kept % self._stride == 0 or kept == self._latest
            }

    def tables(self) -> tuple[Table, dict[str, Table]]:
        """The table of all the cell's rounds, for the fields that no policy changes, and each policy's."""
        policies = {}
        for policy, numbers in self._numbers.items():
            table = np.frombuffer(numbers, _COLUMNS)
            for column in _COLUMNS.names or ():
                in_bytes = self.edges and self.edges.unit == BYTES and column in _AMOUNTS
                wrong = abs(table[column]) > (_MOST_BYTES if in_bytes else _LARGEST)
                wrong |= (table[column] < 0) & (column != "regret")
                if wrong.any():
                    raise InputError(
                        f"{self._place(table[wrong])}: `{column}` cannot be {table[column][wrong][0]:g}"
                    )
            policies[policy] = self._once_each(table, _REQUIRED)
        fields = [table[[*_SHARED, "oracle_popular"]] for table in policies.values()]
        return self._once_each(np.concatenate(fields), _SHARED), policies

    def _once_each(self, table: Table, alike: Iterable[str]) -> Table:
        if (np.diff(table["round"]) > 0).all():
            return table
        _, firsts, first_of = np.unique(table["round"], return_index=True, return_inverse=True)
        once = table[firsts]
        for column in alike:
            if (differs := ~np.isclose(table[column], once[column][first_of], rtol=1e-9)).any():
                raise InputError(f"{self._place(table[differs])} has two values of `{column}`, {_MIXED}")
        return once

    def _place(self, table: Table) -> str:
        return f"round {table['round'][0]:.15g} of the cell {self.name!r}"


def read_rows(name: str, lines: Iterable[bytes], cells: dict[str, CellRows]) -> list[str]:
    """Add the lines of one file to `cells`. Return notes on what was left out."""
    broken, rows = None, 0
    for number, line in enumerate(lines, 1):
        try:
            row = orjson.loads(line)
        except orjson.JSONDecodeError as error:
            if not (line := line.strip()):
                continue
            if broken:
                raise InputError(f"{name}, line {broken}: the row is cut off") from None
            if not rows or not line.startswith(b"{") or line.rstrip(b",").endswith(b"}"):
                raise InputError(
                    f"{name}, line {number}: not a line of JSON at column {error.colno}; {_WHENCE}"
                ) from None
            broken = number
            continue
        if broken:
            raise InputError(f"{name}, line {broken}: the row is cut off")
        try:
            if row.get("v", RECORD_VERSION) != RECORD_VERSION:
                raise ValueError
            if row["cell"] not in cells:
                cells[row["cell"]] = CellRows(_text(row, "cell"), edges_of(row))
            cells[row["cell"]].add(row)
        except InputError as error:
            raise InputError(f"{name}, line {number}: {error}") from None
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"{name}, line {number}: {_fault(row)}") from None
        rows += 1
    if not rows:
        raise InputError(f"{name} holds no rows; {_WHENCE}")
    # A file that is still being written, or whose writer was stopped, ends in part of a row.
    return [f"{name}, line {broken}: the last row is cut off, and was left out."] if broken else []


def _text(row: dict[str, Any], field: str) -> str:
    if not isinstance(text := row[field], str):
        raise TypeError
    return text


def _fault(row: Any) -> str:
    if not isinstance(row, dict):
        return f"a row must be a JSON object on a line of its own; {_WHENCE}"
    if row.get("v", RECORD_VERSION) != RECORD_VERSION:
        return f"the row has version {row['v']!r:.20}, and this codedcache reads version {RECORD_VERSION}"
    for column in ("cell", "policy", *(_COLUMNS.names or ())):
        field = "distinct" if column == "no_cache_rate" and "unit" not in row else column
        if field not in row and field != "oracle_popular":
            return f"the row has no `{field}`; {_WHENCE}"
        kind, types = ("text", (str,)) if field in ("cell", "policy") else ("a number", (int, float))
        if not isinstance(row.get(field, 0), types):
            return f"`{field}` must be {kind}, not {orjson.dumps(row[field]).decode():.40}"
    return "`partitions` must be a list of sizes"
