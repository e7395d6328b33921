"""Sizes, edges and seats, from the flags to the engine."""

import json

import pytest

from codedcache import Catalog, Engine, InputError, Settings
from codedcache_cli.demo.source import demo_source
from codedcache_cli.options.log import LogOptions
from tests.helpers import refusal, run


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("user,file,time,size,edge\nann,a,1,10,0\nbob,b,2,XL,1\ncy,c,3,20,ams\ndee,d,5,40,1\n")
    return path


def simulated(*args, **options):
    return json.loads(run("simulate", *args, "--json", **options).stdout)


def test_without_edges_junk_sizes_and_edges_are_not_even_read(log, tmp_path):
    catalog = tmp_path / "catalog.csv"
    catalog.write_text("file,weight,size\na,1,XL\n")
    result = run("simulate", log, "--catalog", catalog, "--strict", "--json")
    summary = json.loads(result.stdout)
    assert (summary["requests"], result.stderr) == (4, "")
    assert list(summary["log"]["sources"][0]["columns"]) == ["file", "user", "time"]
    assert "line 2: the size" in refusal("simulate", log, "--catalog", catalog, "--edges=2")


def test_with_edges_the_engine_gets_the_good_lines_with_their_sizes_and_times(log):
    engine = Engine(Settings(edges=2, cache="1kB", policies="lru"))
    engine.feed(["a", "d"], ["ann", "dee"], times=[1, 5], sizes=[10, 40], edges=[0, 1])
    engine.flush()
    summary = simulated(log, "--edges=2", "--cache=1kB", "--policy=lru")
    assert (summary["policies"], summary["mean_wait_seconds"]) == (engine.summary()["policies"], 2)
    assert [entry["first"][0]["line"] for entry in summary["log"]["skipped"]] == [3, 4]


def test_a_cache_in_bytes_needs_sizes_from_the_log_or_the_catalog(log):
    reading = LogOptions(size_column="none")
    with pytest.raises(InputError, match="needs the files' sizes"):
        reading.open(log, Settings(edges=2, cache="1kB"))
    with reading.open(log, Settings(edges=2, cache="1kB", catalog=Catalog(["a"], None, [5]))) as opened:
        assert opened.total == 3


def test_the_seats_are_the_users_unless_those_are_given(log):
    summary = simulated(log, "--seats=3")
    assert (summary["settings"]["users"], summary["rounds"], summary["log"]["seats"]) == (3, 2, 3)
    assert simulated(log, "--seats=3", env={"CODEDCACHE_USERS": "100"})["settings"]["users"] == 100
    assert "leave out --window" in refusal("simulate", log, "--seats=3", "--window=1")


def test_the_demos_workload_has_edges_and_fills_in_sizes():
    settings = Settings(users=3, edges="ams,fra", cache="9MB", catalog=Catalog(["a", "b"], None, [5, None]))
    with demo_source([], LogOptions(), settings) as source:
        batch, sizes = next(iter(source.batches)), source.settings.catalog.sizes
    assert batch.edges[:4] == ["ams", "fra", "ams", "ams"]
    assert set(zip(batch.files, batch.sizes, strict=True)) == {("a", 5), ("b", sizes[1])}
    assert "made-up sizes around 1 MB" in source.description
