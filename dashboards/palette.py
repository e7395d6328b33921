"""One colour for each policy, the same on every page, panel and figure."""

from collections.abc import Iterable
from itertools import cycle

POLICIES = {
    "opm2": "#0072b2",
    "adaptive": "#009e73",
    "opm1": "#e69f00",
    "nsk": "#d55e00",
    "uniform": "#cc79a7",
    "lfu": "#56b4e9",
}
"""Okabe and Ito's colours, which stay apart for readers who are colour-blind."""
SPARE = ("#7b4fc4", "#8c564b", "#a3a322", "#17a2b0", "#c2185b", "#5c6bc0")
REFERENCE = "#8a8f98"


def policy_colours(policies: Iterable[str]) -> dict[str, str]:
    spare = cycle(SPARE)
    return {policy: POLICIES.get(policy) or next(spare) for policy in policies}
