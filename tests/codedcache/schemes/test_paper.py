import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codedcache import InputError, best_prefix, layered_rate, prefix_rates, rate
from codedcache.schemes.paper.formula import refill


def test_the_papers_oracle_example():
    rates = prefix_rates([310, 434, 177, 84, 165], cache=1)
    assert [round(cost, 4) for cost in rates.values()] == [4.9881, 4.9819, 4.9662, 4.9678, 4.9655]
    assert best_prefix([310, 434, 177, 84, 165], cache=1) == (434, rates[434])


@given(st.sets(st.integers(1, 60), min_size=1), st.sampled_from([0.5, 1, 3, 100]))
def test_lemma_1_no_other_prefix_is_better(ranks, cache):
    every_prefix = [rate(size, sum(rank <= size for rank in ranks), len(ranks), cache) for size in range(70)]
    assert best_prefix(ranks, cache)[1] == pytest.approx(min(every_prefix), abs=1e-12)


@given(st.integers(1, 5000), st.integers(0, 200), st.floats(0.01, 50))
def test_the_rate_is_the_papers_formula(popular, hits, cache):
    hits = min(hits, popular)
    coded = (popular - cache) / cache * (1 - (1 - cache / popular) ** hits) if popular > cache else 0
    assert rate(popular, hits, hits + 7, cache) == pytest.approx(coded + 7, abs=1e-8)


def test_a_tiny_cache_saves_nothing():
    assert rate(1000, 5, 9, 5e-324) == 9


@pytest.mark.parametrize("arguments", [(10, 2, 5, 0), (10, 6, 5, 1), (1, 2, 5, 1), (10, 2, 5, math.nan)])
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        rate(*arguments)


@given(st.lists(st.tuples(st.sampled_from(["ann", "bob", "cy", None]), st.sampled_from("abcdefgh"))))
def test_the_layered_rate_follows_its_definition(requests):
    group, wishes = set("abcdez"), {}
    for place, (user, file) in enumerate(requests):
        if file in group:
            wishes.setdefault(user or place, {})[file] = None
    layers = [{list(own)[depth] for own in wishes.values() if len(own) > depth} for depth in range(8)]
    distinct = {file for _, file in requests}
    total = sum(rate(6, len(layer), len(layer), 2) for layer in layers) + len(distinct - group)
    assert layered_rate(requests, group, 2) == pytest.approx(min(total, len(distinct)))


@pytest.mark.parametrize(
    ("before", "after", "kept", "fetched"),
    [
        (0, 100, 0, 10),
        (0, 4, 0, 4),
        (100, 100, 90, 1),
        (100, 200, 100, 5),
        (200, 100, 100, 5),
        (100, 0, 0, 0),
    ],
)
def test_a_refill_fetches_only_what_the_cache_lacks(before, after, kept, fetched):
    assert refill(before, after, kept, cache=10) == pytest.approx(fetched)
