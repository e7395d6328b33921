import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcache import Catalog, Engine, InputError, Settings, layered_rate, rate
from codedcache.schemes.paper.formula import refill
from tests.helpers import zipf_files


def sizes(rows):
    return [row["requests"] for row in rows]


@given(st.lists(st.integers(0, 30), max_size=8))
def test_rounds_do_not_depend_on_how_requests_are_batched(cuts):
    files, settings = zipf_files(sum(cuts), 20, seed=1), Settings(users=7)
    whole, pieces, rows = Engine(settings), Engine(settings), []
    for place, size in enumerate(cuts):
        rows += pieces.feed(files[sum(cuts[:place]) :][:size])
    assert rows + pieces.flush() == whole.feed(files) + whole.flush()


def test_a_change_of_label_closes_a_round_of_any_size():
    engine = Engine(Settings(users=2))
    rows = engine.feed(list("abcdefghi"), rounds=[5, "5", 5, 9, 5, None, None, None, 1]) + engine.flush()
    assert sizes(rows) == [3, 1, 1, 2, 1, 1]
    assert [row["round"] for row in rows] == [1, 2, 3, 4, 5, 6]
    assert engine.flush() == []


def test_a_round_past_the_limit_refuses_only_its_excess(monkeypatch):
    monkeypatch.setattr("codedcache.rounds.cutting.MAX_ROUND_REQUESTS", 3)
    engine = Engine()
    assert sizes(engine.feed(list("abcdef"), rounds="111112") + engine.flush()) == [3, 1]
    assert list(engine.summary()["refused"].values()) == [2]


def test_numbers_and_their_text_are_one_id():
    (row,) = Engine(Settings(users=3)).feed([2858, "2858", "02858"], users=[1, "1", None])
    assert (row["distinct"], row["users"]) == (2, 2)


def test_each_row_is_the_cost_of_the_placement_before_it():
    engine, before = Engine(Settings(users=15, cache=2, delta=0.3, catalog=Catalog(["f0", "f9", "x"]))), set()
    for seed in range(80):
        placement, files = engine.placement(), zipf_files(15, 40, seed)
        group, users = set(placement["files"]), [f"u{place % 6}" for place in range(15)]
        (row,) = engine.feed(files, users)
        assert row["rate"] == rate(len(group), len(group & set(files)), len(set(files)), 2)
        assert row["layered_rate"] == layered_rate(zip(users, files, strict=True), group, 2)
        assert row["refill"] == pytest.approx(refill(len(before), len(group), len(before & group), 2))
        assert (placement["round"] == row["round"]) == (group != before)
        assert placement["fraction"] == min(1, 2 / len(group))
        assert list(map(len, engine.partitions())) == row["partitions"]
        before = group


@pytest.mark.parametrize("attack", [40, 600])
def test_the_best_fixed_group_is_the_best_of_all_prefixes(attack):
    catalog = Catalog([f"f{number}" for number in range(600)], [1 / (1 + n) for n in range(600)])
    rounds = [zipf_files(12, 700, seed) for seed in range(40)] + [list(catalog.files[:attack])]
    engine = Engine(Settings(users=12, cache=1.5, catalog=catalog))
    for files in rounds:
        engine.feed(files, rounds=[0] * len(files))
        engine.flush()

    def mean_rates(played):
        ranks = [{int(file[1:]) + 1 for file in files} for files in played]
        return [
            sum(rate(size, sum(rank <= size for rank in one), len(one), 1.5) for one in ranks) / len(played)
            for size in range(601)
        ]

    summary = engine.summary()
    for totals, played in ((summary, rounds), (summary["ordinary_rounds"], rounds[:-1])):
        means = mean_rates(played)
        assert totals["best_fixed"]["mean_rate"] == pytest.approx(min(means))
        assert totals["best_fixed"]["mean_popular"] == means.index(min(means))


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ({"delta": 0}, "delta"),
        ({"delta": 1}, "delta"),
        ({"cache": 0}, "cache"),
        ({"cache": float("nan")}, "cache"),
        ({"users": 0}, "users"),
        ({"history": 1.5}, "history"),
        ({"window": 0}, "window"),
        ({"max_tracked": 0}, "max-tracked"),
        ({"policies": "opm2,fifo"}, "unknown policy 'fifo'"),
        ({"policies": " , "}, "policy"),
    ],
)
def test_a_bad_setting_is_named(setting, named):
    with pytest.raises(InputError, match=named):
        Engine(Settings(**setting))


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(InputError, match="2 files but 1 users"):
        Engine().feed(["a", "b"], ["ann"])
