"""What a run's figures amount to, in plain words. The terminal, the report and the live page all say this."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from codedcache.link.rule import Link
from codedcache.regret.totals import NOTICEABLE, ORDINARY, Totals, repeats_matter, streams
from codedcache.units import FILES, format_duration, format_total

_SIMILAR_WAIT = 1.05
"""Waits within this factor of each other count as a tie."""
_BY_CHOICE = "The lead comes from choosing whole files better, which needs no coding."
_OVERHEARD = (
    "Unlike lru, the others keep files that they overhear. That gain belongs to the shared broadcast. "
    "To see how large it is, run codedcache simulate on a log."
)
_THE_REST = "The rest is the shared broadcast and any better choice of files"
_SCORE_BOTH = "to see whether coding beats whole titles, score both, as with --policy adaptive,lfu."


class Verdict(NamedTuple):
    headline: str
    """One sentence that follows on from "Verdict:", so it has no capital."""
    findings: list[str]
    """The figures behind the headline."""
    caveats: list[str]
    """What holds for this log whatever the size of the cache or the speed of the link."""


def verdict_on(summary: Mapping[str, Any]) -> Verdict:
    """The verdict on a run's summary: against today's set-up with plain edges, and else against `lfu`."""
    if summary["warnings"]:
        return Verdict("none, because the model does not fit this log.", [], list(summary["warnings"]))
    if "vod" in summary["settings"]:
        return _in_streams(summary)
    if "unicast" in summary:
        return _against_today(summary)
    return _in_the_model(summary)


def compare_totals(totals: Mapping[str, Totals], has_edges: bool) -> str:
    """As much of a verdict as the rows alone allow, from each policy's totals."""
    savings = {name: one.saving(one.layered_rate) for name, one in totals.items()}
    comparison = _whether_coding_pays(totals, savings, has_edges)
    if "lru" in savings and max(savings.values()) - savings["lru"] >= NOTICEABLE:
        return f"{comparison} {_OVERHEARD}"
    return comparison


def _whether_coding_pays(totals: Mapping[str, Totals], savings: Mapping[str, float], has_edges: bool) -> str:
    coded, ordinary = _coded_and_ordinary(savings)
    if not ordinary:
        return f"Add {'lfu and lru' if has_edges else 'lfu'} to --policy to compare with an ordinary cache."
    if not coded:
        return "No policy here codes. Add adaptive to --policy to see what coding would save."
    ours = max(coded, key=savings.__getitem__)
    theirs = max(ordinary, key=savings.__getitem__)
    lead = savings[ours] - savings[theirs]
    if round(100 * lead, 1) <= 0:
        return f"Coding does not pay here: no policy saves more than {_introduced(theirs, ordinary)}."

    comparison = f"{ours} saves {100 * lead:.1f} points more than {_introduced(theirs, ordinary)}."
    if lead < NOTICEABLE:
        return f"{comparison} Coding does not pay here: that is too little to tell from luck."
    if not has_edges:
        return (
            f"{comparison} That may come from a better choice of files, which needs no coding. "
            "To see how much coding gives, run codedcache simulate on a log."
        )
    if "lfu" not in ordinary:
        return f"{comparison} Add lfu to --policy to see how much of that needs no coding."
    whole_files_saving = totals[ours].saving(totals[ours].whole_files_rate)
    by_coding = savings[ours] - max(whole_files_saving, savings[theirs])
    if by_coding < NOTICEABLE:
        # A lead over lru may be due to overheard files alone, but lfu keeps those too.
        cause = f" {_BY_CHOICE}" if theirs == "lfu" else ""
        return f"{comparison} Coding does not pay here.{cause}"
    return f"{comparison} Coding pays: it gives {100 * by_coding:.1f} of those points."


def compare_streams(totals: Mapping[str, Totals], viewings: float) -> str:
    """The same for `vod`, where a round has that many viewings on average."""
    needed = {name: streams(viewings, one.saving(one.rate)) for name, one in totals.items()}
    coded, _ = _coded_and_ordinary(needed)
    if not coded or "lfu" not in needed:
        return _SCORE_BOTH.capitalize()
    best = min(coded, key=needed.__getitem__)
    with_whole_titles = streams(viewings, totals[best].saving(totals[best].whole_files_rate))
    by_coding = min(with_whole_titles, needed["lfu"]) - needed[best]
    return f"{_streams_beside_lfu(best, needed)} {_coding_in_streams(by_coding, viewings)}"


def link_needed(summaries: Sequence[Mapping[str, Any]]) -> str:
    """Say whether a slower link would do, from the summaries of one cache on several links, slowest first.

    It names the largest step down at which a policy waits no longer than today's set-up on the faster link.
    Links that today's set-up cannot keep up with are no measure, as anything beats a growing queue.
    """
    sufficient_today = [summary for summary in summaries if not _overloads_today(summary)]
    if not sufficient_today:
        return "today's set-up needs more than any of these links carries: add a faster one to compare with."
    steps = [
        (slower, faster)
        for slower, faster in product(summaries, sufficient_today)
        if _speed(slower) < _speed(faster) and _best_wait(slower) <= faster["unicast"]["wait_seconds"]["p95"]
    ]
    if not steps:
        return "no policy on a slower link waits as briefly as today's set-up does on one that suffices."
    slower, faster = max(steps, key=lambda step: _speed(step[1]) / _speed(step[0]))
    return (
        f"{best_policy(slower)} on {Link(_speed(slower))} waits no longer than today's set-up "
        f"on {Link(_speed(faster))}, by the p95."
    )


