import pytest

from codedcache import Engine, Settings
from codedcache.regret.totals import Totals
from codedcache.verdict import best_policy, compare_totals, link_needed, verdict_on
from tests.dashboards.traffic import drifting_requests


def policy(sent, by_coding=0, p95=None):
    """Today's set-up sends 1,000 bytes, and lru 900."""
    costs = {"sent": sent, "saved_by_broadcast": 100, "saved_by_coding": by_coding}
    costs["saved_by_choice"] = 900 - sent - by_coding
    return costs if p95 is None else costs | {"wait_seconds": {"median": p95 / 2, "p95": p95}}


def summary(policies, link=None, today_p95=None, **changes):
    made = {
        "settings": {"edges": ["ams", "fra"], "unit": "bytes"},
        "requests": 50,
        "unicast": {"sent": 1000},
        "shared_lru": {"sent": 900},
        "policies": policies,
        "requests_without_edge": 0,
        "busiest_edge": {"name": "ams", "share": 0.5},
        "mean_wait_seconds": 9000,
        "warnings": [],
    }
    if link is not None:
        made["settings"]["link"] = link
        made["unicast"] = policy(1000, p95=today_p95)
        made["log_seconds"] = 1
    return made | changes


def text(run):
    verdict = verdict_on(run)
    return " ".join([verdict.headline, *verdict.findings, *verdict.caveats])


PAYING = {"adaptive": policy(600, by_coding=50), "lfu": policy(700)}


@pytest.mark.parametrize(
    ("run", "said", "unsaid"),
    [
        (
            summary(PAYING),
            [
                "adaptive sends 40.0% less than today's set-up, and coding pays.",
                "Of the 400 B saved, the shared broadcast gives 100 B, "
                "a better choice of files 250 B, and coding 50 B.",
                "waits 2.5 hours",
            ],
            ["made up", "One edge"],
        ),
        (summary(PAYING | {"adaptive": policy(600, by_coding=4)}), ["does not pay", "waits 2.5 hours"], []),
        (summary(PAYING | {"lfu": policy(500)}), ["lfu sends 50.0% less", "does not pay"], []),
        (
            summary({"adaptive": policy(1200), "lfu": policy(1100)}),
            ["no policy", "1.1 kB, against 1 kB"],
            ["saved"],
        ),
        (summary({"lfu": policy(700)}), ["30.0% less", "score both kinds"], ["does not pay"]),
        (summary(PAYING, requests_without_edge=50), ["The edges were made up from users"], []),
        (summary(PAYING, requests_without_edge=7), ["The edges of 7 requests were made up"], []),
        (summary(PAYING, busiest_edge={"name": "ams", "share": 0.62}), ["One edge, ams, has 62%"], []),
        (summary(PAYING, warnings=["Ranges."]), ["none", "Ranges."], ["less", "pay"]),
        (
            summary(
                {"adaptive": policy(600, 50, p95=2), "lfu": policy(590, p95=8)}, link=4000, today_p95=300
            ),
            [
                "adaptive sends",
                "On 4 kbit/s",
                "at most 2 seconds, against 5.0 minutes today",
                "needs 8 kbit/s on average",
            ],
            ["for its round to close"],
        ),
    ],
)
def test_the_verdict_against_today(run, said, unsaid):
    assert [words for words in said if words not in text(run)] == []
    assert [words for words in unsaid if words in text(run)] == []


def test_an_older_summary_is_given_no_split():
    older = {field: value for field, value in summary(PAYING).items() if field != "shared_lru"}
    assert "coding gives 50 B" in text(older)
    assert "run codedcache simulate again" in text(older)
    assert "250 B" not in text(older)


def test_among_like_waits_the_fewest_bytes_win():
    policies = {"adaptive": policy(600, p95=1.02), "lfu": policy(700, p95=1), "lru": policy(500, p95=3)}
    assert best_policy(summary(policies, link=10**6, today_p95=1)) == "adaptive"


@pytest.mark.parametrize(
    ("waits_by_link", "said"),
    [
        (
            {2000: (0.9, 500), 4000: (0.5, 100), 8000: (0.1, 1)},
            "adaptive on 2 kbit/s waits no longer than today's set-up on 8 kbit/s",
        ),
        ({2000: (9, 500), 4000: (5, 100), 8000: (0.1, 1)}, "no policy on a slower link"),
        ({2000: (0.9, 500), 4000: (0.5, 100)}, "add a faster one"),
    ],
)
def test_a_slower_link_is_held_only_against_one_that_suffices_today(waits_by_link, said):
    runs = [
        summary({"adaptive": policy(600, p95=ours)}, link, today)
        for link, (ours, today) in waits_by_link.items()
    ]
    assert said in link_needed(runs)


@pytest.mark.parametrize("policies", ["adaptive,lfu,lru", "adaptive,lru"])
def test_with_one_edge_coding_saves_nothing(policies):
    engine = Engine(Settings(edges=1, cache=5, users=20, policies=policies))
    engine.feed([request["file"] for request in drifting_requests()])
    assert engine.summary()["policies"]["adaptive"]["saved_by_coding"] == 0
    assert "coding does not pay" in verdict_on(engine.summary()).headline


@pytest.mark.parametrize(
    ("rates", "whole_files_rate", "said"),
    [
        (
            {"adaptive": 60, "lfu": 80, "lru": 90},
            75,
            "20.0 points more than lfu, the better ordinary cache. Coding pays: it gives 15.0",
        ),
        ({"adaptive": 60, "lfu": 80}, 95, "it gives 20.0 of those"),
        ({"adaptive": 60, "lfu": 80}, 60.2, "Coding does not pay here. The lead comes from choosing"),
        ({"adaptive": 79.7, "lfu": 80}, 90, "too little"),
        ({"adaptive": 81, "lfu": 80}, 90, "no policy saves more than lfu"),
        ({"adaptive": 60, "lru": 80}, 90, "Add lfu to --policy to see how much"),
    ],
)
def test_rows_alone_credit_coding_only_with_what_whole_files_would_not_save(rates, whole_files_rate, said):
    totals = {
        name: Totals(1, no_cache_rate=100, rate=rate, layered_rate=rate, whole_files_rate=whole_files_rate)
        for name, rate in rates.items()
    }
    assert said in compare_totals(totals, has_edges=True)


@pytest.mark.parametrize(("lfu", "lru", "is_said"), [(60, 80, True), (90, 80, True), (60, 60, False)])
def test_rows_alone_credit_no_lead_over_lru_to_the_choice_of_files(lfu, lru, is_said):
    totals = {
        name: Totals(1, no_cache_rate=100, rate=rate, layered_rate=rate, whole_files_rate=rate)
        for name, rate in {"adaptive": 60, "lfu": lfu, "lru": lru}.items()
    }
    comparison = compare_totals(totals, has_edges=True)
    assert ("belongs to the shared broadcast" in comparison) == is_said
    assert "choosing whole files better" not in comparison
