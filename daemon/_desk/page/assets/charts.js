// Each chart, in Plotly's terms. Plotly reads markup in its texts, so it is given only our own.

const CONFIG = { responsive: true, displayModeBar: false };
const DAY_TICKS = [7, 30, 91, 182, 365, 730, 1460];
const HAS_WEBGL = Boolean(document.createElement("canvas").getContext("webgl"));
let held = null; // A chart that is being dragged is left alone.

addEventListener("pointerdown", (event) => (held = event.target.closest?.(".chart")), true);
for (const end of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(end, () => (held = null), true);

export async function load() {
  if (window.Plotly) return;
  const script = Object.assign(document.createElement("script"), { src: "plotly.js" });
  const loaded = new Promise((onload, onerror) => Object.assign(script, { onload, onerror }));
  document.head.append(script);
  await loaded.finally(() => script.remove());
}

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function axis(title, more = {}) {
  const line = colour("line");
  return { title: { text: title, standoff: 4 }, gridcolor: line, linecolor: line, zeroline: false, automargin: true, ...more };
}

/** Maturities are spaced by their roots, so that the first weeks have room. */
const maturityAxis = (more) => axis("days", { tickvals: DAY_TICKS.map(Math.sqrt), ticktext: DAY_TICKS.map(String), tickangle: 0, ...more });
const percentAxis = (title = "", more = {}) => axis(title, { tickformat: ".1~%", ...more });

function plot(chart, traces, layout) {
  const common = {
    uirevision: "kept",
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: "system-ui, sans-serif", size: 11, color: colour("dim") },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("text") } },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
  };
  const whole = { ...common, ...layout };
  const drawn = JSON.stringify([traces, whole]);
  if (chart === held || chart.drawn === drawn) return;
  chart.drawn = drawn;
  return Plotly.react(chart, traces, whole, CONFIG);
}

function byMaturity(name, days, y, shade, format) {
  const hovertemplate = `%{customdata:.1f} days: %{y:${format}}<extra>${name}</extra>`;
  const style = { mode: "lines+markers", line: { color: colour(shade), width: 1.5 }, marker: { size: 4, line: { width: 0 } } };
  return { name, x: days.map(Math.sqrt), y, customdata: days, hovertemplate, ...style };
}

export function surface(chart, grid) {
  if (!grid) return plot(chart, [], {});
  const trace = {
    type: HAS_WEBGL && grid.days.length > 1 ? "surface" : "heatmap",
    x: grid.deviations,
    y: grid.days.map(Math.sqrt),
    z: grid.vol.map((smile, i) => (grid.doubtful[i] ? smile.map(() => null) : smile)),
    text: grid.strike.map((strikes, i) => strikes.map((k) => `${grid.days[i].toFixed(1)} days, strike ${+k.toPrecision(5)}`)),
    hovertemplate: "%{text}<br>%{z:.2%}<extra></extra>",
    colorscale: "Viridis",
    colorbar: { tickformat: ".1~%", thickness: 8, len: 0.7, outlinewidth: 0 },
    contours: { x: { show: true, color: "#ffffff", width: 1, start: -2, end: 2, size: 1 } },
    lighting: { ambient: 0.85, diffuse: 0.4 },
  };
  const [xaxis, yaxis] = [axis("deviations from the forward"), maturityAxis()];
  const away = Math.max(1, (1.3 * chart.clientHeight) / chart.clientWidth);
  const camera = { eye: { x: 1.1 * away, y: -1.4 * away, z: 0.7 * away }, center: { z: -0.2 } };
  const scene = { xaxis, yaxis, zaxis: percentAxis(), camera, aspectratio: { x: 1.1, y: 1.1, z: 0.7 } };
  return plot(chart, [trace], { scene, xaxis, yaxis });
}

