"""The pieces that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

from codedcache import units
from dashboards import palette

FILES = "suffix: files"
UNIT = "<unit>"
"""Stands for the cache's unit in the name of a series. See `amounts`."""
IN_CELL = 'cell=~"${cell:pipe}"'
"""None of Grafana's ways of escaping is right for every name, so the worker supplies the pattern."""
_VALUE_AND_TEXT = r"/^(?<value>[^ ]+) (?<text>[\s\S]+)/"
_SOURCE = options.DataSourceRef(type_val="prometheus", uid="${datasource}")
_ON_TIME_RANGE = model.VariableRefresh.ON_TIME_RANGE_CHANGED


def board(
    name: str, description: str, panels: Sequence[Builder[model.Panel]], *, one_cell: bool
) -> dashboard.Dashboard:
    cell = query_variable("cell", "label_values(codedcache_cell_info, choice)").regex(_VALUE_AND_TEXT)
    policy = query_variable("policy", "label_values(codedcache_saving_ratio, policy)")
    built = (
        dashboard.Dashboard(f"codedcache: {name}")
        .uid(f"codedcache-{name}")
        .description(description)
        .tags(["codedcache"])
        .link(
            _link("codedcache").type(model.DashboardLinkType.DASHBOARDS).tags(["codedcache"]).keep_time(True)
        )
        .refresh("5s")
        .time("now-5m", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(cell if one_cell else _with_all(cell))
        .with_variable(_with_all(policy))
    )
    for number, panel in enumerate(panels, 1):
        panel.build().id_val = number
        built.with_panel(panel)
    return built


def query_variable(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.replace("_", " ").capitalize())
        .datasource(_SOURCE)
        .query(query)
        .refresh(_ON_TIME_RANGE)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def _with_all(variable: dashboard.QueryVariable) -> dashboard.QueryVariable:
    # Unlike a list of the values, this also matches the empty cell of a request whose key is unusable.
    everything = model.VariableOption(text="All", value="$__all")
    return variable.multi(True).include_all(True).all_value(".*").current(everything)


def chart(title: str, description: str, unit: str, queries: Mapping[str, str]) -> timeseries.Panel:
    """Lines over time, half the page wide. `queries` maps a legend to its expression."""
    panel = (
        timeseries.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .datasource(_SOURCE)
        .span(12)
        .height(9)
        .line_width(2)
        .show_points(options.VisibilityMode.NEVER)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(options.LegendDisplayMode.LIST)
            .placement(options.LegendPlacement.BOTTOM)
        )
    )
    for letter, (legend, expression) in zip(ascii_uppercase, queries.items(), strict=False):
        panel.with_target(_query(legend, expression).ref_id(letter).range())
    colours = palette.POLICIES if "{{policy}}" in queries else {}
    references = {
        name: colour
        for name, colour in (("oracle", "text"), ("no cache", palette.REFERENCE))
        if name in queries
    }
    for name, colour in (colours | references).items():
        panel.override_by_name(name, paint(colour))
    return panel


def amounts(
    title: str, description: str, queries: Mapping[str, str], *, per_second: bool = False
) -> timeseries.Panel:
    """A chart in the cache's unit. It asks for each series in both units, and a cell answers in one."""
    files, bytes_ = (f"{FILES}/s", "Bps") if per_second else (FILES, "decbytes")
    in_files = {legend: expression.replace(UNIT, units.FILES) for legend, expression in queries.items()}
    panel = chart(title, description, files, in_files)
    twins = [(legend, expression) for legend, expression in queries.items() if UNIT in expression]
    for letter, (legend, expression) in zip(ascii_uppercase[len(queries) :], twins, strict=False):
        panel.with_target(_query(legend, expression.replace(UNIT, units.BYTES)).ref_id(letter).range())
        panel.override_by_query(letter, [model.DynamicConfigValue("unit", bytes_)])
    return panel


def stacked(panel: timeseries.Panel) -> timeseries.Panel:
    stacking = common.StackingConfig().mode(options.StackingMode.NORMAL).group("A")
    return panel.stacking(stacking).fill_opacity(60).line_width(1)


def paint(colour: str) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour})]


def tile(title: str, description: str, unit: str, queries: str | Mapping[str, str]) -> stat.Panel:
    """Present values, a quarter of the page wide: one expression, or a map from legends to expressions."""
    named = {"": queries} if isinstance(queries, str) else queries
    panel = (
        stat.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .datasource(_SOURCE)
        .span(6)
        .height(4)
        .color_mode(options.BigValueColorMode.NONE)
        .graph_mode(options.BigValueGraphMode.NONE)
        .text_mode(options.BigValueTextMode.VALUE if "" in named else options.BigValueTextMode.VALUE_AND_NAME)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    )
    for letter, (legend, expression) in zip(ascii_uppercase, named.items(), strict=False):
        panel.with_target(_query(legend, expression).ref_id(letter).instant())
    return panel


def banner(title: str, description: str, expression: str, texts: Mapping[int, str], link: str) -> stat.Panel:
    """A line across the page with the text for the expression's value. A click opens the dashboard `link`."""
    mapping = model.ValueMap({str(value): model.ValueMappingResult(text) for value, text in texts.items()})
    address = f"/d/codedcache-{link}?${{datasource:queryparam}}&${{cell:queryparam}}&${{__url_time_range}}"
    return (
        tile(title, description, "none", expression)
        .span(24)
        .height(3)
        .text(common.VizTextDisplayOptions().value_size(16))
        .mappings([mapping])
        .no_value("No round has closed yet.")
        .data_links([_link(f"Open the {link} dashboard").url(address)])
    )


def _link(title: str) -> dashboard.DashboardLink:
    # The SDK's default placement hides a link in a menu, and no placement is the only other choice.
    return dashboard.DashboardLink(title).placement(None)  # type: ignore[arg-type]


def _query(legend: str, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(_SOURCE).expr(expression).legend_format(legend)
