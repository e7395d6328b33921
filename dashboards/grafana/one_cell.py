"""The queries and panels that the two dashboards of one cell share."""

from grafana_foundation_sdk.builders import stat, timeseries

from dashboards import palette
from dashboards.grafana.parts import IN_CELL, UNIT, amounts, banner, tile

CELL = f"{{{IN_CELL}}}"
POLICIES = f'{{{IN_CELL}, policy=~"$policy"}}'
_ORDINARY = "|".join(palette.ORDINARY)
CODED = f'{{{IN_CELL}, policy=~"$policy", policy!~"{_ORDINARY}"}}'
BASELINES = f'{{{IN_CELL}, policy=~"{_ORDINARY}"}}'
"""The ordinary caches are shown whichever policies are chosen."""

NO_REPEATS, REPEATS, EDGES = range(3)


def scheme_banner(texts: dict[int, str], other_board: str) -> stat.Panel:
    """Grafana cannot hide the panels of the other scheme, so each dashboard says which one fits the cell."""
    scheme = f"{of_cell('repeats_matter')} or {EDGES} * sgn({of_cell('edges')})"
    return banner("Scheme", "How this cell's traffic is priced.", scheme, texts, other_board)


def savings(description: str) -> stat.Panel:
    """The first numbers on a dashboard, so they must be savings that can really be had."""
    queries = {
        legend: f"{by_policy('layered_saving_ratio', labels)} or {by_policy('saving_ratio', labels)}"
        for legend, labels in (("{{policy}}", CODED), ("{{policy}} (ordinary cache)", BASELINES))
    }
    return tile("Saving over no cache", description, "percentunit", queries).decimals(1).span(12)


def rounds() -> stat.Panel:
    return tile("Rounds", "Rounds closed in this cell.", "locale", of_cell("rounds_total"))


def regret() -> timeseries.Panel:
    return amounts(
        "Regret",
        "Sent beyond an oracle that sees each round in advance. Compare the slopes: flatter is better.",
        {"{{policy}}": by_policy(f"regret_{UNIT}")},
    )


def rate() -> timeseries.Panel:
    return amounts(
        "Rate against the oracle",
        "What the server sends in a round, averaged between points. A gap means no rounds.",
        {
            "{{policy}}": policy_mean(f"sent_{UNIT}_total"),
            "oracle": cell_mean(f"oracle_sent_{UNIT}_total"),
            "no cache": cell_mean(f"no_cache_sent_{UNIT}_total"),
        },
    )


# Every query drops the instance label, so that a line goes on when its cell moves to another worker.
def by_policy(series: str, labels: str = POLICIES) -> str:
    return f"max by (policy) (codedcache_{series}{labels})"


def of_cell(series: str) -> str:
    return f"max(codedcache_{series}{CELL})"


def smoothed(series: str) -> str:
    return f"max(avg_over_time(codedcache_{series}{CELL}[30s]))"


def cell_mean(counter: str) -> str:
    return f"sum({_per_second(counter, CELL)}) / {_ROUNDS}"


def policy_mean(counter: str) -> str:
    return f"sum by (policy) ({_per_second(counter, POLICIES)}) / on () group_left () {_ROUNDS}"


def _per_second(counter: str, labels: str) -> str:
    return f"rate(codedcache_{counter}{labels}[$__rate_interval])"


_ROUNDS = f"(sum({_per_second('rounds_total', CELL)}) > 0)"
