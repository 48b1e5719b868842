import { amount, clock, duration, el, number, timeOfDay } from "./dom.js";

const latest = (points, key) => points.at(-1)[key];
const lowest = (points, key) => Math.min(...points.map((point) => point[key] ?? Infinity));
const total = (points, key) => points.reduce((sum, point) => sum + point[key], 0);

const series = [
  { key: "rate", title: "Rate", summary: latest, unit: "packets/s" },
  { key: "lost", title: "Loss", summary: total, unit: "packets", bars: true },
  { key: "repaired", title: "Repairs", summary: total, unit: "packets", bars: true },
  { key: "headroom", title: "Least FEC headroom", summary: lowest, unit: "%", top: 100, absent: "no packets with FEC" },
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
    el("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true", "data-now": now, "data-span": span }, el("path", { d: path })),
    el("div", { class: "axis" }, values.length ? number(bottom) : "\u00a0"),
    el("div", { class: "axis ticks" }, ...[1, 0.5, 0].map((back) => el("span", {}, timeOfDay(1000 * (now - back * span))))));
}

export function plots(points, now, span) {
  const shown = points.filter((point) => now - point.t <= span);
  return series.map((s) => plot(s, shown, now, span));
}

// readout describes the point that is nearest to a place on the screen.
export function readout(svg, x, points) {
  const { right, width } = svg.getBoundingClientRect();
  const time = svg.dataset.now - svg.dataset.span * (right - x) / width;
  const point = points.reduce((a, b) => (Math.abs(b.t - time) < Math.abs(a.t - time) ? b : a));
  const figures = series.filter((s) => point[s.key] !== null).map((s) => `${s.title} ${amount(point[s.key], s.unit)}`);
  return [clock(1000 * point.t), ...figures].join(" · ");
}

// losses lists the outages, the newest first.
export function losses(outages) {
  return outages.toReversed().map((o) => {
    const length = o.seconds < 10 ? `${o.seconds.toLocaleString("en", { maximumFractionDigits: 2 })} s` : duration(o.seconds);
    const words = [o.seconds && `for ${length}${o.ongoing ? " so far" : ""}`, o.lost && `${amount(o.lost, "packets")} lost`];
    return el("li", {}, el("time", { class: "faint", datetime: o.start }, clock(o.start)), ` ${words.filter(Boolean).join(", ")}`);
  });
}
