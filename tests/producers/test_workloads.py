from collections import Counter
from dataclasses import replace
from itertools import product

import pytest

from codedcache import Catalog, InputError
from producers import workloads
from producers.workloads import Workload, zipf_catalog

SMALL = Workload(catalog=zipf_catalog(7), users=3, rounds=30, flood_files=2, flood_requests=4)


def by_round(workload):
    rounds = {}
    for batch in workload.batches():
        for label, user, file in zip(batch.rounds, batch.users, batch.files, strict=True):
            assert user not in rounds.setdefault(int(label), {})
            rounds[int(label)][user] = file
    return {number: list(requests.values()) for number, requests in rounds.items()}


def test_total_counts_every_request_however_attacks_and_floods_coincide():
    for attack, flood, rounds in product([None, 1, 2, 5], [None, 1, 3, 4], [1, 6, 31]):
        workload = replace(SMALL, attack_every=attack, flood_every=flood, rounds=rounds, drift_every=4)
        assert workload.total == sum(map(len, workload.batches()))


def test_attacks_and_floods_replace_their_rounds_and_leave_the_rest():
    expected = by_round(SMALL)
    expected |= {number: list(SMALL.catalog.files) for number in (1, 11, 21)}
    expected |= {number: ["f7", "f6"] * 4 for number in (10, 20, 30)}
    assert by_round(replace(SMALL, attack_every=10, flood_every=10)) == expected


def test_the_seed_alone_decides_the_log(monkeypatch):
    whole = by_round(SMALL)
    monkeypatch.setattr(workloads, "BLOCK_REQUESTS", 7)
    assert max(map(len, SMALL.batches())) <= 7
    assert by_round(SMALL) == whole != by_round(replace(SMALL, seed=1))


def test_requests_follow_the_weights_of_their_era():
    catalog = Catalog(list("abcde"), [0, 6e307, 3e307, 1e308, 0])
    workload = Workload(catalog=catalog, users=10_000, rounds=4, drift_every=2)
    assert workload.catalog_at(2) == catalog != workload.catalog_at(3)
    for number, files in by_round(workload).items():
        counts = Counter(files)
        for file, weight in zip(catalog.files, workload.catalog_at(number).weights, strict=True):
            assert counts[file] == pytest.approx(weight / 1.9e304, rel=0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"catalog": Catalog(["a"])}, "weight"),
        ({"catalog": Catalog(["a"], [0])}, "weight"),
        ({"users": 0}, "users"),
        ({"rounds": 0}, "rounds"),
        ({"seed": -1}, "seed"),
        ({"attack_every": 0}, "attack-every"),
        ({"flood_every": 2, "flood_requests": 10**6}, "flood round"),
        ({"request_rate": float("nan")}, "request-rate"),
    ],
)
def test_a_bad_option_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(SMALL, **change)
