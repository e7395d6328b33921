"""What `codedcache delivery check` found, as JSON values and for a person to read."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from codedcache.settings import Settings
from codedcache_cli.output.terminal import table

_COUNTS = {"users": "users", "popular": "group size", "hits": "hits"}
_RATES = {
    "uncoded_rate": "uncoded",
    "rate": "formula",
    "layered_rate": "layered",
    "payload_rate": "payload",
    "measured_rate": "measured",
}


def check_report(
    settings: Settings, trials: Mapping[int, Mapping[str, Any]], total_rounds: int, **choices: int
) -> dict[str, Any]:
    return {
        "v": 1,
        "policy": settings.policies[0],
        "cache": settings.cache,
        **choices,
        "total_rounds": total_rounds,
        "decoded": sum(trial["decoded"] for trial in trials.values()),
        "mean": {key: fmean(trial[key] for trial in trials.values()) for key in _RATES},
        "rounds": [{"round": number, **trial} for number, trial in trials.items()],
    }


def format_check(report: dict[str, Any]) -> str:
    rounds = report["rounds"]
    layered = any(not math.isclose(row["rate"], row["layered_rate"]) for row in rounds)
    rates = [key for key in _RATES if layered or key != "layered_rate"]
    rows = [
        [
            *(f"{row[key]:,}" if key in row else "" for key in ("round", *_COUNTS)),
            *(f"{row[key]:,.2f}" for key in rates),
        ]
        for row in (*rounds, report["mean"])
    ]
    rows[-1][0] = "mean"
    lines = [
        f"{len(rounds):,} of {report['total_rounds']:,} rounds under {report['policy']}; "
        f"M = {report['cache']:g}, files of {report['file_size']:,} bytes in {report['chunks']:,} chunks.",
        "",
        table(["round", *_COUNTS.values(), *(_RATES[key] for key in rates)], rows),
        "",
        f"All {report['decoded']:,} files that users asked for were decoded exactly.",
        "Rates are in files. Measured: the whole broadcast. Payload: the same without its headers.",
    ]
    if layered:
        lines.append(
            "Some users asked for several files, and have one cache each: compare with the layered rate."
        )
    return "\n".join(lines)
