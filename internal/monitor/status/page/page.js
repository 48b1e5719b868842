import { content } from "./content.js";
import { byId, clock, duration, el, fill } from "./dom.js";
import { age, clients, condition, input, merge, output, state } from "./flow.js";
import { plots } from "./plots.js";

const staleAfter = 4000, shownAlarms = 20;
let hour = false, answered = Date.now(), requests = 0, shown = 0;

const chosen = () => new URLSearchParams(location.hash.slice(1)).get("stream") ?? "";

function headline(tone, words) {
  const verdict = state(tone, words);
  document.title = `${verdict.textContent} · dcp ${location.host}`;
  fill("verdict", [verdict]);
}

function verdict(streams) {
  if (streams.length === 1) return condition(streams[0]);
  const tones = streams.map((s) => condition(s)[0]), due = streams.filter((s) => s.state !== "finished");
  const onAir = due.filter((s) => s.state === "running").length;
  const troubled = due.filter((s) => s.state === "running" && s.alarms?.length).length;
  const words = `${onAir} of ${due.length} streams on air` + (troubled ? `, ${troubled} in trouble` : "");
  return [["critical", "warning", "good", "idle"].find((tone) => tones.includes(tone)), words];
}

function alarms(data) {
  const all = data.streams.flatMap((s) => (s.alarms ?? []).map((alarm) => ({ ...alarm, stream: s.name })));
  all.sort((a, b) => a.severity.localeCompare(b.severity));
  const item = (tone, title, text, subject) =>
    el("li", { class: `card toned ${tone}` }, state(tone, title), ` ${text}`, subject && el("code", {}, subject));
  return [
    data.reload_error && item("warning", "Reload refused:", data.reload_error),
    ...all.slice(0, shownAlarms).map((a) => item(a.severity,
      `${a.severity === "critical" ? "Alarm" : "Warning"}: ${a.kind.replaceAll("_", " ")}`,
      `${a.stream && `in ${a.stream} `}for ${age(data, a.since)}: ${a.text}`, a.subject)),
    all.length > shownAlarms && el("li", { class: "faint" }, `and ${all.length - shownAlarms} more`),
  ];
}

function tile(s, current) {
  const [tone, word] = condition(s);
  const link = { class: `card toned ${tone}`, href: `#${new URLSearchParams({ stream: s.name })}` };
  return el("a", current ? { ...link, "aria-current": "true" } : link, el("b", {}, s.name), state(tone, word));
}

function event(e) {
  const level = { ERROR: state("critical", "error"), WARN: state("warning", "warning") }[e.level] ?? el("span", { class: "faint" }, "note");
  return el("li", {}, el("time", { class: "faint", title: e.time }, clock(e.time)), level, el("span", {}, e.text));
}

function show(data, long) {
  const s = data.stream, served = s.outputs.filter((e) => e.client_list);
  headline(...verdict(data.streams));
  fill("process", [`dcp ${data.version} · up for ${duration(data.seconds)} · ${clock(data.time)}`]);
  fill("alarms", alarms(data));
  fill("streams", data.streams.length > 1 ? data.streams.map((each) => tile(each, each.name === s.name)) : []);
  fill("inputs", s.inputs.map((e) => input(data, e)));
  fill("merge", [merge(s)]);
  fill("outputs", s.outputs.length ? s.outputs.map((e) => output(data, e)) : [el("p", { class: "card faint" }, "None: packets are only counted")]);
  fill("content", [s.content && content(s.content)]);
  fill("plots", plots(data.points ?? [], Date.parse(data.time) / 1000, long ? 3600 : 300));
  fill("clients", served.map((e) => clients(data, e)));
  fill("events", (data.events ?? []).map(event));
  byId("content-section").hidden = !s.content;
  byId("client-section").hidden = !served.length;
  byId("main").hidden = false;
}

function markStale() {
  const silence = Date.now() - answered, stale = silence > staleAfter;
  document.body.classList.toggle("stale", stale);
  byId("stale").hidden = !stale;
  if (!stale) return;
  fill("stale", [`This data is stale: the relay has not answered since ${clock(answered)}.`]);
  headline("idle", "Unknown");
}

async function refresh() {
  const request = ++requests, long = hour;
  const query = new URLSearchParams({ stream: chosen(), ...(long && { hour: 1 }) });
  try {
    const answer = await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(10000) });
    const data = await answer.json();
    if (request < shown) return;
    show(data, long);
    [shown, answered] = [request, Date.now()];
  } catch (error) {
    console.warn(error);
  }
  markStale();
}

for (const id of ["short", "long"]) {
  byId(id).onclick = () => {
    hour = id === "long";
    byId("short").ariaPressed = !hour;
    byId("long").ariaPressed = hour;
    refresh();
  };
}
addEventListener("hashchange", refresh);
addEventListener("visibilitychange", refresh);
setInterval(markStale, 1000);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
