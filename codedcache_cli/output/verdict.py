"""Whether coding pays on a log, in plain words."""

import textwrap
from collections.abc import Sequence

from codedcache_cli.output.columns import Summary, amount, cache_size, users_repeat
from codedcache_cli.output.terminal import printable

_ORDINARY = ("lfu", "lru")
_WORTH_IT = 0.005
"""Less than half a point of saving is within what one large file or one lucky round can change."""
_WIDTH = 100


def format_verdict(summaries: Sequence[Summary]) -> str:
    """From one summary for each size of cache."""
    first = summaries[0]
    names, edges = first["policies"].keys(), "edges" in first["settings"]
    if names <= set(_ORDINARY) or names.isdisjoint(_ORDINARY):
        both = "adaptive,lfu,lru" if edges else "adaptive,lfu"
        return f"Verdict: to see whether coding beats an ordinary cache, score both, as with --policy {both}."
    judged = [_judge(summary) for summary in summaries]
    if len(summaries) == 1:
        paragraphs = [f"Verdict: {judged[0][1]}"]
    else:
        sizes = (cache_size(summary["settings"]) for summary in summaries)
        paragraphs = [
            "Verdict:",
            *(f"- With {size}, {text}" for size, (_, text) in zip(sizes, judged, strict=True)),
        ]
    if any(pays for pays, _ in judged):
        paragraphs.append(_price(first))
    return "\n".join(
        textwrap.fill(printable(text), _WIDTH, subsequent_indent="  " * text.startswith("-"))
        for text in paragraphs
    )


def _judge(summary: Summary) -> tuple[bool, str]:
    policies, edges = summary["policies"], "edges" in summary["settings"]
    savings = {name: costs["layered_saving"] for name, costs in policies.items()}
    coded = max((name for name in savings if name not in _ORDINARY), key=savings.__getitem__)
    ordinary = max((name for name in savings if name in _ORDINARY), key=savings.__getitem__)
    lead = savings[coded] - savings[ordinary]
    # A better choice of whole files is worth having, but any cache could make it: that is not coding's doing.
    by_choice = max(0.0, policies[coded].get("whole_files_saving", 0) - savings[ordinary])
    which = "the better ordinary cache" if set(_ORDINARY) <= savings.keys() else "an ordinary cache"
    each = " with one cache per user" * users_repeat([summary])
    both = (
        f"{coded} saves {savings[coded]:.1%}{each}, and {ordinary}, {which}, saves {savings[ordinary]:.1%}."
    )
    if lead - by_choice < _WORTH_IT:
        why = " The lead comes from choosing whole files better, which needs no coding." * (lead >= _WORTH_IT)
        return False, f"coding does not pay on this log. {both}{why}"
    gain = amount(summary["settings"], ",.0f")(lead * summary["no_cache_rate"] * summary["rounds"])
    unit = "" if summary["settings"].get("unit") == "bytes" else " files"
    text = f"coding pays{'' if edges else ' in the model'}. {both}"
    text += f" That is {100 * lead:.1f} points more, or {gain}{unit} in all."
    if by_choice >= _WORTH_IT / 5:
        text += f" Of those points, {100 * by_choice:.1f} need no coding, only a better choice of files."
    return True, text


def _price(summary: Summary) -> str:
    if "edges" not in summary["settings"]:
        return "The model takes files as equal and refills as free: --edges N scores what is really sent."
    if "mean_wait_seconds" not in summary:
        return "The price is delay: a request waits for its round to close. The log has no times."
    wait = _duration(summary["mean_wait_seconds"])
    return f"The price is delay: a request waits {wait} on average for its round to close."


def _duration(seconds: float) -> str:
    for name, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {name}"
    return f"{seconds:.3g} seconds"
