"""What `codedcache delivery check` found, as JSON values and for a person to read."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from codedcache.settings import Settings
from codedcache.units import BYTES, format_bytes
from codedcache_cli.output.terminal import counted, table

_COUNTS = {"users": "users", "popular": "group size", "hits": "hits"}
_RATES = {
    "uncoded_rate": "uncoded",
    "rate": "formula",
    "layered_rate": "layered",
    "payload_rate": "payload",
    "measured_rate": "measured",
}
_EDGE_COUNTS = {"edges": "busy edges", "hits": "hits", "coded": "striped"}
_EDGE_RATES = {
    "uncoded_rate": "uncoded",
    "rate": "rate",
    "payload_rate": "payload",
    "measured_rate": "measured",
}
_LEGEND = "Measured: the whole broadcast. Payload: the same without its headers."


def check_report(
    settings: Settings, trials: Mapping[int, Mapping[str, Any]], total_rounds: int, **choices: int
) -> dict[str, Any]:
    rates = _EDGE_RATES if settings.edges else _RATES
    return {
        "v": 1,
        "policy": settings.policies[0],
        "cache": settings.cache,
        **({"unit": settings.unit, "edges": list(settings.edges)} if settings.edges else {}),
        **choices,
        "total_rounds": total_rounds,
        "decoded": sum(trial["decoded"] for trial in trials.values()),
        "mean": {key: fmean(trial[key] for trial in trials.values()) for key in rates},
        "rounds": [{"round": number, **trial} for number, trial in trials.items()],
    }


def format_check(report: dict[str, Any]) -> str:
    rounds = report["rounds"]
    layered = any(not math.isclose(row["rate"], row["layered_rate"]) for row in rounds)
    rates = {key: name for key, name in _RATES.items() if layered or key != "layered_rate"}
    lines = [
        f"{len(rounds):,} of {report['total_rounds']:,} rounds under {report['policy']}; "
        f"M = {report['cache']:g}, files of {report['file_size']:,} bytes in {report['chunks']:,} chunks.",
        "",
        _rounds_table(report, _COUNTS, rates, decimals=2),
        "",
        f"All {report['decoded']:,} files that users asked for were decoded exactly.",
        f"Rates are in files. {_LEGEND}",
    ]
    if layered:
        lines.append(
            "Some users asked for several files, and have one cache each: compare with the layered rate."
        )
    return "\n".join(lines)


def format_edge_check(report: dict[str, Any]) -> str:
    rounds, in_bytes = report["rounds"], report["unit"] == BYTES
    cache = format_bytes(report["cache"]) if in_bytes else f"{report['cache']:g} files"
    sizes = " or ".join(f"{size:,}" for size in sorted({row["file_size"] or 0 for row in rounds}))
    files = (
        "Files have the log's sizes." if in_bytes else f"Files have {sizes} bytes, so no stripe is padded."
    )
    return "\n".join(
        [
            f"{len(rounds):,} of {report['total_rounds']:,} rounds under {report['policy']}; "
            f"{counted(len(report['edges']), 'edge')} with room for {cache}. {files}",
            "",
            _rounds_table(report, _EDGE_COUNTS, _EDGE_RATES, decimals=0 if in_bytes else 2),
            "",
            "In every round the payload equals the rate, to the byte.",
            f"All {report['decoded']:,} files that edges asked for were decoded exactly.",
            f"Rates are in {report['unit']}. {_LEGEND}",
        ]
    )


def _rounds_table(
    report: dict[str, Any], counts: Mapping[str, str], rates: Mapping[str, str], decimals: int
) -> str:
    rows = [
        [
            *(f"{row[key]:,}" if key in row else "" for key in ("round", *counts)),
            *(f"{row[key]:,.{decimals}f}" for key in rates),
        ]
        for row in (*report["rounds"], report["mean"])
    ]
    rows[-1][0] = "mean"
    return table(["round", *counts.values(), *rates.values()], rows)
