"""Read a table of known files."""

import csv
import os
from pathlib import Path

from codedcache.catalog import Catalog


def read_catalog(path: str | os.PathLike[str]) -> Catalog:
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    weights = [float(row["weight"]) for row in rows] if "weight" in rows[0] else None
    return Catalog([row["file"] for row in rows], weights)
