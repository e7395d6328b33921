"""Plot each policy's rate against the size of the cache."""

from collections.abc import Sequence
from typing import IO, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from codedcache.units import BYTES, FILES, format_bytes
from dashboards.drawing import house_style
from dashboards.palette import policy_colours

_MARKERS = "osD^vPX*"
_MOST_TICKS = 12


def plot_sizes(
    summaries: Sequence[dict[str, Any]], sink: IO[bytes], *, image_format: str, title: str, layered: bool
) -> None:
    """Draw one summary for each cache size, smallest first. `layered` leads with the layered rate."""
    panels = {"mean_rate": "Rate"}
    if layered:
        panels = {
            "mean_layered_rate": "Layered rate: one per user",
            "mean_rate": "Rate: one cache per request",
        }
    with house_style():
        figure = Figure(figsize=(3.5 + 4 * len(panels), 4.6))
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (cost, heading) in zip(row, panels.items(), strict=True):
            _draw_panel(axes, summaries, cost)
            axes.set_title(heading, fontsize="medium")
        unit = summaries[0]["settings"].get("unit", FILES)
        row[0].set_ylabel(f"{unit.capitalize()} sent in a round, on average")
        if unit == BYTES:
            row[0].yaxis.set_major_formatter(lambda value, _place: format_bytes(value))
        row[0].set_ylim(0, 1.06 * summaries[0]["no_cache_rate"] or 1)
        names = ["no cache", *summaries[0]["policies"], "oracle"]
        figure.legend(row[-1].lines, names, loc="outside right center")
        figure.suptitle(title)
        figure.savefig(sink, format=image_format, dpi=150)


def _draw_panel(axes: Axes, summaries: Sequence[dict[str, Any]], cost: str) -> None:
    sizes = [summary["settings"]["cache"] for summary in summaries]
    axes.axhline(summaries[0]["no_cache_rate"], color="0.5", linestyle="--", linewidth=1)
    for place, (policy, colour) in enumerate(policy_colours(summaries[0]["policies"]).items()):
        rates = [summary["policies"][policy][cost] for summary in summaries]
        marker = _MARKERS[place % len(_MARKERS)]
        # Where lines coincide, the policy named first stays on top.
        axes.plot(
            sizes, rates, color=colour, marker=marker, markersize=5, clip_on=False, zorder=3 + 1 / (place + 1)
        )
    if cost in summaries[0]["oracle"]:
        axes.plot(sizes, [summary["oracle"][cost] for summary in summaries], "k:", marker=".", linewidth=1)
    if sizes[-1] >= 10 * sizes[0]:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    ticks = sizes[:: -(-len(sizes) // _MOST_TICKS)]
    settings = summaries[0]["settings"]
    axes.set_xticks(
        ticks, [format_bytes(size) if settings.get("unit") == BYTES else f"{size:,g}" for size in ticks]
    )
    size = (
        f"Each edge's cache, in {settings['unit']}" if "edges" in settings else "Each user's cache, in files"
    )
    axes.set_xlabel(size + (" (log scale)" if axes.get_xscale() == "log" else ""))
