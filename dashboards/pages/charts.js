// The four learning charts. They take one cell's curves, as columns:
//   reference: {round, no_cache_rate, oracle_rate, oracle_popular}
//   policies: [{name, round, rate, popular, regret}]
//   partitions: {round, sizes, bands}, where a size after the first `bands` stands for all the others
"use strict";

const LOG_AXIS = { title: { text: "files, log scale" }, type: "log", dtick: 1 };

const CHARTS = [
  {
    id: "regret",
    title: "Regret",
    hint: "Files sent beyond an oracle that sees each round in advance. Lower is better.",
    axis: { title: { text: "files, in all" }, rangemode: "tozero" },
    traces: (curves) => policyLines(curves, "regret"),
  },
  {
    id: "rate",
    title: "Rate against the oracle",
    hint: "Files the server sends in a round, averaged between points.",
    axis: { title: { text: "files per round" } },
    traces: (curves) => [
      ...policyLines(curves, "rate"),
      ...referenceLines(curves, ["oracle", "oracle_rate", token("--ink")], ["no cache", "no_cache_rate", PALETTE.reference]),
    ],
  },
  {
    id: "group",
    title: "Group size",
    hint: "Files of which every cache keeps a share.",
    axis: { title: { text: "files" }, rangemode: "tozero" },
    logWhenWide: true,
    traces: (curves) => [
      ...policyLines(curves, "popular"),
      ...referenceLines(curves, ["oracle", "oracle_popular", token("--ink")]),
    ],
  },
  {
    id: "sizes",
    title: "Partition sizes",
    hint: "TopRank's partitions, most popular lowest. Any grey is all the later ones.",
    axis: LOG_AXIS,
    empty: "No policy here uses TopRank's partitions.",
    traces: (curves) => partitionBands(curves.partitions),
  },
];

const token = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// Plotly reads tags, entities and %{templates} in a label.
const plainLabel = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);

function line(name, x, y, style) {
  const mode = x.length > 1 ? "lines" : "markers";
  return { name: plainLabel(name), x, y, mode, line: style, marker: { color: style.color }, yhoverformat: ",.1f" };
}

function policyLines({ policies }, column) {
  const colours = policyColours(policies.map((policy) => policy.name));
  return policies.map((policy) =>
    line(policy.name, policy.round, policy[column], { color: colours.get(policy.name), width: 2 }),
  );
}

function referenceLines({ reference }, ...lines) {
  return lines
    .filter(([, column]) => reference[column].some((value) => value !== null))
    .map(([name, column, color]) => line(name, reference.round, reference[column], { color, width: 1 }));
}

function partitionBands({ round, sizes, bands }) {
  const count = Math.max(0, ...sizes.map((row) => row.length));
  const shade = (rank) => `hsl(${250 - (170 * rank) / Math.min(count, bands)}, 50%, ${rank % 2 ? 62 : 48}%)`;
  return Array.from({ length: count }, (_, rank) => ({
    name: rank < bands ? `partition ${rank + 1}` : "later partitions",
    x: round,
    y: sizes.map((row) => row[rank] ?? 0),
    mode: round.length > 1 ? "lines" : "markers",
    stackgroup: "partitions",
    line: { width: 0, color: rank < bands ? shade(rank) : PALETTE.reference },
    fillcolor: rank < bands ? shade(rank) : `${PALETTE.reference}66`,
    showlegend: false,
    hovertemplate: "%{y:,} files after round %{x:,}",
  }));
}

// One policy that caches every file would flatten all the others on a linear axis.
const isWide = (values) => Math.min(...values) > 0 && Math.max(...values) > 30 * Math.min(...values);

function chartLayout(chart, traces, revision) {
  const rule = token("--rule");
  const axis = { gridcolor: rule, zerolinecolor: rule, automargin: true, tickformat: ",~f", ticklabelstandoff: 4 };
  const yaxis = chart.logWhenWide && isWide(traces.flatMap((trace) => trace.y)) ? LOG_AXIS : chart.axis;
  const rounds = traces.flatMap((trace) => trace.x.slice(-1));
  const shown = traces.length > 0;
  return {
    // While this stays the same, an update keeps the reader's zoom and hidden lines.
    uirevision: revision,
    margin: { l: 72, r: 12, t: 8, b: 40 },
    paper_bgcolor: token("--card"),
    plot_bgcolor: token("--card"),
    font: { family: "system-ui, sans-serif", size: 12, color: token("--faint") },
    showlegend: chart.id !== "sizes",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { color: token("--ink") } },
    hovermode: chart.id === "sizes" ? "closest" : "x unified",
    hoverlabel: { namelength: 40 },
    xaxis: { ...axis, visible: shown, title: { text: "round" }, dtick: Math.max(...rounds) < 8 ? 1 : undefined },
    yaxis: { ...axis, visible: shown, ...structuredClone(yaxis) },
    annotations: shown ? [] : [{ text: chart.empty ?? "", showarrow: false, xref: "paper", yref: "paper" }],
  };
}

let redraw = () => {};
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redraw());

function drawCharts(curves, revision) {
  redraw = () => drawCharts(curves, revision);
  fill(byId("charts"), CHARTS, () =>
    CHARTS.map(({ id, title, hint }) =>
      element(
        "section",
        {},
        element("h2", {}, title),
        element("p", { className: "hint" }, hint),
        element("div", { id, className: "chart", role: "figure", ariaLabel: title }),
      ),
    ),
  );
  for (const chart of CHARTS) {
    const traces = chart.traces(curves);
    Plotly.react(chart.id, traces, chartLayout(chart, traces, revision), { responsive: true, displayModeBar: false });
  }
}
