"""The learning dashboard: how well each policy does in one cell."""

from grafana_foundation_sdk.builders import common, dashboard, timeseries
from grafana_foundation_sdk.models import common as options

from dashboards.grafana.parts import FILES, board, chart, tile

_CELL = '{cell="$cell"}'
_POLICIES = '{cell="$cell", policy=~"$policy"}'


def learning() -> dashboard.Dashboard:
    panels = [
        tile(
            "Saving over no cache",
            "The share of the server's traffic that each policy has saved, over all rounds.",
            "percentunit",
            _by_policy("saving_ratio"),
            "{{policy}}",
        )
        .span(12)
        .decimals(1),
        tile("Rounds", "Rounds closed in this cell.", "locale", _of_cell("rounds_total")),
        tile(
            "Partitions",
            "The tiers that TopRank has split the files into.",
            "locale",
            _of_cell("ranking_partitions"),
        ),
        chart(
            "Regret",
            "Files sent beyond an oracle that sees each round in advance. It grows for every policy, "
            "so compare the slopes: flatter is better.",
            FILES,
            {"{{policy}}": _by_policy("regret_files")},
        ),
        chart(
            "Rate against the oracle",
            "Files that the server sends in a round, averaged between points. A gap means no rounds.",
            FILES,
            {
                "{{policy}}": _policy_mean("sent_files_total"),
                "oracle": _cell_mean("oracle_sent_files_total"),
                "no cache": _cell_mean("no_cache_sent_files_total"),
            },
        ),
        chart(
            "Group size",
            "Files of which every cache keeps a share. The oracle's changes with each round, "
            "so its line is an average over 30 seconds.",
            FILES,
            {
                "{{policy}}": _by_policy("group_size_files"),
                "oracle": f"max(avg_over_time(codedcache_oracle_group_size_files{_CELL}[30s]))",
            },
        ).min(0),
        _partition_sizes(),
        chart(
            "Layered rate",
            "The last round's rate with one cache per user. It is higher when a user asks more than once.",
            FILES,
            {"{{policy}}": _by_policy("layered_rate_files"), "no cache": _of_cell("no_cache_rate_files")},
        ),
        chart(
            "Refill",
            "Files' worth that one cache fetches between rounds, averaged between points.",
            FILES,
            {"{{policy}}": _policy_mean("refilled_files_total")},
        ).min(0),
    ]
    return board("learning", "How well each policy does in one cell.", panels, one_cell=True)


def _partition_sizes() -> timeseries.Panel:
    return (
        chart(
            "Partition sizes",
            "Files in TopRank's first partitions, stacked with the most popular lowest, on a log scale.",
            FILES,
            {"{{rank}}": f"max by (rank) (codedcache_ranking_partition_size_files{_CELL})"},
        )
        .stacking(common.StackingConfig().mode(options.StackingMode.NORMAL).group("A"))
        .scale_distribution(common.ScaleDistributionConfig().type(options.ScaleDistribution.LOG).log(10))
        .fill_opacity(60)
        .line_width(1)
    )


# Every query drops the instance label, so that a line goes on when its cell moves to another worker.
def _by_policy(series: str) -> str:
    return f"max by (policy) (codedcache_{series}{_POLICIES})"


def _of_cell(series: str) -> str:
    return f"max(codedcache_{series}{_CELL})"


def _per_second(counter: str, labels: str) -> str:
    return f"rate(codedcache_{counter}{labels}[$__rate_interval])"


def _cell_mean(counter: str) -> str:
    return f"sum({_per_second(counter, _CELL)}) / {_ROUNDS}"


def _policy_mean(counter: str) -> str:
    return f"sum by (policy) ({_per_second(counter, _POLICIES)}) / on () group_left () {_ROUNDS}"


_ROUNDS = f"(sum({_per_second('rounds_total', _CELL)}) > 0)"
