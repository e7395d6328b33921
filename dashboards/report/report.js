// Shows one of the views that the page carries.
"use strict";

const { views, notes } = JSON.parse(byId("data").textContent);
const cellNames = [...new Set(views.map((view) => view.cell))];

function gapsIn({ rounds, last, totals }) {
  const partial = totals.filter((policy) => policy.rounds < last);
  if (partial.length === 0) return [];
  const present = partial.every((policy) => policy.rounds === rounds)
    ? number(rounds)
    : partial.map((policy) => `${number(policy.rounds)} (${policy.name})`).join(", ");
  return [
    `The rows hold only ${present} of the first ${number(last)} rounds. ` +
      "Regret over all rounds counts from round 1, and the rest covers the rounds present.",
  ];
}

function show(cell) {
  const [all, ordinary] = views.filter((view) => view.cell === cell);
  const view = ordinary && byId("ordinary").checked ? ordinary : all;
  fillCells(byId("cells"), cellNames, cell);
  const played = `${counted(view.requests, "request")} in ${counted(view.rounds, "round")}`;
  byId("facts").textContent = [played, ...(view.edges ? edgeFacts(view.edges) : [])].join(" \u00b7 ");
  byId("ordinary").parentElement.hidden = !ordinary;
  if (ordinary) {
    byId("oversized").textContent =
      `Leave out ${counted(ordinary.left_out, "round")} of more than ${number(ordinary.usual)} requests`;
  }
  byId("notice").textContent = [...notes, ...gapsIn(all)].join(" ");
  byId("notice").hidden = !byId("notice").textContent;
  showSummary(view);
  drawCharts(view, views.indexOf(view) + 1);
}

for (const id of ["cells", "ordinary"]) byId(id).addEventListener("change", () => show(byId("cells").value));
show(cellNames[0]);
