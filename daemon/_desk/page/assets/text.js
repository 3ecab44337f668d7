// Numbers as text, and text into the page. Nothing from the feed is ever parsed as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

export const percent = (share, digits = 1) => (share == null ? "–" : `${(100 * share).toFixed(digits)}%`);

export const utc = (ms) => new Date(ms).toISOString().slice(0, 19).replace("T", " ");

export function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

const TROUBLE = ["down", "no_fit", "stale", "degraded", "ok"];

/** A row of the server's, with names. */
export function named([symbol, status, reasons, vol, inside, age, ms]) {
  const [trouble, isLive] = [TROUBLE.indexOf(status), status === "ok" || status === "degraded"];
  return { symbol, status, label: status.replace("_", " "), reasons, vol, inside, age, ms, trouble, isLive };
}
