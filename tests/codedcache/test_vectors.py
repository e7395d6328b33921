import csv
import json

import pytest

from codedcache import Catalog, Engine, Settings
from tests.helpers import VECTORS


def read_table(path):
    with path.open() as table:
        return list(csv.DictReader(table))


@pytest.mark.parametrize("case", ["attacked", "known-catalog", "open-catalog"])
def test_rows_equal_those_of_a_literal_algorithm_1(case):
    folder = VECTORS / case
    listed = read_table(folder / "catalog.csv") if (folder / "catalog.csv").exists() else []
    weights = [row["weight"] for row in listed] if listed and "weight" in listed[0] else None
    catalog = Catalog([row["file"] for row in listed], weights)
    settings = json.loads((folder / "settings.json").read_text())
    engine = Engine(Settings(**settings, catalog=catalog, policies="opm1,opm2,nsk"))
    log = read_table(folder / "log.csv")

    rows = engine.feed([r["file"] for r in log], [r["user"] for r in log], rounds=[r["round"] for r in log])
    rows += engine.flush()

    expected = [json.loads(line) for line in (folder / "expected.jsonl").read_text().splitlines()]
    for row, wanted in zip(rows, expected, strict=True):
        assert (row["policy"], row["partitions"]) == (wanted.pop("policy"), wanted.pop("partitions"))
        assert {key: row[key] for key in wanted} == pytest.approx(wanted, abs=1e-9, rel=0)
