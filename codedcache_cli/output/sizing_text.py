"""Rate against cache size, for a person to read. Every function takes one summary for each size."""

import math
from collections.abc import Sequence
from typing import Any

from codedcache_cli.output.summary_text import LAYERED_COLUMNS, ordinary_heading, refusal_notes, repeats_note
from codedcache_cli.output.terminal import counted, table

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
        sections.append(ordinary_heading(first))
        sections.append(_table(sizes, [summary["ordinary_rounds"] for summary in summaries], layered))
    notes = [
        "Rate: files the server sends in a round, on average, when each cache holds M files.",
        "Saving: against no cache. Refill: files one cache fetches between rounds.",
    ]
    if layered:
        notes.append(repeats_note(first))
    if any(summary["tail"] for summary in summaries):
        notes.append(f"TopRank ranked only {first['settings']['max_tracked']:,} files (--max-tracked).")
    notes += refusal_notes(first)
    return "\n\n".join([*sections, "\n".join(notes)])


def _table(sizes: Sequence[str], totals: _Summaries, layered: bool) -> str:
    columns = [("rate", "mean_rate", ".2f"), ("saving", "saving", ".1%")]
    if layered:
        columns += LAYERED_COLUMNS
    columns.append(("refill", "mean_refill", ".3f"))
    blank = [""] * len(columns)
    rows = [["no cache", "0", f"{totals[0]['no_cache_rate']:.2f}", *blank[1:]]]
    for size, total in zip(sizes, totals, strict=True):
        rows.append(["", "", *blank])
        for policy, costs in total["policies"].items():
            rows.append([policy, size, *(format(costs[key], style) for _, key, style in columns)])
    return table(["policy", "M", *(title for title, _, _ in columns)], rows)
