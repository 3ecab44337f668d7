// The table of every symbol. Only the rows in view exist, so its size does not matter.

import { byId, duration, element, named, percent, utc } from "./text.js";

const CELLS = ["", "status", "number", "number", "number", "reasons"];
const order = { key: "trouble", sign: 1 };
let rows = [];
let shown = [];

export const address = () => "api/symbols";

export function open() {
  byId("market").hidden = false;
  byId("filter").oninput = arrange;
  byId("scroller").onscroll = window.onresize = paint;
  for (const button of document.querySelectorAll(".head button")) {
    button.onclick = () => {
      const { key } = button.dataset;
      Object.assign(order, { key, sign: order.key === key ? -order.sign : 1 });
      arrange();
    };
  }
}

export function draw(answer) {
  rows = answer.rows.map(named).sort((a, b) => a.trouble - b.trouble);
  const counts = [...Map.groupBy(rows, (row) => row.status)].map(([status, some]) =>
    element("span", `status ${status}`, `${some.length.toLocaleString("en")} ${some[0].label}`),
  );
  byId("counts").replaceChildren(...(rows.length ? counts : ["No symbol has been quoted yet."]));
  arrange();
  return { state: "ok", label: answer.daemons > 1 ? `${answer.daemons} daemons` : "connected" };
}

/** What is unknown goes last, either way. */
function compare(a, b, sign) {
  if (a == null || b == null) return (a == null) - (b == null);
  return sign * ((a > b) - (a < b));
}

function arrange() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const matches = (text) => words.every((word) => text.includes(word));
  shown = rows
    .filter((row) => matches(`${row.symbol} ${row.label} ${row.reasons}`.toLowerCase()))
    .sort((a, b) => compare(a[order.key], b[order.key], order.sign) || compare(a.symbol, b.symbol, 1));
  for (const { dataset } of document.querySelectorAll(".head button")) {
    dataset.order = dataset.key === order.key ? order.sign : 0;
  }
  paint();
}

/** The rows' elements are kept, so that a click is not lost to a refresh. */
function paint() {
  const [scroller, list] = [byId("scroller"), byId("rows")];
  const height = parseFloat(getComputedStyle(list).getPropertyValue("--row"));
  list.style.height = `${shown.length * height}px`;
  const count = Math.ceil(scroller.clientHeight / height) + 1;
  const first = Math.max(Math.min(Math.floor(scroller.scrollTop / height), shown.length - count), 0);
  const visible = shown.slice(first, first + count);
  list.style.paddingTop = `${first * height}px`;
  while (list.children.length > visible.length) list.lastChild.remove();
  while (list.children.length < visible.length) {
    list.appendChild(element("a")).append(...CELLS.map((name) => element("span", name)));
  }
  visible.forEach((row, i) => fill(list.children[i], row));
}

function fill(link, row) {
  const texts = [row.symbol, row.label, percent(row.vol), percent(row.inside), duration(row.age), row.reasons];
  texts.forEach((text, i) => (link.children[i].textContent = text));
  link.children[1].className = `status ${row.status}`;
  link.className = row.isLive ? "row" : "row old";
  link.href = `?${new URLSearchParams({ symbol: row.symbol })}`;
  link.title = `${row.symbol}, at ${utc(row.ms)} UTC${row.reasons && `: ${row.reasons}`}`;
}
