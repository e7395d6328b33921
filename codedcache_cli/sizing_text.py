"""Rate against cache size, for a person to read. Every function takes one summary for each size."""

import math
from collections.abc import Sequence
from typing import Any

from codedcache_cli.terminal import counted, table

_Summaries = Sequence[dict[str, Any]]


def users_repeat(summaries: _Summaries) -> bool:
    """Whether some user asked twice in a round, so that the layered rate tells something new."""
    return not math.isclose(
        summaries[0]["mean_users"] * summaries[0]["rounds"], summaries[0]["requests"], rel_tol=1e-12
    )


def format_sizes(summaries: _Summaries) -> str:
    first, layered = summaries[0], users_repeat(summaries)
    sizes = [f"{summary['settings']['cache']:,g}" for summary in summaries]
    sections = [
        f"{counted(first['requests'], 'request')} in {counted(first['rounds'], 'round')}; "
        f"K = {first['settings']['users']:,}.",
        _table(sizes, summaries, layered),
    ]
    if first["ordinary_rounds"]:
        left_out = first["rounds"] - first["ordinary_rounds"]["rounds"]
        sections.append(f"Without the {counted(left_out, 'round')} of more than K requests (attacks):")
        sections.append(_table(sizes, [summary["ordinary_rounds"] for summary in summaries], layered))
    notes = [
        "Rate: files the server sends in a round, on average, when each cache holds M files.",
        "Saving: against no cache. Refill: files one cache fetches between rounds.",
    ]
    if layered:
        notes.append(
            f"Users repeat: a round has {first['mean_users']:.1f} on average. "
            "The rate assumes one cache per request;\nthe layered rate is the cost with one cache per user."
        )
    if any(summary["tail"] for summary in summaries):
        notes.append(f"TopRank ranked only {first['settings']['max_tracked']:,} files (--max-tracked).")
    notes += [f"Not counted: {count:,} requests ({reason})." for reason, count in first["refused"].items()]
    return "\n\n".join([*sections, "\n".join(notes)])


def _table(sizes: Sequence[str], totals: _Summaries, layered: bool) -> str:
    columns = [("rate", "mean_rate", ".2f"), ("saving", "saving", ".1%")]
    if layered:
        columns += [("layered rate", "mean_layered_rate", ".2f"), ("layered saving", "layered_saving", ".1%")]
    columns.append(("refill", "mean_refill", ".3f"))
    blank = [""] * len(columns)
    rows = [["no cache", "0", f"{totals[0]['no_cache_rate']:.2f}", *blank[1:]]]
    for size, total in zip(sizes, totals, strict=True):
        rows.append(["", "", *blank])
        for policy, costs in total["policies"].items():
            rows.append([policy, size, *(format(costs[key], style) for _, key, style in columns)])
    return table(["policy", "M", *(title for title, _, _ in columns)], rows)
