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

// As codedcache/units.py writes them.
function bytes(count) {
  const rounded = Number(count.toPrecision(3));
  const power = [1, 2, 3, 4, 5].filter((power) => Math.abs(rounded) >= 1000 ** power).length;
  return `${(rounded / 1000 ** power).toLocaleString("en-US")} ${["", "k", "M", "G", "T", "P"][power]}B`;
}

function amount(value, unit, digits = 0) {
  if (value === undefined) return "";
  return unit === "bytes" ? bytes(value) : `${number(value, digits)} files`;
}

function cacheFact({ cache, unit }) {
  return `caches of ${unit === "bytes" ? bytes(cache) : `${cache.toLocaleString("en-US")} file${cache === 1 ? "" : "s"}`}`;
}

function edgeFacts(edges) {
  return [counted(edges.number, "edge"), cacheFact(edges)];
}

const tierName = (copies, edges) =>
  copies === edges.number ? "whole" : `striped, ${copies} ${copies === 1 ? "copy" : "copies"}`;
const tierColour = (copies, edges) =>
  copies === edges.number ? PALETTE.whole : PALETTE.striped[Math.min(copies, PALETTE.striped.length) - 1];
const isOrdinary = (policy) => PALETTE.ordinary.includes(policy);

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

function fillCells(select, names, chosen) {
  fill(select, names, () => names.map((name) => new Option(name, name)));
  if (select.value !== chosen) select.value = chosen;
  select.parentElement.hidden = names.length === 0;
}
