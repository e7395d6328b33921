"""The columns that the tables of `simulate`, `demo` and `size` draw from a summary."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from codedcache.regret.totals import repeats_matter
from codedcache.units import BYTES, format_bytes

Summary = dict[str, Any]


class Column(NamedTuple):
    title: str
    key: str
    show: Callable[[float], str]


def cells(columns: Sequence[Column], costs: dict[str, float]) -> list[str]:
    return [column.show(costs[column.key]) if column.key in costs else "" for column in columns]


def amount(settings: dict[str, Any], style: str) -> Callable[[float], str]:
    """Shows a number in the cache's unit: bytes with their prefix, or else files in the given style."""
    return format_bytes if settings.get("unit") == BYTES else f"{{:{style}}}".format


def cache_size(settings: dict[str, Any]) -> str:
    size = settings["cache"]
    return format_bytes(size, 6) if settings.get("unit") == BYTES else f"{size:,g} file{'s' * (size != 1)}"


def users_repeat(summaries: Iterable[Summary]) -> bool:
    """Whether the plain saving is one that users with one cache each could not get."""
    return repeats_matter((costs["saving"], costs["layered_saving"]) for costs in _policies(summaries))


def saving_columns(summaries: Sequence[Summary], rate_title: str) -> list[Column]:
    """The saving that a user could really get comes first."""
    percent, rate = "{:.1%}".format, amount(summaries[0]["settings"], ".2f")
    plain = [Column(rate_title, "mean_rate", rate), Column("saving", "saving", percent)]
    layered = [
        Column("layered saving", "layered_saving", percent),
        Column("layered rate", "mean_layered_rate", rate),
    ]
    if users_repeat(summaries):
        return layered + plain
    differs = any(
        not math.isclose(one["mean_rate"], one["mean_layered_rate"]) for one in _policies(summaries)
    )
    return plain + layered[::-1] * differs


def _policies(summaries: Iterable[Summary]) -> Iterable[dict[str, float]]:
    return (costs for summary in summaries for costs in summary["policies"].values())
