"""Past `max_tracked`, and past the limit on remembered ids."""

from collections import Counter

import pytest

from codedcache import Catalog, Engine, Settings
from codedcache.cell import Cell
from codedcache.requests.batch import Requests
from streams.state import snapshot
from tests.helpers import play_round, zipf_files

CATALOG = Catalog([f"f{number}" for number in reversed(range(300))])


@pytest.fixture
def short_memory(monkeypatch):
    monkeypatch.setattr("codedcache.rounds.file_index.MIN_REMEMBERED", 0)


def test_a_limit_that_is_not_passed_changes_nothing():
    files = zipf_files(6000, 80, seed=1)
    assert Engine(Settings(max_tracked=80)).feed(files) == Engine().feed(files)


@pytest.mark.parametrize("catalog", [Catalog(), CATALOG], ids=["open", "listed coldest first"])
def test_the_tail_is_never_cached_and_costs_little(catalog):
    files, shared = zipf_files(60_000, 300, seed=2), {"users": 30, "cache": 2, "catalog": catalog}
    limited, exact = Engine(Settings(max_tracked=100, **shared)), Engine(Settings(**shared))
    rows, exact_rows = limited.feed(files), exact.feed(files)
    assert max(max(row["popular"], sum(row["partitions"])) for row in rows) <= 100
    assert limited.summary()["tail"] == rows[-1]["tail"] == 200
    assert [row["oracle_rate"] for row in rows] == [row["oracle_rate"] for row in exact_rows]
    assert sum(row["rate"] for row in rows) < 1.03 * sum(row["rate"] for row in exact_rows)


@pytest.mark.usefixtures("short_memory")
def test_a_file_that_turns_popular_late_gets_in():
    engine = Engine(Settings(users=30, cache=2, max_tracked=50))
    engine.feed(zipf_files(30_000, 5000, seed=3))
    later = zipf_files(6000, 5000, seed=4)
    later[::4] = ["sleeper hit"] * 1500
    engine.feed(later)
    assert "sleeper hit" in engine.placement()["files"]
    assert engine.summary()["forgotten"] > 0


@pytest.mark.usefixtures("short_memory")
def test_state_stays_bounded_however_many_ids_arrive():
    cell, sizes = Cell(Settings(max_tracked=20, policies="opm2,nsk"), "cell"), []
    for number in range(600):
        files = zipf_files(10, 30, number) + [f"once-{number}-{n}" for n in range(40)]
        rows = play_round(cell, Requests(files))
        assert rows[0]["distinct"] == len(set(files))
        assert rows[1]["hits"] <= 10
        sizes.append(len(cell.index))
    assert max(sizes) == 200


@pytest.mark.usefixtures("short_memory")
@pytest.mark.parametrize("limit", [5, 10_000])
def test_the_oracles_order_is_by_requests_so_far(limit):
    cell, counts = Cell(Settings(max_tracked=limit, catalog=Catalog(["f7", "f3"])), "c"), Counter(f7=0, f3=0)
    for seed in range(150):
        files = zipf_files(20, 200, seed, exponent=0.7)
        _, verdict = cell.play([Requests(files)])
        counts = Counter({file: count for file, count in counts.items() if file in cell.index.ids()})
        counts.update(files)
        order = sorted(counts, key=lambda file: -counts[file])
        assert verdict.ranks.tolist() == sorted(order.index(file) + 1 for file in set(files))


@pytest.mark.usefixtures("short_memory")
def test_a_restored_cell_goes_on_alike():
    settings = Settings(users=30, cache=2, delta=0.3, max_tracked=15, policies="opm2,opm1,nsk")
    steady = restored = None
    for seed in range(300):
        steady = steady or Cell(settings, "cell")
        if seed % 7 == 0:
            restored, state = Cell(settings, "cell"), (restored or steady).state()
            restored.restore(snapshot.load(snapshot.dump(state)))
        requests = Requests(zipf_files(30, 2000, seed, exponent=0.9))
        assert play_round(restored, requests) == play_round(steady, requests)
        assert restored.learner.placement() == steady.learner.placement()


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:40] + b"?" + data[41:]])
def test_a_damaged_snapshot_is_never_loaded(damage):
    data = snapshot.dump(Cell(Settings(catalog=CATALOG), "cell").state())
    with pytest.raises(snapshot.DamagedSnapshotError):
        snapshot.load(damage(data))
