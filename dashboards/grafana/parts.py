"""The pieces that both dashboards are made of."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

from dashboards import palette

FILES = "suffix: files"
_SOURCE = options.DataSourceRef(type_val="prometheus", uid="${datasource}")
_ON_TIME_RANGE = model.VariableRefresh.ON_TIME_RANGE_CHANGED


def board(
    name: str, description: str, panels: Sequence[Builder[model.Panel]], *, one_cell: bool
) -> dashboard.Dashboard:
    cell = _variable("cell", "label_values(codedcache_requests_total, cell)")
    policy = _variable("policy", "label_values(codedcache_regret_files, policy)")
    built = (
        dashboard.Dashboard(f"codedcache: {name}")
        .uid(f"codedcache-{name}")
        .description(description)
        .tags(["codedcache"])
        .link(
            dashboard.DashboardLink("codedcache")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["codedcache"])
            .keep_time(True)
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


def _variable(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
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
        panel.override_by_name(
            name, [model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour})]
        )
    return panel


def tile(title: str, description: str, unit: str, expression: str, legend: str = "") -> stat.Panel:
    """The present value, a quarter of the page wide."""
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .datasource(_SOURCE)
        .span(6)
        .height(4)
        .color_mode(options.BigValueColorMode.NONE)
        .graph_mode(options.BigValueGraphMode.NONE)
        .text_mode(options.BigValueTextMode.VALUE_AND_NAME if legend else options.BigValueTextMode.VALUE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .with_target(_query(legend, expression).ref_id("A").instant())
    )


def _query(legend: str, expression: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(_SOURCE).expr(expression).legend_format(legend)
