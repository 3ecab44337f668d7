// Keeps asking for the newest state, and says plainly when what is shown is not live.

import { byId } from "./text.js";

const PAUSE_MS = 500;
const OVERDUE_MS = 4000;
const LOST = "The connection to this page's server is lost. These figures are not live. Trying again.";
const NO_DAEMON = "No daemon is heard. These figures are not live.";

const name = new URLSearchParams(location.search).get("symbol");
const view = await (name === null ? import("./market.js") : import("./symbol.js"));
let answeredAt = performance.now();

function announce({ state, label, warning = "" }) {
  document.body.dataset.state = state;
  document.title = [name, state !== "ok" && label.toUpperCase(), "ngarch"].filter(Boolean).join(" · ");
  byId("state").textContent = label;
  Object.assign(byId("banner"), { textContent: warning, hidden: !warning });
}

const lose = () => announce({ state: "lost", label: "not live", warning: LOST });

function checkOverdue() {
  if (performance.now() - answeredAt > OVERDUE_MS) lose();
}

async function refresh() {
  const askedAt = performance.now();
  const response = await fetch(view.address(name), { signal: AbortSignal.timeout(5 * OVERDUE_MS) });
  const answer = await response.json();
  const verdict = await view.draw(answer);
  const warning = `${NO_DAEMON}${answer.trouble ? ` The cause: ${answer.trouble}.` : ""}`;
  answeredAt = askedAt;
  announce(answer.daemons ? verdict : { state: "lost", label: "no daemon", warning });
  checkOverdue();
}

async function follow() {
  const began = performance.now();
  if (!document.hidden) await refresh().catch((error) => (console.warn(error), lose()));
  setTimeout(follow, Math.max(PAUSE_MS, performance.now() - began));
}

// A hidden tab asks for nothing, so it is out of date when it is shown again.
document.addEventListener("visibilitychange", checkOverdue);
byId("name").textContent = name ?? "";
view.open();
setInterval(checkOverdue, PAUSE_MS);
follow();
