// The air log of the chosen stream: a day, a week or a month.
import { amount, byId, clock, duration, el, fill, number } from "./dom.js";
import { state } from "./flow.js";

let days = 1, requests = 0, asked = 0;

const minute = (time) => clock(time).slice(0, 16);
const length = (seconds) => (seconds < 1 ? `${Math.round(1000 * seconds)} ms` : duration(seconds));

// A bar's height goes by the order of magnitude, so that one lost frame shows beside a lost hour.
function bar({ from, known, lost_seconds: lost }) {
  const height = [0, 1, 10, 100].filter((seconds) => lost > seconds).length;
  const words = !known ? "no record" : lost ? `${length(lost)} lost` : "nothing lost";
  return el("span", { class: known ? `lost-${height}` : "unknown", title: `From ${minute(from)} UTC: ${words}` });
}

function line({ time, kind, text }) {
  const tone = { outage: "critical", raised: "warning", cleared: "good" }[kind];
  return el("li", {}, el("time", { class: "faint", title: time }, clock(time)),
    tone ? state(tone, kind) : el("span", { class: "faint" }, kind), el("span", {}, text));
}

function view(air) {
  if (!air.since) return [el("p", { class: "faint" }, "Nothing is on record for this time yet.")];
  const counts = [[air.frames, "sent"], [air.fillers, "filled"], [air.standby, "standby"], [air.missed, "missed"]];
  return [
    el("p", {}, el("b", {}, `${air.percent} on air`), ` since ${minute(air.since)} UTC, with ${amount(air.outages, "outages")}`),
    el("p", { class: "faint" }, `Frames: ${counts.map(([count, word]) => `${number(count)} ${word}`).join(", ")}`),
    el("div", { class: "bars", role: "img", "aria-label": "Air time lost, from the oldest to the newest" }, ...air.slices.map(bar)),
    el("p", { class: "axis" }, el("span", {}, `${minute(air.slices[0].from)} UTC`), el("span", {}, "now")),
    air.lines.length > 0 && el("ol", { tabindex: 0, "aria-label": "Outages and events" }, ...air.lines.map(line)),
    air.more && el("p", { class: "faint" }, "These are the latest. dcp-recv --history prints all."),
  ];
}

async function refresh() {
  const request = ++requests, stream = new URLSearchParams(location.hash.slice(1)).get("stream") ?? "";
  asked = Date.now();
  try {
    const answer = await fetch(`air.json?${new URLSearchParams({ stream, days })}`, { signal: AbortSignal.timeout(20000) });
    const air = await (answer.ok ? answer.json() : answer.text());
    if (request < requests) return;
    byId("air-section").hidden = air === null;
    fill("air", !answer.ok ? [state("warning", "The air log cannot be read:"), ` ${air}`] : air ? view(air) : []);
  } catch (error) {
    console.warn(error);
  }
}

// What is on show is of another stream or time.
function renew() {
  fill("air", [el("p", { class: "faint" }, "Loading")]);
  refresh();
}

byId("air-spans").onclick = ({ target, currentTarget }) => {
  if (!target.dataset.days) return;
  days = Number(target.dataset.days);
  for (const button of currentTarget.children) button.ariaPressed = button === target;
  renew();
};
addEventListener("hashchange", renew);
// A longer time costs the relay more to read.
setInterval(() => !document.hidden && Date.now() - asked >= 4000 * days && refresh(), 1000);
refresh();