export function term(chart, grid, dividends, events) {
  if (!grid) return plot(chart, [], {});
  const curve = byMaturity("at the money", grid.days, grid.at_the_money, "fair", ".2%");
  curve.marker.symbol = grid.doubtful.map((doubtful) => (doubtful ? "x" : "circle"));
  curve.marker.size = grid.doubtful.map((doubtful) => (doubtful ? 9 : 4));
  const marks = (name, shade, symbol, height, dated) => {
    const listed = dated.filter(([days]) => days <= grid.days.at(-1));
    return {
      name,
      x: listed.map(([days]) => Math.sqrt(days)),
      y: listed.map(() => height),
      yaxis: "y2",
      text: listed.map(([days, cash]) => `${cash?.toFixed(2) ?? ""} in ${days.toFixed(0)} days`),
      hovertemplate: `${name} %{text}<extra></extra>`,
      mode: "markers",
      marker: { color: colour(shade), symbol, size: 9 },
    };
  };
  const traces = [
    { ...curve, showlegend: false },
    marks("dividend", "bid", "triangle-up", 0.04, dividends),
    marks("earnings", "event", "diamond", 0.13, events.map((days) => [days])),
  ];
  const yaxis2 = { overlaying: "y", range: [0, 1], visible: false, fixedrange: true };
  return plot(chart, traces, { xaxis: maturityAxis(), yaxis: percentAxis(), yaxis2, showlegend: true });
}

export function forwards(chart, { days, forward }) {
  return plot(chart, [byMaturity("forward", days, forward, "fair", ",.2f")], { xaxis: maturityAxis(), yaxis: axis("") });
}

export function rates(chart, { days, rate, borrow }, onFutures) {
  // Over a few days, a cent on the forward is many points of borrow.
  const told = borrow.map((each, i) => (days[i] < 7 ? null : each));
  const traces = [byMaturity("rate", days, rate, "fair", ".2%"), byMaturity("borrow", days, told, "model", ".2%")];
  const yaxis = percentAxis("", { rangemode: "tozero" });
  return plot(chart, traces.slice(0, onFutures ? 1 : 2), { xaxis: maturityAxis(), yaxis, showlegend: true });
}

export function smile(chart, columns) {
  const trace = (name, style) => ({ name, x: columns.strike, y: columns[`${name}_vol`], hovertemplate: "%{y:.2%}", ...style });
  const side = (name, symbol) => trace(name, { mode: "markers", marker: { color: colour(name), symbol, size: 5 } });
  const line = (name, dash) => trace(name, { mode: "lines", line: { color: colour(name), dash, width: 1.5 } });
  const traces = columns ? [side("ask", "triangle-down"), side("bid", "triangle-up"), line("fair"), line("model", "dot")] : [];
  const layout = { xaxis: axis("strike"), yaxis: percentAxis(), hovermode: "x unified" };
  return plot(chart, traces, { ...layout, uirevision: columns?.expiry_ms });
}

export function history(chart, samples, key) {
  const [scale, unit] = key === "fit_seconds" ? [1e3, " ms"] : [1, ""];
  const trace = {
    x: samples.at.map((seconds) => seconds / 60),
    y: samples[key].map((value) => scale * value),
    mode: samples.at.length > 1 ? "lines" : "markers",
    line: { color: colour(unit ? "fair" : "model"), width: 1.5 },
    hovertemplate: `%{y:.4~g}${unit}<extra></extra>`,
  };
  // A steady parameter should look steady, so the axis spans at least 4% of it.
  const [low, high] = [Math.min(...trace.y), Math.max(...trace.y)];
  const range = unit ? [0, 1.1 * high] : [low - 0.02 * Math.abs(low), high + 0.02 * Math.abs(high)];
  const yaxis = axis("", { range, tickformat: high < 0.01 ? ".2e" : ".3~g", ticksuffix: unit, nticks: 4 });
  const xaxis = axis("minutes", { range: [Math.min(-1, ...trace.x), 0], nticks: 4, tickangle: 0 });
  return plot(chart, [trace], { xaxis, yaxis });
}
