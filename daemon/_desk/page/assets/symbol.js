// One symbol's page: its facts, and which chart goes where.

import * as charts from "./charts.js";
import { byId, duration, element, named, percent, utc } from "./text.js";

const DAY_MS = 86_400_000;
const HISTORY = { h0: "h0", beta0: "beta0", beta1: "beta1", beta2: "beta2", leverage: "leverage", fit_seconds: "Fit time" };
const smiles = [10, 45, 180].map((days) => ({ days }));
const histories = {};
let nowMs = 0;

export function address(name) {
  return `api/symbol?${new URLSearchParams([["name", name], ...smiles.map(({ days }) => ["days", days])])}`;
}

function addPanel(parent, title) {
  const [heading, chart] = [element("h2", "", title), element("div", "chart")];
  byId(parent).appendChild(element("section")).append(heading, chart);
  return { heading, chart };
}

export function open() {
  for (const smile of smiles) {
    Object.assign(smile, addPanel("smiles", "Smile"));
    smile.choice = smile.heading.appendChild(element("select"));
    smile.choice.ariaLabel = "Expiry";
    smile.choice.onchange = () => (smile.days = (smile.choice.value - nowMs) / DAY_MS);
  }
  for (const [key, title] of Object.entries(HISTORY)) histories[key] = addPanel("history", title).chart;
}

export async function draw(answer) {
  await charts.load();
  byId("symbol").hidden = !answer.row;
  if (!answer.row) return { state: "lost", label: "unknown", warning: "No daemon has priced this symbol yet." };
  const row = named(answer.row);
  nowMs = row.ms;
  listFacts(row, answer.fit);
  const daysTo = (ns) => (ns / 1e6 - nowMs) / DAY_MS;
  const dividends = answer.fit.dividends.map(([ns, cash]) => [daysTo(ns), cash]);
  await Promise.all([
    charts.surface(byId("surface"), answer.surface),
    charts.term(byId("term"), answer.surface, dividends, (answer.fit.events ?? []).map(daysTo)),
    charts.forwards(byId("forwards"), answer.expiries),
    charts.rates(byId("rates"), answer.expiries, answer.fit.on_futures),
    ...smiles.map((smile, i) => drawSmile(smile, answer.smiles[i], answer.quoted_ms ?? [])),
    ...Object.entries(histories).map(([key, chart]) => charts.history(chart, answer.history, key)),
  ]);
  if (row.status === "ok") return { state: "ok", label: "live" };
  if (row.isLive) return { state: "degraded", label: row.label, warning: `Use with care: ${row.reasons}.` };
  return { state: "lost", label: row.label, warning: `Do not trade on this: ${row.reasons}.` };
}

function listFacts(row, fit) {
  const facts = {
    "30-day vol": percent(row.vol, 2),
    Spot: fit.on_futures ? null : fit.spot?.toFixed(2),
    "Inside the spread": percent(row.inside),
    "Quotes fitted": fit.n_used.toLocaleString("en"),
    "Model error": percent(fit.rmse_vol, 2),
    Style: `${fit.exercise === "american" ? "American" : "European"}${fit.on_futures ? ", on futures" : ""}`,
    "Earnings move": fit.event_move ? `±${percent(fit.event_move)}` : null,
    "Market time, UTC": utc(row.ms),
    Age: duration(row.age),
  };
  byId("facts").replaceChildren();
  for (const [term, text] of Object.entries(facts).filter(([, text]) => text)) {
    byId("facts").appendChild(element("div")).append(element("dt", "", term), element("dd", "", text));
  }
}

function drawSmile({ choice, chart }, smile, quotedMs) {
  const options = quotedMs.map((ms) => [`${utc(ms).slice(0, 16)} · ${Math.round((ms - nowMs) / DAY_MS)} d`, ms]);
  if (choice.dataset.listed !== String(options)) {
    choice.dataset.listed = String(options);
    choice.replaceChildren(...options.map((option) => new Option(...option)));
  }
  if (smile && choice !== document.activeElement) choice.value = smile.expiry_ms;
  return charts.smile(chart, smile);
}
