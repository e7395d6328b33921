// Polls the worker, and shows one cell. The address keeps the cell, so a link or a reload finds it again.
"use strict";

const POLL_MILLISECONDS = 1000;
const PATIENCE_MILLISECONDS = 10000;
const MOST_POINTS = 80;

const wantedCell = () => new URLSearchParams(location.search).get("cell");
let drawn = null;

// A mean over a few rounds is mostly noise, so neighbouring points are merged, weighted by their rounds.
function merged(series, size, part) {
  const groups = [];
  series.forEach((point, place) => {
    if (part(point)) (groups[Math.floor(place / size)] ??= []).push({ round: point.round, ...part(point) });
  });
  // A policy that joined later has no points before then.
  const filled = groups.filter(Boolean);
  const sum = (group, value) => group.reduce((total, point) => total + point.rounds * value(point), 0);
  return {
    last: (value) => filled.map((group) => value(group.at(-1))),
    mean: (value) => filled.map((group) => sum(group, value) / sum(group, () => 1)),
  };
}

function curvesOf({ series, shown_partitions, totals }) {
  const size = 2 ** Math.max(0, Math.ceil(Math.log2(series.length / MOST_POINTS)));
  const reference = merged(series, size, (point) => point.reference);
  const shared = ["no_cache_rate", "oracle_rate", "oracle_popular"].map((name) => [
    name,
    reference.mean((point) => point[name]),
  ]);
  const curves = ({ name }) => {
    const { last, mean } = merged(series, size, (point) => Object.hasOwn(point.policies, name) && point.policies[name]);
    return {
      name,
      round: last((point) => point.round),
      regret: last((point) => point.regret),
      rate: mean((point) => point.rate),
      popular: mean((point) => point.popular),
      saving: last((point) => point.saving_so_far),
      rooms: Object.fromEntries(
        Object.keys(series.at(-1).policies[name].rooms).map((copies) => [
          copies,
          mean((point) => point.rooms[copies] ?? 0),
        ]),
      ),
    };
  };
  return {
    reference: { round: reference.last((point) => point.round), ...Object.fromEntries(shared) },
    policies: totals.map(curves),
    partitions: {
      round: series.map((point) => point.round),
      sizes: series.map((point) => point.partitions),
      bands: shown_partitions,
    },
  };
}

const chips = (names) =>
  element("ul", { className: "chips" }, ...names.map((name) => element("li", { title: name }, name)));

function tiersText(placement, first) {
  const unplaced = `${first} has no placement to publish: each edge keeps the files that it asked for last.`;
  if (!placement) return unplaced;
  const { policy, round, tiers } = placement;
  const kept = tiers.length ? "these files. A file is held once it has been heard" : "nothing";
  return policy === first
    ? `From round ${number(round)}, ${policy} has the edges keep ${kept}.`
    : `${unplaced} From round ${number(round)}, ${policy} would have the edges keep ${kept}.`;
}

function showTiers({ placement, edges }, first) {
  byId("placement").textContent = tiersText(placement, first);
  const tier = ({ copies, size, files }) => [
    element(
      "h3",
      {},
      swatch(tierColour(copies, edges)),
      `${tierName(copies, edges)}: ${counted(size, "file")}${files.length < size ? `, ${files.length} shown` : ""}`,
    ),
    chips(files),
  ];
  const tiers = placement?.tiers ?? [];
  // Edges that were given only a number have no names worth reading.
  const named = edges.names.some((name, place) => name !== String(place));
  fill(byId("files"), [tiers, edges], () => [
    ...tiers.flatMap(tier),
    ...(named ? [element("h3", {}, counted(edges.number, "edge")), chips(edges.names)] : []),
  ]);
}

function showGroup({ policy, round, size, fraction, files }) {
  const share = fraction === 1 ? "all" : `${Number((100 * fraction).toPrecision(3))}%`;
  const listed = files.length < size ? ` ${files.length} are listed.` : "";
  byId("placement").textContent = size
    ? `From round ${number(round)}, ${policy} has every cache keep ${share} of each of ${counted(size, "file")}.${listed}`
    : `From round ${number(round)}, ${policy} caches nothing.`;
  fill(byId("files"), files, () => [chips(files)]);
}

function showPartitions({ partitions, partition_count, edges }) {
  const listed = partitions.length < partition_count ? ` The first ${partitions.length} are listed.` : "";
  byId("ranking").hidden = partition_count === 0;
  byId("listed").classList.toggle("wide", partition_count === 0);
  byId("partition-count").textContent =
    `${counted(partition_count, "partition")}, most popular first. TopRank cannot yet order the files within one.${listed}`;
  fillTable(
    byId("partitions"),
    ["Partition", "Files", edges ? "In a tier" : "In the group", "Ids"],
    partitions.map(({ size, popular, files }, place) => [
      number(place + 1),
      number(size),
      number(popular),
      files.join(", ") + (files.length < size ? ", \u2026" : ""),
    ]),
  );
}

function showCell(cell, policies) {
  showSummary(cell);
  drawCharts({ ...cell, ...curvesOf(cell) }, cell.name);
  byId("listed-title").textContent = cell.edges ? "Files by tier" : "Popular files";
  if (cell.edges) showTiers(cell, policies[0]);
  else showGroup(cell.placement);
  showPartitions(cell);
}

function noticeFor(cell, wanted) {
  if (!cell) return "No requests have reached this worker yet. Send some with: codedcache replay LOG";
  if (wanted && wanted !== cell.name) return `This worker does not serve the cell ${wanted}. This is ${cell.name}.`;
  if (cell.totals.length) return "";
  return cell.rounds ? "The first round of the new policies is still open." : "The first round is still open.";
}

function showStatus(problem) {
  fill(byId("status"), problem, () => [problem ?? "live"]);
  byId("status").classList.toggle("trouble", Boolean(problem));
}

function show({ users, cache, unit, edges: names, policies, lag, cells, cell, problem }, wanted) {
  const edges = names.length ? { number: names.length, names, cache, unit } : null;
  showStatus(problem);
  fillCells(byId("cells"), cells, cell?.name);
  const progress = cell ? [`round ${number(cell.rounds)}`, counted(cell.requests, "request")] : [];
  const settings = edges ? edgeFacts(edges) : [counted(users, "user"), cacheFact({ cache, unit })];
  byId("facts").textContent = [...progress, ...settings, `lag ${counted(lag, "record")}`].join(" \u00b7 ");
  byId("notice").textContent = noticeFor(cell, wanted);
  byId("notice").hidden = !byId("notice").textContent;
  byId("cell").hidden = !cell?.totals.length;
  const state = JSON.stringify([policies, edges, cell]);
  if (cell?.totals.length && state !== drawn) showCell({ ...cell, edges }, policies);
  drawn = state;
}

async function refresh() {
  const wanted = wantedCell();
  let view;
  try {
    const query = wanted ? `?${new URLSearchParams({ cell: wanted })}` : "";
    const response = await fetch(`live.json${query}`, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
    view = await response.json();
  } catch {
    showStatus("the worker does not answer; trying again");
    return;
  }
  if (wanted === wantedCell()) show(view, wanted);
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

byId("cells").addEventListener("change", (event) => {
  history.replaceState(null, "", `?${new URLSearchParams({ cell: event.target.value })}`);
  refresh();
});
poll();
