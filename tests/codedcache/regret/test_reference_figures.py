"""The mean rates that a separate implementation gave on MovieLens 1M's popularity, with another seed."""

import pytest

from codedcache import Engine, Settings
from producers import read_catalog
from producers.workloads import Workload


@pytest.mark.parametrize(
    ("users", "attack_every", "expected"),
    [(50, None, [49.0, 46.9, 44.3, 43.3, 42.8, 41.7]), (100, 100, [96.1, 86.5, 81.6, 76.3, 75.5, 73.7])],
)
def test_the_reference_table_reproduces(real_data, users, attack_every, expected):
    catalog = read_catalog(real_data / "ml-1m-counts.csv")
    engine = Engine(Settings(users=users, catalog=catalog, policies="nsk,opm1,opm2"))
    for batch in Workload(catalog=catalog, users=users, attack_every=attack_every).batches():
        engine.feed_batch(batch)
    engine.flush()

    totals = engine.summary()["ordinary_rounds"] or engine.summary()
    costs = [*totals["policies"].values(), totals["best_fixed"], totals["oracle"]]
    assert [totals["no_cache_rate"], *(one["mean_rate"] for one in costs)] == pytest.approx(expected, abs=0.3)
