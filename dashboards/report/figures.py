"""The report's charts as PNG and PDF."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dashboards import drawing, palette
from dashboards.report.views import View

_NO_CACHE = ("no cache", "no_cache_rate", palette.REFERENCE)
_LINE_CHARTS = {
    "regret": ("Regret against the oracle", "Files, in all", "regret", []),
    "rate": ("Rate", "Files per round", "rate", [("oracle", "oracle_rate", "black"), _NO_CACHE]),
    "group-size": ("Group size", "Files", "popular", [("oracle", "oracle_popular", "black")]),
}
_LEGEND_ROWS = 18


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
    """A chart has a panel for each view, side by side."""
    cell, partitions = drawing.label(views[0]["cell"]), views[0]["partitions"]
    for name, (title, unit, column, references) in _LINE_CHARTS.items():
        figure = Figure(figsize=(3 + 4.5 * len(views), 4.2))
        figure.suptitle(f"{title}, cell {cell}")
        panels = figure.subplots(1, len(views), squeeze=False)[0]
        names, *_ = [
            _draw_lines(axes, view, column, references) for axes, view in zip(panels, views, strict=True)
        ]
        for axes in panels:
            axes.set_ylabel(unit + (" (log scale)" if axes.get_yscale() == "log" else ""))
        if len(views) > 1:
            panels[0].set_title("All rounds")
            panels[1].set_title(
                f"Without the {views[1]['left_out']:,} rounds of more than {views[1]['usual']:,} requests"
            )
        legend = figure.legend(
            panels[0].lines,
            ["."] * len(names),
            loc="outside right center",
            ncols=-(-len(names) // _LEGEND_ROWS),
        )
        # Set afterwards, since some versions drop a label that starts with an underscore.
        for text, policy in zip(legend.get_texts(), names, strict=True):
            text.set_text(drawing.label(policy))
        yield name, figure
    if partitions["round"]:
        figure = Figure(figsize=(7.5, 4.2))
        figure.suptitle(f"Partition sizes, cell {cell}")
        axes = figure.subplots()
        drawing.stack_partitions(axes, partitions["round"], partitions["sizes"], partitions["bands"])
        axes.set(yscale="log", ylabel="Files, stacked (log scale)")
        axes.set_ylim(bottom=0.7)
        drawing.over_rounds(axes)
        yield "partitions", figure


def _draw_lines(axes: Axes, view: View, column: str, references: Sequence[tuple[str, str, str]]) -> list[str]:
    colours = palette.policy_colours(policy["name"] for policy in view["policies"])
    lines = [(one["name"], one["round"], one[column], colours[one["name"]], 1.6) for one in view["policies"]]
    shared = view["reference"]
    lines += [
        (name, shared["round"], shared[field], colour, 0.8)
        for name, field, colour in references
        if np.isfinite(shared[field]).any()
    ]
    for _, rounds, values, colour, width in lines:
        axes.plot(rounds, values, color=colour, linewidth=width, marker="o" if len(rounds) == 1 else "")
    if column == "popular":
        drawing.log_scale_if_wide(axes)
    drawing.over_rounds(axes)
    return [name for name, *_ in lines]
