from collections import Counter

import pytest

from codedcache import Catalog, Engine, Settings
from tests.helpers import zipf_files


def test_uniform_holds_the_catalog_and_every_file_requested():
    engine = Engine(Settings(users=2, cache=1, policies="uniform", catalog=Catalog(["a", "b"])))
    rows = engine.feed(["a", "c", "d", "a"])
    assert [row["popular"] for row in rows] == [2, 3]
    assert engine.placement()["files"] == ["a", "b", "c", "d"]


@pytest.mark.parametrize(("cache", "held", "fraction"), [(5, 5, 1), (3.9, 3, 1), (0.5, 1, 0.5)])
def test_lfu_holds_the_most_requested_files(cache, held, fraction):
    engine, counts = Engine(Settings(users=20, cache=cache, policies="lfu")), Counter()
    for seed in range(60):
        files = zipf_files(20, 40, seed, exponent=0.3)
        engine.feed(files)
        counts.update(files)
        placement = engine.placement()
        assert sorted(counts[file] for file in placement["files"]) == sorted(counts.values())[-held:]
        assert placement["fraction"] == fraction


def test_lfu_does_not_refill_for_a_tie():
    engine = Engine(Settings(users=1, cache=1, policies="lfu"))
    engine.feed(["a", "b"])
    assert engine.placement()["files"] == ["a"]
    engine.feed(["b", "a"])
    assert engine.placement()["files"] == ["b"]
