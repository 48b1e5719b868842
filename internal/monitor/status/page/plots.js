import { amount, el, number } from "./dom.js";

const latest = (points, key) => points.at(-1)[key];
const total = (points, key) => points.reduce((sum, point) => sum + point[key], 0);

const series = [
  { key: "rate", title: "Rate", summary: latest, unit: "packets/s" },
  { key: "lost", title: "Loss", summary: total, unit: "packets", bars: true },
  { key: "repaired", title: "Repairs", summary: total, unit: "packets", bars: true },
  { key: "headroom", title: "FEC headroom", summary: latest, unit: "%", top: 100, absent: "no packets with FEC" },
  { key: "margin", title: "Timing margin", summary: latest, unit: "ms", absent: "no timed release" },
];

// roundUp returns the next of 1, 2 or 5 times a power of ten.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * [1, 2, 5, 10].find((step) => step * power >= value);
}

function plot(s, points, now, span) {
  const values = points.map((point) => point[s.key]).filter((value) => value !== null);
  const top = s.top ?? roundUp(Math.max(...values, 1)), least = Math.min(...values, 0);
  const bottom = least < 0 ? -roundUp(-least) : 0;
  const y = (value) => (100 * (top - value) / (top - bottom)).toFixed(1);
  let path = s.bars && values.length ? `M${(100 - 100 * (now - points[0].t) / span).toFixed(2)} 100H100` : "", joined = false;
  for (const point of points) {
    const value = point[s.key], x = (100 - 100 * (now - point.t) / span).toFixed(2);
    if (s.bars && value) path += `M${x} 100V${y(value)}`;
    if (!s.bars && value !== null) path += joined ? `L${x} ${y(value)}` : `M${x} ${y(value)}h0`;
    joined = value !== null;
  }
  const figure = values.length ? s.summary(points, s.key) : null;
  const summary = figure === null ? "–" : amount(figure, s.unit);
  return el("figure", { class: "card", id: `plot-${s.key}` },
    el("figcaption", {}, s.title, el("b", {}, summary)),
    el("div", { class: "axis" }, values.length ? number(top) : points.length && s.absent || "no data yet"),
    el("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" }, el("path", { d: path })),
    el("div", { class: "axis" }, el("span", {}, values.length && number(bottom)), el("span", {}, `last ${span / 60} min`)));
}

export function plots(points, now, span) {
  const shown = points.filter((point) => now - point.t <= span);
  return series.map((s) => plot(s, shown, now, span));
}
