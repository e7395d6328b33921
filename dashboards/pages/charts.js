// The charts. They take one cell's view, with `edges` and `repeats_matter` as in summary.js, and curves as columns:
//   reference: {round, no_cache_rate, oracle_rate, oracle_popular}
//   policies: [{name, round, rate, popular, regret, saving, rooms}], where `rooms` has a column for each tier's copies
//   partitions: {round, sizes, bands}, where a size after the first `bands` stands for all the others
"use strict";

const LOG_AXIS = { title: { text: "files, log scale" }, type: "log", dtick: 1 };
const SHARES = { tickformat: ".1~%", hoverformat: ".1%" };
const BYTES = { tickformat: "~s", hoverformat: ".3~s", ticksuffix: "B" };

// Only those that have something to show for this view.
function chartsOf(view) {
  const { edges, repeats_matter } = view;
  const [unit, format] = edges?.unit === "bytes" ? ["bytes", BYTES] : ["files", {}];
  const assuming = repeats_matter ? " It assumes one cache per request." : "";
  const oracle = (column) => ["oracle", column, token("--ink")];
  const saving = {
    id: "saving",
    title: edges ? "Saving so far" : "Saving so far, with one cache per user",
    hint: "Over no cache, from the first round on. A dashed line is an ordinary cache.",
    axis: { title: { text: "of the traffic" }, rangemode: "tozero", ...SHARES },
    traces: policyLines(view, "saving"),
  };
  return [
    ...(edges || repeats_matter ? [saving] : []),
    ...(edges ? tierCharts(view) : []),
    {
      id: "regret",
      title: "Regret",
      hint: `Sent beyond an oracle that sees each round in advance. Lower is better.${assuming}`,
      axis: { title: { text: `${unit}, in all` }, rangemode: "tozero", ...format },
      traces: policyLines(view, "regret"),
    },
    {
      id: "rate",
      title: "Rate against the oracle",
      hint: `What the server sends in a round, averaged between points.${assuming}`,
      axis: { title: { text: `${unit} per round` }, ...format },
      traces: [
        ...policyLines(view, "rate"),
        ...referenceLines(view, oracle("oracle_rate"), ["no cache", "no_cache_rate", PALETTE.reference]),
      ],
    },
    {
      id: "group",
      title: edges ? "Files held" : "Group size",
      hint: edges ? "Files that the edges hold, whole or striped." : "Files of which every cache keeps a share.",
      axis: { title: { text: "files" }, rangemode: "tozero" },
      logWhenWide: true,
      traces: [...policyLines(view, "popular"), ...referenceLines(view, oracle("oracle_popular"))],
    },
    {
      id: "sizes",
      title: "Partition sizes",
      hint: "TopRank's partitions, most popular lowest. Any grey is all the later ones.",
      axis: LOG_AXIS,
      traces: partitionBands(view.partitions),
    },
  ].filter((chart) => chart.traces.length);
}

// An ordinary cache has only whole files, so it gets a chart only when no policy codes.
function tierCharts({ policies, edges }) {
  const coded = policies.filter((policy) => !isOrdinary(policy.name));
  return (coded.length ? coded : policies).map((policy, place) => ({
    id: `tiers-${place}`,
    title: `Each edge's cache by tier: ${policy.name}`,
    hint: "Stacked, and averaged between points. The rest is free.",
    axis: { title: { text: "of the cache" }, range: [0, 1], ...SHARES },
    traces: tierBands(policy, edges),
  }));
}

const token = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// Plotly reads tags, entities and %{templates} in a label.
const plainLabel = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);

function line(name, x, y, style) {
  const mode = x.length > 1 ? "lines" : "markers";
  return { name: plainLabel(name), x, y, mode, line: style, marker: { color: style.color } };
}

function policyLines({ policies }, column) {
  const colours = policyColours(policies.map((policy) => policy.name));
  // Dashes let a policy show through where it does just what an ordinary cache does.
  const style = (name) => ({ color: colours.get(name), width: 2, dash: isOrdinary(name) ? "5px,4px" : "solid" });
  return policies.map((policy) => line(policy.name, policy.round, policy[column], style(policy.name)));
}

function referenceLines({ reference }, ...lines) {
  return lines
    .filter(([, column]) => reference[column].some((value) => value !== null))
    .map(([name, column, color]) => line(name, reference.round, reference[column], { color, width: 1 }));
}

function tierBands({ round, rooms }, edges) {
  const tiers = Object.keys(rooms).map(Number);
  return tiers
    .sort((one, other) => other - one)
    .map((copies) => {
      const [shares, color] = [rooms[copies].map((room) => room / edges.cache), tierColour(copies, edges)];
      return { ...line(tierName(copies, edges), round, shares, { color, width: 0 }), stackgroup: "tiers", fillcolor: color };
    });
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

function chartLayout(chart, revision) {
  const { traces } = chart;
  const rule = token("--rule");
  const axis = { gridcolor: rule, zerolinecolor: rule, automargin: true, tickformat: ",~f", ticklabelstandoff: 4 };
  const yaxis = chart.logWhenWide && isWide(traces.flatMap((trace) => trace.y)) ? LOG_AXIS : chart.axis;
  const rounds = traces.flatMap((trace) => trace.x.slice(-1));
  // Plotly would write half a byte as 500mB.
  const isTiny = yaxis.ticksuffix && traces.every((trace) => trace.y.every((value) => Math.abs(value) < 8));
  return {
    // While this stays the same, an update keeps the reader's zoom and hidden lines.
    uirevision: revision,
    margin: { l: 82, r: 12, t: 8, b: 40 },
    paper_bgcolor: token("--card"),
    plot_bgcolor: token("--card"),
    font: { family: "system-ui, sans-serif", size: 12, color: token("--faint") },
    showlegend: chart.id !== "sizes",
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yanchor: "bottom", font: { color: token("--ink") } },
    hovermode: chart.id === "sizes" ? "closest" : "x unified",
    hoverlabel: { namelength: 40 },
    xaxis: { ...axis, title: { text: "round" }, dtick: Math.max(...rounds) < 8 ? 1 : undefined },
    yaxis: { ...axis, hoverformat: ",.1f", ...(isTiny && { dtick: 1 }), ...structuredClone(yaxis) },
  };
}

let redraw = () => {};
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redraw());

function drawCharts(view, revision) {
  redraw = () => drawCharts(view, revision);
  const charts = chartsOf(view);
  const frames = charts.map(({ id, title, hint }) => ({ id, title, hint }));
  fill(byId("charts"), frames, () => {
    // Plotly keeps listening to the window for a chart that is only taken off the page.
    for (const old of document.querySelectorAll(".chart")) Plotly.purge(old);
    return frames.map(({ id, title, hint }) =>
      element(
        "section",
        {},
        element("h2", {}, title),
        element("p", { className: "hint" }, hint),
        element("div", { id, className: "chart", role: "figure", ariaLabel: title }),
      ),
    );
  });
  for (const chart of charts) {
    Plotly.react(chart.id, chart.traces, chartLayout(chart, revision), { responsive: true, displayModeBar: false });
  }
}