def best_policy(summary: Mapping[str, Any]) -> str:
    """The policy on edges that sends least. On a link, it is chosen among those with the shortest waits."""
    policies: dict[str, Any] = summary["policies"]
    if "link" in summary["settings"]:
        waits = {name: costs["wait_seconds"]["p95"] for name, costs in policies.items()}
        longest_allowed = _SIMILAR_WAIT * min(waits.values())
        policies = {name: policies[name] for name, wait in waits.items() if wait <= longest_allowed}
    return min(policies, key=lambda name: policies[name]["sent"])


def users_repeat(summaries: Iterable[Mapping[str, Any]]) -> bool:
    """Whether the plain saving is one that users with one cache each could not get."""
    return repeats_matter(
        (costs["saving"], costs["layered_saving"])
        for summary in summaries
        for costs in summary["policies"].values()
    )


def _speed(summary: Mapping[str, Any]) -> int:
    bits_per_second: int = summary["settings"]["link"]
    return bits_per_second


def _best_wait(summary: Mapping[str, Any]) -> float:
    p95: float = summary["policies"][best_policy(summary)]["wait_seconds"]["p95"]
    return p95


def _overloads_today(summary: Mapping[str, Any]) -> bool:
    """Whether today's set-up takes longer to send its misses than the log lasts."""
    seconds_needed = Link(_speed(summary)).seconds_to_send(summary["unicast"]["sent"])
    return bool(seconds_needed > summary["log_seconds"])


def _coded_and_ordinary(policies: Iterable[str]) -> tuple[list[str], list[str]]:
    names = list(policies)
    return [name for name in names if name not in ORDINARY], [name for name in names if name in ORDINARY]


def _introduced(name: str, ordinary: list[str]) -> str:
    """The name of the best ordinary cache, with a word on what it is."""
    return f"{name}, {'the better' if len(ordinary) > 1 else 'an'} ordinary cache"


def _in_the_model(summary: Mapping[str, Any]) -> Verdict:
    savings = {name: costs["layered_saving"] for name, costs in summary["policies"].items()}
    coded, ordinary = _coded_and_ordinary(savings)
    if not coded or not ordinary:
        advice = "to see whether coding beats an ordinary cache, score both, as with --policy adaptive,lfu."
        return Verdict(advice, [], [])

    ours = max(coded, key=savings.__getitem__)
    theirs = max(ordinary, key=savings.__getitem__)
    proviso = " with one cache per user" if users_repeat([summary]) else ""
    comparison = (
        f"{ours} saves {savings[ours]:.1%}{proviso}, "
        f"and {_introduced(theirs, ordinary)}, saves {savings[theirs]:.1%}."
    )
    no_cache_sent = summary["no_cache_rate"] * summary["rounds"]
    lead = savings[ours] - savings[theirs]
    by_coding = summary["policies"][ours]["saved_by_coding"] / (no_cache_sent or 1)
    if by_coding < NOTICEABLE:
        if lead >= NOTICEABLE:
            comparison += f" {_BY_CHOICE}"
        return Verdict("coding does not pay on this log.", [comparison], [])

    comparison += (
        f" That is {100 * lead:.1f} points more, or {format_total(lead * no_cache_sent, FILES)} in all."
    )
    points_by_choice = 100 * (lead - by_coding)
    if points_by_choice >= 0.1:
        comparison += (
            f" Of those points, {points_by_choice:.1f} need no coding, only a better choice of files."
        )
    caveat = "The model takes files as equal and refills as free: --edges N scores what is really sent."
    return Verdict("coding pays in the model.", [comparison], [caveat])


def _in_streams(summary: Mapping[str, Any]) -> Verdict:
    needed = {name: costs["mean_streams"] for name, costs in summary["policies"].items()}
    coded, _ = _coded_and_ordinary(needed)
    if not coded or "lfu" not in needed:
        return Verdict(_SCORE_BOTH, [], [])

    best = min(coded, key=needed.__getitem__)
    costs = summary["policies"][best]
    viewings = summary["mean_viewings"]
    no_cache_sent = summary["no_cache_rate"] * summary["rounds"]
    # A policy that joined with a change of settings has no such total.
    by_coding = viewings * (costs["saved_by_coding"] or 0) / (no_cache_sent or 1)
    caches_loaded = costs["mean_refill"] * summary["rounds"] / summary["settings"]["cache"]
    findings = [
        _coding_in_streams(by_coding, viewings),
        f"Today's set-up, which loads nothing beforehand, needs {summary['unicast']['mean_streams']:.1f}.",
        f"{best} loaded {caches_loaded:.1f} times a cache's size into each, the first placement included.",
    ]
    caveat = (
        f"A stream is one film at its own bit rate. These are means for {viewings:,.0f} viewings at once, "
        "learning included. A real link needs some more, for headers and for busy moments."
    )
    return Verdict(_streams_beside_lfu(best, needed), findings, [caveat])


