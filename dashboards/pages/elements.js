// Building the page. Ids and names come from strangers, so they only ever become text nodes.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function number(value, digits = 0) {
  if (value === null || value === undefined) return "";
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => (share === undefined ? "" : `${number(100 * share, 1)}%`);

function policyColours(names) {
  let spares = 0;
  const colour = (name) =>
    Object.hasOwn(PALETTE.policies, name) ? PALETTE.policies[name] : PALETTE.spare[spares++ % PALETTE.spare.length];
  return new Map(names.map((name) => [name, colour(name)]));
}

// Redrawing what has not changed would drop the reader's selection, or close an open list.
const lastShown = new WeakMap();
function fill(parent, values, build) {
  const shown = JSON.stringify(values);
  if (lastShown.get(parent) !== shown) parent.replaceChildren(...build(values));
  lastShown.set(parent, shown);
}

function fillTable(table, header, rows, firstCell = (text) => [text]) {
  const line = ([first, ...others]) =>
    element("tr", {}, element("td", {}, ...firstCell(first)), ...others.map((text) => element("td", {}, text)));
  fill(table, [header, rows], () => [
    element("thead", {}, element("tr", {}, ...header.map((text) => element("th", { scope: "col" }, text)))),
    element("tbody", {}, ...rows.map(line)),
  ]);
}

const differs = (rate, layered) => Math.abs(rate - layered) > 1e-6;

// Each of `policies` and `references` has a name, a rate, and whichever other columns apply to it.
function fillPolicies(table, policies, references) {
  const colours = policyColours(policies.map((policy) => policy.name));
  const layered = policies.some((policy) => differs(policy.rate, policy.layered_rate));
  const columns = [
    ["Policy", (row) => row.name],
    ["Saving over no cache", (row) => percent(row.saving)],
    ["Regret", (row) => number(row.regret)],
    ["Rate", (row) => number(row.rate, 2)],
    ...(layered ? [["Layered rate (one cache per user)", (row) => number(row.layered_rate, 2)]] : []),
    ["Group size", (row) => number(row.popular)],
    ["Refill", (row) => number(row.refill, 3)],
  ];
  fillTable(
    table,
    columns.map(([title]) => title),
    [...policies, ...references].map((row) => columns.map(([, text]) => text(row))),
    (name) => [element("span", { className: "swatch", style: `background: ${colours.get(name) ?? "none"}` }), name],
  );
}

function fillCells(select, names, chosen) {
  fill(select, names, () => names.map((name) => new Option(name, name)));
  if (select.value !== chosen) select.value = chosen;
  select.parentElement.hidden = names.length === 0;
}
