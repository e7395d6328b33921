"""The paper's claims, each with checks that could refute it. A check is judged seed by seed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from codedcache.compiled.arrays import Floats
from codedcache_cli.paper import plan
from codedcache_cli.paper.plan import ATTACKED, FEW_USERS, FLOODED, SCENARIOS, STEADY
from codedcache_cli.paper.results import REFERENCES, Results

METHODS = ("opm2", "opm1")


class Check(NamedTuple):
    """Passes for a seed if `low` is below `high`."""

    what: str
    low: Floats
    high: Floats
    style: str = ",.0f"

    @property
    def passes(self) -> int:
        return int((self.low < self.high).sum())

    @property
    def verdict(self) -> str:
        return "holds" if self.passes == len(self.low) else "mixed" if self.passes else "fails"

    @property
    def measured(self) -> str:
        return f"{self.low.mean():{self.style}} vs {self.high.mean():{self.style}}"


def claims(results: Results) -> dict[str, list[Check]]:
    return {
        "Both methods have less regret than nsk": list(_beats_nsk(results)),
        "The gain over nsk is larger with few users or small caches": list(_small_systems(results)),
        "Fake requests mislead nsk, and not TopRank": list(_fake_requests(results)),
        "Regret is sublinear, while nsk's stays about linear": list(_growth(results)),
        "Method 2 has less regret than Method 1": list(_methods(results)),
        "A long history harms Method 1": list(_history(results)),
        "A large delta gains early, loses later, and makes lasting errors": list(_delta(results)),
        "Method 2's group is nearer the oracle's in size": list(_group_size(results)),
        "Popular files are sorted out first": [_sorted_first(results)],
    }


def _beats_nsk(results: Results) -> Iterator[Check]:
    for setup, all_rounds in ((FEW_USERS, False), (ATTACKED, False), (ATTACKED, True)):
        for method in METHODS:
            ours, theirs = (results.regret(setup, name, all_rounds=all_rounds) for name in (method, "nsk"))
            yield Check(
                f"{setup.name}{', attacks counted' if all_rounds else ''}: {method} < nsk", ours, theirs
            )


def _small_systems(results: Results) -> Iterator[Check]:
    def gain(setup: plan.Setup) -> Floats:
        return 1 - results.rate(setup, "opm2") / results.rate(setup, "nsk")

    few, *_, many = plan.BY_USERS
    small, *_, large = plan.BY_CACHE
    for larger in (many, STEADY):
        yield Check(
            f"opm2's gain in rate: K = {larger.users} < K = {few.users}", gain(larger), gain(few), ".1%"
        )
    for larger in (large, STEADY):
        yield Check(
            f"opm2's gain in rate: M = {larger.cache} < M = {small.cache}", gain(larger), gain(small), ".1%"
        )


def _fake_requests(results: Results) -> Iterator[Check]:
    for name, setup in (("attacks", ATTACKED), ("floods", FLOODED)):
        ours, theirs = (results.rate(setup, one) / results.rate(STEADY, one) - 1 for one in ("opm2", "nsk"))
        yield Check(f"rise in rate from {name}: opm2 < nsk", ours, theirs, ".1%")
        upset, steady = (results.misordered(one) for one in (setup, STEADY))
        yield Check(f"misordered pairs with {name} < 2 x without", upset, 2 * steady, ".1%")


def _growth(results: Results) -> Iterator[Check]:
    """No finite run can show a limit, so this asks only that the slope is still falling by a tenth."""
    for setup in SCENARIOS:
        for policy in plan.PAPER_POLICIES:
            for reference in REFERENCES if policy == "opm2" else REFERENCES[1:]:
                earlier, late = (results.slope(setup, policy, reference, end - 0.25, end) for end in (0.5, 1))
                what = f"{setup.name}: {policy}'s slope vs {reference}"
                if policy == "nsk":
                    yield Check(f"{what}, 0.9 x 2nd quarter < 4th", 0.9 * earlier, late, ".2f")
                else:
                    yield Check(f"{what}, 4th quarter < 0.9 x 2nd", late, 0.9 * earlier, ".2f")


def _methods(results: Results) -> Iterator[Check]:
    # With one round of history the two methods are the same.
    for setup in (setup for setup in plan.tuned() if setup.history > 1):
        second, first = (results.regret(setup, method) for method in METHODS)
        yield Check(f"{setup.name}, delta = {setup.delta:g}, H = {setup.history}: opm2 < opm1", second, first)
    second, first = (results.regret(ATTACKED, method, all_rounds=True) for method in METHODS)
    yield Check(f"{ATTACKED.name}, attacks counted: opm2 < opm1", second, first)


def _history(results: Results) -> Iterator[Check]:
    for scenario in SCENARIOS:
        short, *_, long = plan.by_history(scenario)
        what = f"{scenario.name}: opm1's regret, H = {short.history} < H = {long.history}"
        yield Check(what, results.regret(short, "opm1"), results.regret(long, "opm1"))


def _delta(results: Results) -> Iterator[Check]:
    for scenario in SCENARIOS:
        small, usual, large, huge = plan.by_delta(scenario)
        for what, low, high, start, end in (
            ("first tenth", large, small, 0, 0.1),
            ("4th quarter", usual, large, 0.75, 1),
        ):
            first, second = (results.slope(setup, "opm2", "best fixed", start, end) for setup in (low, high))
            which = f"{what}, {low.delta:g} < {high.delta:g}"
            yield Check(f"{scenario.name}: opm2's slope vs best fixed, {which}", first, second, ".2f")
        what = f"{scenario.name}: misordered pairs, {usual.delta:g} < {huge.delta:g}"
        yield Check(what, results.misordered(usual), results.misordered(huge), ".1%")


def _group_size(results: Results) -> Iterator[Check]:
    for setup in (STEADY, ATTACKED):
        second, first = (
            abs(results.group(setup, method) - results.group(setup, "oracle")) for method in METHODS
        )
        yield Check(f"{setup.name}: gap between mean sizes, opm2 < opm1", second, first)


def _sorted_first(results: Results) -> Check:
    setup = plan.crowd(results.rounds)
    company = results.each(setup, lambda trial: trial.company)
    files = company.shape[1]
    top, bottom = (
        np.median(part, axis=1) for part in (company[:, : -(-files // 100)], company[:, files // 2 :])
    )
    return Check(f"{setup.name}: a file's partition size, top 1% < bottom half", top, bottom)