def _streams_beside_lfu(policy: str, needed: Mapping[str, float]) -> str:
    return (
        f"{policy} needs a link of {needed[policy]:.1f} streams, "
        f"where lfu, with the most watched titles whole, needs {needed['lfu']:.1f}."
    )


def _coding_in_streams(saved: float, viewings: float) -> str:
    if saved < NOTICEABLE * viewings:
        return "Coding does not pay here."
    return f"Coding pays: it saves {saved:.1f} of those streams."


def _against_today(summary: Mapping[str, Any]) -> Verdict:
    best = best_policy(summary)
    costs = summary["policies"][best]
    today = summary["unicast"]["sent"]
    share_saved = 1 - costs["sent"] / today if today else 0.0
    coded, ordinary = _coded_and_ordinary(summary["policies"])

    findings = [_bytes_sent(summary, best)]
    caveats = _caveats_on_edges(summary)
    if "link" in summary["settings"]:
        findings.append(_waits_on_the_link(summary, best))
    else:
        caveats.insert(0, _wait_for_rounds(summary))

    if share_saved < NOTICEABLE:
        headline = "no policy sends noticeably less than today's set-up"
    else:
        headline = f"{best} sends {share_saved:.1%} less than today's set-up"
    if not coded or not ordinary:
        caveats.append("To see whether coding pays, score both kinds, as with --policy adaptive,lfu,lru.")
    elif share_saved >= NOTICEABLE and costs["saved_by_coding"] >= NOTICEABLE * today:
        headline += ", and coding pays"
    else:
        headline += ", and coding does not pay"
    return Verdict(f"{headline}.", findings, caveats)


def _bytes_sent(summary: Mapping[str, Any], policy: str) -> str:
    """What a policy sent beside today's set-up, and where the difference comes from."""

    def total(amount: float) -> str:
        return format_total(amount, summary["settings"]["unit"])

    costs = summary["policies"][policy]
    today = summary["unicast"]["sent"]
    both = f"{policy} sends {total(costs['sent'])}, against {total(today)} today."
    if costs["sent"] >= today:
        return both
    saved = f"Of the {total(today - costs['sent'])} saved"
    coding = total(costs["saved_by_coding"])
    undivided = f"{both} {saved}, coding gives {coding}. {_THE_REST}"
    if costs["saved_by_broadcast"] is None:
        return f"{undivided}: add lru to --policy to tell those apart."
    # The summaries of releases up to c914e4b credit overheard files to the choice of files.
    if "shared_lru" not in summary:
        return f"{undivided}: run codedcache simulate again to tell those apart."
    return (
        f"{both} {saved}, the shared broadcast gives {total(costs['saved_by_broadcast'])}, "
        f"a better choice of files {total(costs['saved_by_choice'])}, and coding {coding}."
    )


def _waits_on_the_link(summary: Mapping[str, Any], policy: str) -> str:
    ours = summary["policies"][policy]["wait_seconds"]
    today = summary["unicast"]["wait_seconds"]
    text = (
        f"On {Link(_speed(summary))}, 95% of requests wait at most {format_duration(ours['p95'])}, "
        f"against {format_duration(today['p95'])} today. "
        f"The median is {format_duration(ours['median'])}, against {format_duration(today['median'])}."
    )
    if _overloads_today(summary):
        text += f" {_why_today_queues(summary)}"
    return text


def _why_today_queues(summary: Mapping[str, Any]) -> str:
    if summary["log_seconds"] == 0:
        return "All requests have the same time, so they all queue at once."
    bits_per_second = 8 * summary["unicast"]["sent"] / summary["log_seconds"]
    needed = Link(int(float(f"{bits_per_second:.3g}")))
    return f"Today's set-up needs {needed} on average, so its queue keeps growing."


def _wait_for_rounds(summary: Mapping[str, Any]) -> str:
    if "mean_wait_seconds" not in summary:
        return "The price is delay: a request waits for its round to close. The log has no times."
    wait = format_duration(summary["mean_wait_seconds"])
    return (
        f"The price is delay: a request waits {wait} on average for its round to close. "
        "With --link, rounds last only as long as your link needs."
    )


def _caveats_on_edges(summary: Mapping[str, Any]) -> list[str]:
    if len(summary["settings"]["edges"]) == 1:
        return []
    caveats = []
    without_edge = summary["requests_without_edge"]
    if without_edge:
        which = (
            "The edges" if without_edge == summary["requests"] else f"The edges of {without_edge:,} requests"
        )
        caveats.append(
            f"{which} were made up from users. Real sites are less evenly busy, and gain less from coding: "
            "--edges auto takes them from the log."
        )
    busiest = summary["busiest_edge"]
    if busiest["share"] > 0.5:
        caveats.append(
            f"One edge, {busiest['name']}, has {busiest['share']:.0%} of the traffic. "
            "Coding needs several edges that are busy at once."
        )
    return caveats
