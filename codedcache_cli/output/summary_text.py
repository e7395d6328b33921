"""A run's summary, for a person to read."""

import math
from typing import Any

from codedcache_cli.output.terminal import counted, table

LAYERED_COLUMNS = [("layered rate", "mean_layered_rate", ".2f"), ("layered saving", "layered_saving", ".1%")]


def format_summary(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    sections = [
        f"{counted(summary['requests'], 'request')} in {counted(summary['rounds'], 'round')}; "
        f"K = {settings['users']:,} users, each caching M = {settings['cache']:g} files.",
        _table(summary),
    ]
    if ordinary := summary["ordinary_rounds"]:
        sections += [ordinary_heading(summary), _table(ordinary)]
    return "\n\n".join([*sections, "\n".join(_notes(summary))])


def _layering_matters(totals: dict[str, Any]) -> bool:
    policies = totals["policies"].values()
    return any(not math.isclose(costs["mean_rate"], costs["mean_layered_rate"]) for costs in policies)


def _table(totals: dict[str, Any]) -> str:
    columns = [("mean rate", "mean_rate", ".2f"), ("saving", "saving", ".1%")]
    if _layering_matters(totals):
        columns += LAYERED_COLUMNS
    columns.append(("regret", "regret", ",.0f"))
    if totals["best_fixed"]:
        columns.append(("regret vs fixed", "regret_vs_best_fixed", ",.0f"))
    columns += [("group size", "mean_popular", ",.0f"), ("refill", "mean_refill", ".3f")]
    lines = [
        ("no cache", {"mean_rate": totals["no_cache_rate"]}),
        *totals["policies"].items(),
        ("best fixed", totals["best_fixed"]),
        ("oracle", totals["oracle"]),
    ]
    return table(
        ["policy", *(title for title, _, _ in columns)],
        [
            [name, *(format(costs[key], style) if key in costs else "" for _, key, style in columns)]
            for name, costs in lines
            if costs
        ],
    )


def _notes(summary: dict[str, Any]) -> list[str]:
    notes = [
        "Rate: files the server sends in a round. Saving: against no cache.",
        "Regret: files sent in all, beyond an oracle that sees each round in advance.",
        "Group size: files cached in part. Refill: files one cache fetches between rounds.",
    ]
    if summary["best_fixed"]:
        notes.append("Regret vs fixed: the same, beyond the best unchanging group in hindsight.")
    if _layering_matters(summary):
        notes.append(repeats_note(summary))
    if summary["tail"]:
        notes.append(
            f"The limit of {summary['settings']['max_tracked']:,} tracked files (--max-tracked) applied: "
            f"{summary['tail']:,} files ended in TopRank's uncached tail."
        )
    if summary["forgotten"]:
        notes.append(
            f"To bound memory, the counts of {summary['forgotten']:,} rarely requested ids were dropped."
        )
    return notes + refusal_notes(summary)


def ordinary_heading(summary: dict[str, Any]) -> str:
    left_out = summary["rounds"] - summary["ordinary_rounds"]["rounds"]
    return f"Without the {counted(left_out, 'round')} of more than K requests (attacks):"


def repeats_note(summary: dict[str, Any]) -> str:
    return (
        f"Users repeat: a round has {summary['mean_users']:.1f} on average. "
        "The rate assumes one cache per request;\nthe layered rate is the cost with one cache per user."
    )


def refusal_notes(summary: dict[str, Any]) -> list[str]:
    return [f"Not counted: {count:,} requests ({reason})." for reason, count in summary["refused"].items()]
