// What stands above the charts. It takes one cell's view:
//   edges: {number, cache, unit}, or null under the paper's scheme
//   repeats_matter: whether one cache per user saves noticeably less than one per request
//   totals: a line for each policy, with the tiers of its last round; reference_totals: the oracle and no cache
"use strict";

const differs = (rate, layered) => Math.abs(rate - layered) > 1e-6;
const swatch = (colour) => element("span", { className: "swatch", style: `background: ${colour ?? "none"}` });
// The layered saving is the one that can be had. With edges, or when no user repeats, it is the plain one.
const best = (lines) => lines.reduce((one, other) => (other.layered_saving > one.layered_saving ? other : one));

function comparison(coded, ordinary, { edges }) {
  if (!ordinary.length) return `Add ${edges ? "lfu and lru" : "lfu"} to --policy to compare with an ordinary cache.`;
  if (!coded.length) return "No policy here codes. Add adaptive to --policy to see what coding would save.";
  const [ours, theirs] = [best(coded), best(ordinary)];
  const gap = 100 * (ours.layered_saving - theirs.layered_saving);
  const rival = `${theirs.name}, ${ordinary.length > 1 ? "the better" : "an"} ordinary cache`;
  if (gap >= 0.05) return `${ours.name} saves ${number(gap, 1)} points more than ${rival}.`;
  return `Coding does not pay here: no policy saves more than ${rival}.`;
}

function showLead(view) {
  const { edges, repeats_matter, totals } = view;
  byId("lead").hidden = !edges && !repeats_matter;
  if (byId("lead").hidden) return;
  const colours = policyColours(totals.map((line) => line.name));
  const ordinary = totals.filter((line) => isOrdinary(line.name));
  const coded = totals.filter((line) => !isOrdinary(line.name));
  const tiles = [...coded, ...ordinary].map(({ name, layered_saving }) => [name, percent(layered_saving)]);
  const advice =
    " Users ask more than once in a round, so the paper's one cache per request overstates the saving." +
    " Try --edges for caches that users share, or --seats to replay a log with its users side by side.";
  const text = comparison(coded, ordinary, view) + (edges ? "" : advice);
  const tile = ([name, saving]) =>
    element(
      "li",
      {},
      element("strong", {}, saving),
      swatch(colours.get(name)),
      isOrdinary(name) ? `${name}, ordinary cache` : name,
    );
  fill(byId("lead"), [tiles, text], () => [
    element("h2", {}, edges ? "Saving over no cache" : "Saving over no cache, with one cache per user"),
    element("ul", {}, ...tiles.map(tile)),
    element("p", {}, text),
  ]);
}

function paperColumns({ totals, repeats_matter }) {
  const layered = totals.some((line) => differs(line.rate, line.layered_rate));
  return [
    ...(repeats_matter ? [["Saving, one cache per user", (line) => percent(line.layered_saving)]] : []),
    [repeats_matter ? "Saving, one cache per request" : "Saving over no cache", (line) => percent(line.saving)],
    ["Regret", (line) => number(line.regret)],
    ["Rate", (line) => number(line.rate, 2)],
    ...(layered ? [["Layered rate (one cache per user)", (line) => number(line.layered_rate, 2)]] : []),
    ["Group size", (line) => number(line.popular)],
    ["Refill", (line) => number(line.refill, 3)],
  ];
}

const edgeColumns = ({ edges }) => [
  ["Saving over no cache", (line) => percent(line.saving)],
  ["Regret", (line) => amount(line.regret, edges.unit)],
  ["Sent in a round", (line) => amount(line.rate, edges.unit, 2)],
  ["Files held", (line) => number(line.popular)],
];

function showPolicies(view) {
  const colours = policyColours(view.totals.map((line) => line.name));
  const columns = [["Policy", (line) => line.name], ...(view.edges ? edgeColumns(view) : paperColumns(view))];
  fillTable(
    byId("policies"),
    columns.map(([title]) => title),
    [...view.totals, ...view.reference_totals].map((line) => columns.map(([, text]) => text(line))),
    (name) => [swatch(colours.get(name)), name],
  );
  const units = view.edges ? "" : " All are in files. Refill is what one cache fetches between rounds.";
  const text = `Regret is a total, and the columns after it are means over the rounds.${units}`;
  fill(byId("policies-hint"), text, () => [text]);
}

function division({ name, tiers }, edges) {
  const part = ({ copies, room }) =>
    element("span", { style: `width: ${(100 * room) / edges.cache}%; background: ${tierColour(copies, edges)}` });
  const key = ({ copies, files, room }) =>
    element(
      "li",
      {},
      swatch(tierColour(copies, edges)),
      `${tierName(copies, edges)}: ${counted(files, "file")} in ${percent(room / edges.cache)} of the cache`,
    );
  const empty = name === "lru" ? "No tiers: each edge keeps the files that it asked for last, whole." : "Empty.";
  return [
    element("dt", {}, name),
    tiers.length
      ? element("dd", {}, element("div", { className: "bar" }, ...tiers.map(part)), element("ul", {}, ...tiers.map(key)))
      : element("dd", { className: "hint" }, empty),
  ];
}

function showDivision({ edges, totals }) {
  byId("division").hidden = !edges || totals.every((line) => !line.tiers.length);
  if (byId("division").hidden) return;
  const lines = totals.map(({ name, tiers }) => ({ name, tiers }));
  fill(byId("division"), [lines, edges], () => [
    element("h2", {}, "Each edge's cache in the last round"),
    element(
      "p",
      { className: "hint" },
      "A whole file is at every edge. A striped one is cut up, and the edges hold its copies between them.",
    ),
    element("dl", {}, ...lines.flatMap((line) => division(line, edges))),
  ]);
}

function showSummary(view) {
  showLead(view);
  showPolicies(view);
  showDivision(view);
}
