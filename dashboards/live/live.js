// Polls the worker, and shows one cell. The address keeps the cell, so a link or a reload finds it again.
"use strict";

const POLL_MILLISECONDS = 1000;
const PATIENCE_MILLISECONDS = 10000;
const MOST_POINTS = 80;

const wantedCell = () => new URLSearchParams(location.search).get("cell");
let drawn = null;

// A mean over a few rounds is mostly noise, so neighbouring points are merged, weighted by their rounds.
function merged(series) {
  const size = 2 ** Math.max(0, Math.ceil(Math.log2(series.length / MOST_POINTS)));
  const groups = [];
  series.forEach((point, place) => {
    (groups[Math.floor(place / size)] ??= []).push({ point, rounds: point.round - (series[place - 1]?.round ?? 0) });
  });
  const sum = (group, value) => group.reduce((total, { point, rounds }) => total + rounds * value(point), 0);
  return {
    last: (value) => groups.map((group) => value(group.at(-1).point)),
    mean: (value) => groups.map((group) => sum(group, value) / sum(group, () => 1)),
  };
}

function curvesOf({ series, shown_partitions }, policies) {
  const { last, mean } = merged(series);
  const round = last((point) => point.round);
  const shared = ["no_cache_rate", "oracle_rate", "oracle_popular"].map((name) => [
    name,
    mean((point) => point.policies[policies[0]][name]),
  ]);
  return {
    reference: { round, ...Object.fromEntries(shared) },
    policies: policies.map((name) => ({
      name,
      round,
      regret: last((point) => point.policies[name].regret),
      rate: mean((point) => point.policies[name].rate),
      popular: mean((point) => point.policies[name].popular),
    })),
    partitions: {
      round: series.map((point) => point.round),
      sizes: series.map((point) => point.partitions),
      bands: shown_partitions,
    },
  };
}

function showPlacement({ policy, round, size, fraction, files }) {
  const share = fraction === 1 ? "all" : `${Number((100 * fraction).toPrecision(3))}%`;
  const listed = files.length < size ? ` ${files.length} are listed.` : "";
  byId("placement").textContent = size
    ? `From round ${number(round)}, ${policy} has every cache keep ${share} of each of ${counted(size, "file")}.${listed}`
    : `From round ${number(round)}, ${policy} caches nothing.`;
  fill(byId("files"), files, () => files.map((file) => element("li", { title: file }, file)));
}

function showPartitions({ partitions, partition_count }) {
  const listed = partitions.length < partition_count ? ` The first ${partitions.length} are listed.` : "";
  byId("ranking").hidden = partition_count === 0;
  byId("partition-count").textContent =
    `${counted(partition_count, "partition")}, most popular first. TopRank cannot yet order the files within one.${listed}`;
  fillTable(
    byId("partitions"),
    ["Partition", "Files", "In the group", "Ids"],
    partitions.map(({ size, popular, files }, place) => [
      number(place + 1),
      number(size),
      number(popular),
      files.join(", ") + (files.length < size ? ", \u2026" : ""),
    ]),
  );
}

function showCell(cell, policies) {
  fillPolicies(byId("policies"), cell.totals, cell.reference_totals);
  drawCharts(curvesOf(cell, policies), cell.name);
  showPlacement(cell.placement);
  showPartitions(cell);
}

function noticeFor(cell, wanted) {
  if (!cell) return "No requests have reached this worker yet. Send some with: codedcache replay LOG";
  if (wanted && wanted !== cell.name) return `This worker does not serve the cell ${wanted}. This is ${cell.name}.`;
  return cell.rounds ? "" : "The first round is still open.";
}

function showStatus(problem) {
  fill(byId("status"), problem, () => [problem ?? "live"]);
  byId("status").classList.toggle("trouble", Boolean(problem));
}

function show({ users, cache, policies, lag, cells, cell, problem }, wanted) {
  showStatus(problem);
  fillCells(byId("cells"), cells, cell?.name);
  const progress = cell ? [`round ${number(cell.rounds)}`, counted(cell.requests, "request")] : [];
  byId("facts").textContent = [...progress, `K = ${number(users)}`, `M = ${cache}`, `lag ${counted(lag, "record")}`].join(" \u00b7 ");
  byId("notice").textContent = noticeFor(cell, wanted);
  byId("notice").hidden = !byId("notice").textContent;
  byId("cell").hidden = !cell?.rounds;
  const state = JSON.stringify([policies, cell]);
  if (cell?.rounds && state !== drawn) showCell(cell, policies);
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
