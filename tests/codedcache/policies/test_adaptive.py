from dataclasses import replace

import pytest

from codedcache import Catalog, Engine, Settings
from codedcache.cell import Cell
from codedcache.requests.batch import Requests
from producers import open_log
from producers.workloads import Workload, zipf_catalog
from streams.state import snapshot
from tests.helpers import play_round

CATALOG = zipf_catalog(1000, 1.0)
STEADY = Workload(catalog=CATALOG, users=50, rounds=600, seed=3)
SETTINGS = Settings(users=50, cache=4, policies="adaptive")


def played(batches, **changes):
    engine = Engine(replace(SETTINGS, **changes))
    rows = [row for batch in batches for row in engine.feed_batch(batch)] + engine.flush()
    return engine, rows


def costs(batches, **changes):
    return played(batches, **changes)[0].summary()["policies"]


def mean_rate(rows):
    return sum(row["rate"] for row in rows) / len(rows)


def rounds_of(workload):
    size = workload.users
    return [batch[at : at + size] for batch in workload.batches() for at in range(0, len(batch), size)]


def rounds_held(file, extra_users):
    """The late rounds in which `file` is cached, when `extra_users(round)` ask for it too."""
    cell, held = Cell(SETTINGS, "a"), 0
    for number, requests in enumerate(rounds_of(STEADY)):
        extra = extra_users(number)
        play_round(cell, Requests([file] * len(extra) + requests.files, extra + requests.users))
        held += number >= 100 and file in cell.learner.placement()["files"]
    return held


def test_on_steady_demand_it_has_less_regret_and_refill_than_opm2():
    found = costs(STEADY.batches(), policies="adaptive,opm2", catalog=CATALOG)
    assert found["adaptive"]["regret_vs_best_fixed"] < 0.5 * found["opm2"]["regret_vs_best_fixed"]
    assert found["adaptive"]["mean_refill"] < 0.25 * found["opm2"]["mean_refill"]


def test_it_recovers_from_a_reshuffle():
    _, rows = played(replace(STEADY, drift_every=300).batches())
    assert mean_rate(rows[400:]) < 1.02 * mean_rate(played(STEADY.batches())[1][400:])


@pytest.mark.parametrize("disturbance", [{"flood_every": 100}, {"attack_every": 100}])
def test_floods_and_attacks_leave_the_other_rounds_almost_alone(disturbance):
    _, calm = played(STEADY.batches())
    _, rough = played(replace(STEADY, **disturbance).batches())
    ordinary = [row for row in rough if row["requests"] == STEADY.users]
    assert mean_rate(ordinary) < 1.01 * mean_rate([calm[row["round"] - 1] for row in ordinary])


@pytest.mark.parametrize("file", ["unwanted", "f700"])
@pytest.mark.parametrize("repeats", [1, 500])
def test_one_user_cannot_buy_a_file_a_place(file, repeats):
    assert rounds_held(file, lambda _: ["bot"] * repeats) == 0


def test_the_same_requests_from_many_users_do_earn_a_place():
    assert rounds_held("wanted", lambda number: [f"fan{number}"]) == 500
    assert rounds_held("wanted", lambda _: [None]) == 500


def test_a_user_who_starts_alone_gains_nothing_by_it():
    alone = Requests(["unwanted"] * 5000, ["bot"] * 5000)
    engine, _ = played([alone, *replace(STEADY, rounds=150).batches()])
    assert "unwanted" not in engine.placement()["files"]


@pytest.mark.parametrize(("users", "proxies"), [(1, 1), (50, 1), (50, 2), (50, 3), (50, 8)])
def test_it_still_learns_when_proxies_hide_the_users(users, proxies):
    files = [file for batch in replace(STEADY, rounds=200).batches() for file in batch.files]
    names = [f"proxy{place % proxies}" for place in range(len(files))]
    proxied = costs([Requests(files, names)], users=users)["adaptive"]
    nameless = costs([Requests(files)], users=users)["adaptive"]
    assert proxied["saving"] > 0.99 * nameless["saving"]


def test_where_no_file_is_popular_it_stops_moving():
    catalog = zipf_catalog(100_000, 0)
    _, rows = played(
        Workload(catalog=catalog, users=20, rounds=600).batches(), users=20, cache=1, catalog=catalog
    )
    assert not any(row["refill"] for row in rows[200:])


def test_a_sudden_favourite_enters_at_once_in_a_large_catalog():
    catalog = Catalog([*CATALOG.files, *map(str, range(200_000))])
    engine, _ = played(STEADY.batches(), catalog=catalog)
    for _ in range(20):
        engine.feed(["77"] * 5 + ["f1"] * 45)
    assert "77" in engine.placement()["files"]


def test_its_state_grows_with_neither_users_nor_pairs():
    cell = Cell(SETTINGS, "a")
    for number, requests in enumerate(rounds_of(STEADY)):
        play_round(cell, Requests(requests.files, [f"{number}-{user}" for user in requests.users]))
    assert cell.learner.ranking is None
    assert len(snapshot.dump(cell.learner.state())) < 120 * len(CATALOG)


@pytest.mark.parametrize(
    ("path", "limit"),
    [("ml-latest-small/ratings.csv", 1), ("nasa-1995-08-01.tsv", 1.01), ("apache-combined.log", 1.01)],
)
def test_on_real_logs_it_matches_or_beats_the_papers_policies(real_data, path, limit):
    with open_log(real_data / path) as log:
        found = costs(log.batches(), users=100, cache=10, policies="adaptive,opm2,nsk")
    assert found["adaptive"]["mean_rate"] < limit * min(found["opm2"]["mean_rate"], found["nsk"]["mean_rate"])
