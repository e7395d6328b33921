"""The figure of how each edge's cache is divided among tiers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from dashboards import drawing, palette

_MOST_PANELS = 6


def tiers_figure(policies: Sequence[Mapping[str, Any]], edges: Mapping[str, Any], cell: str) -> Figure:
    """A panel for each policy that codes, or else for those that keep only whole files."""
    shown = ([one for one in policies if one["name"] not in palette.ORDINARY] or policies)[:_MOST_PANELS]
    figure = Figure(figsize=(3 + 4.5 * len(shown), 4.2))
    figure.suptitle(f"Each edge's cache by tier, cell {cell}")
    bands: dict[int, Artist] = {}
    for axes, policy in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        tiers, rounds = sorted(map(int, policy["rooms"]), reverse=True), policy["round"]
        shares = np.array([policy["rooms"][str(copies)] for copies in tiers]) / edges["cache"]
        if len(rounds) == 1:
            rounds, shares = [rounds[0] - 0.4, rounds[0] + 0.4], shares.repeat(2, axis=1)
        colours = [palette.tier_colour(copies, edges["number"]) for copies in tiers]
        bands.update(zip(tiers, axes.stackplot(rounds, shares, colors=colours), strict=True))
        axes.set(title=drawing.label(policy["name"]), ylabel="Share of the cache, stacked", ylim=(0, 1))
        axes.margins(x=0)
        drawing.over_rounds(axes)
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    names = [_tier_name(copies, edges["number"]) for copies in sorted(bands)]
    figure.legend([bands[copies] for copies in sorted(bands)], names, loc="outside right center")
    return figure


def _tier_name(copies: int, edges: int) -> str:
    return "whole" if copies == edges else f"striped, {copies} {'copy' if copies == 1 else 'copies'}"
