"""The report's charts as PNG and PDF."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from codedcache.units import BYTES, format_bytes
from dashboards import drawing, palette
from dashboards.report.tiers_figure import tiers_figure
from dashboards.report.views import View

_LEGEND_ROWS = 18
_Reference = tuple[str, str, str]
"""A line's name, column and colour."""


class _Chart(NamedTuple):
    title: str
    axis: str
    column: str
    references: Sequence[_Reference] = ()
    ticks: Callable[[float, int], str] | None = None


def file_prefixes(cells: Sequence[str]) -> list[str]:
    """Numbered, because two names can differ only in letters that a path cannot have, or in case."""
    if len(cells) == 1:
        return [""]
    words = (
        "-".join([str(number), *re.findall("[A-Za-z0-9]+", cell[:40])])
        for number, cell in enumerate(cells, 1)
    )
    return [f"{prefix}-" for prefix in words]


def cell_figures(views: Sequence[View], prefix: str) -> list[tuple[str, bytes]]:
    with drawing.house_style():
        return [file for name, figure in _figures(views) for file in drawing.rendered(prefix + name, figure)]


def _figures(views: Sequence[View]) -> Iterator[tuple[str, Figure]]:
    cell, partitions = drawing.label(views[0]["cell"]), views[0]["partitions"]
    for name, chart in _line_charts(views):
        yield name, _line_figure(chart, views, cell)
    if tiered := [policy for policy in views[0]["policies"] if policy["rooms"]]:
        yield "tiers", tiers_figure(tiered, views[0]["edges"], cell)
    if partitions["round"]:
        figure = Figure(figsize=(7.5, 4.2))
        figure.suptitle(f"Partition sizes, cell {cell}")
        axes = figure.subplots()
        drawing.stack_partitions(axes, partitions["round"], partitions["sizes"], partitions["bands"])
        axes.set(yscale="log", ylabel="Files, stacked (log scale)")
        axes.set_ylim(bottom=0.7)
        drawing.over_rounds(axes)
        yield "partitions", figure


def _line_charts(views: Sequence[View]) -> Iterator[tuple[str, _Chart]]:
    edges, repeats = views[0]["edges"], any(view["repeats_matter"] for view in views)
    if edges or repeats:
        title = "Saving over no cache" + (" with one cache per user" if repeats else "")
        yield "saving", _Chart(title, "From the first round on", "saving", ticks=_as_share)
    unit, ticks = "Files", None
    if edges and edges["unit"] == BYTES:
        unit, ticks = "Bytes", _as_bytes
    assuming = " with one cache per request" if repeats else ""
    yield "regret", _Chart(f"Regret against the oracle{assuming}", f"{unit}, in all", "regret", ticks=ticks)
    bounds = [("oracle", "oracle_rate", "black"), ("no cache", "no_cache_rate", palette.REFERENCE)]
    yield "rate", _Chart(f"Rate{assuming}", f"{unit} per round", "rate", bounds, ticks)
    name, title = ("files-held", "Files held") if edges else ("group-size", "Group size")
    yield name, _Chart(title, "Files", "popular", [("oracle", "oracle_popular", "black")])


def _as_share(share: float, _place: int) -> str:
    return f"{round(100 * share, 6):g}%"


def _as_bytes(amount: float, _place: int) -> str:
    return format_bytes(amount, 4)


def _line_figure(chart: _Chart, views: Sequence[View], cell: str) -> Figure:
    """It has a panel for each view, side by side."""
    figure = Figure(figsize=(3 + 4.5 * len(views), 4.2))
    figure.suptitle(f"{chart.title}, cell {cell}")
    panels = figure.subplots(1, len(views), squeeze=False)[0]
    names, *_ = [
        _draw_lines(axes, view, chart.column, chart.references)
        for axes, view in zip(panels, views, strict=True)
    ]
    for axes in panels:
        axes.set_ylabel(chart.axis + (" (log scale)" if axes.get_yscale() == "log" else ""))
        if chart.ticks:
            axes.yaxis.set_major_formatter(chart.ticks)
    if len(views) > 1:
        panels[0].set_title("All rounds")
        panels[1].set_title(
            f"Without the {views[1]['left_out']:,} rounds of more than {views[1]['usual']:,} requests"
        )
    legend = figure.legend(
        panels[0].lines, ["."] * len(names), loc="outside right center", ncols=-(-len(names) // _LEGEND_ROWS)
    )
    # Set afterwards, since some versions drop a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        is_baseline = chart.column == "saving" and name in palette.ORDINARY
        text.set_text(f"{name} (ordinary)" if is_baseline else drawing.label(name))
    return figure


def _draw_lines(axes: Axes, view: View, column: str, references: Sequence[_Reference]) -> list[str]:
    colours = palette.policy_colours(policy["name"] for policy in view["policies"])
    lines = [(one["name"], one["round"], one[column], colours[one["name"]], 1.6) for one in view["policies"]]
    shared = view["reference"]
    lines += [
        (name, shared["round"], shared[field], colour, 0.8)
        for name, field, colour in references
        if np.isfinite(shared[field]).any()
    ]
    for name, rounds, values, colour, width in lines:
        # Dashes let a policy show through where it does just what an ordinary cache does.
        style = "o" if len(rounds) == 1 else "--" if name in palette.ORDINARY else "-"
        axes.plot(rounds, values, style, color=colour, linewidth=width)
    if column == "popular":
        drawing.log_scale_if_wide(axes)
    drawing.over_rounds(axes)
    return [name for name, *_ in lines]
