import { content } from "./content.js";
import { address, byId, clock, duration, el, fill, number } from "./dom.js";
import { age, clients, condition, input, merge, output, state } from "./flow.js";
import { losses, plots, readout } from "./plots.js";
import { withSites } from "./sites.js";
import { downloadButton, evidence, listen, revertButton } from "./steer.js";

const staleAfter = 4000, shownAlarms = 8;
let points = [], allAlarms = false, hour = false, answered = Date.now(), requests = 0, shown = 0;

const chosen = () => new URLSearchParams(location.hash.slice(1)).get("stream") ?? "";

function headline(tone, words) {
  const verdict = state(tone, words);
  document.title = `${verdict.textContent} · dcp ${location.host}`;
  fill("verdict", [verdict]);
}

const linkTo = (name) => `#${new URLSearchParams({ stream: name })}`;
const onAir = (s) => s.state === "running" && s.reach !== "nothing";

// rank is lowest for the stream that needs help first: off air, then faulty, then at risk.
function rank(s) {
  if (s.state === "silent" || s.state === "failed") return 0;
  return 1 + ["critical", "warning", "idle", "good"].indexOf(condition(s)[0]);
}

function verdict(streams) {
  if (streams.length === 1) return condition(streams[0]);
  const due = streams.filter((s) => s.state !== "finished"), tones = due.map((s) => condition(s)[0]);
  const troubled = tones.filter((tone) => tone === "critical" || tone === "warning").length;
  const words = `${due.filter(onAir).length} of ${due.length} streams on air` + (troubled ? `, ${troubled} in trouble` : "");
  return [["critical", "warning", "idle", "good"].find((tone) => tones.includes(tone)) ?? "idle", words];
}

function item(tone, title, ...rest) {
  return el("li", { class: `card toned ${tone}` }, state(tone, title), " ", ...rest);
}

const inStream = (name) => (name ? ["in ", el("a", { href: linkTo(name) }, name)] : []);

function orderTitle(order) {
  if (order.disabled) return "Input disabled";
  return order.active ? "Input forced" : "Change over pending";
}

function notes(data) {
  const unknown = chosen() && !data.streams.some((s) => s.name === chosen());
  return [
    data.reload_error && item("warning", "Reload refused:", data.reload_error),
    data.differences && item("idle", "Changed through the API:", "these settings differ from the file.", revertButton(data),
      ...data.differences.map(address)),
    ...data.streams.flatMap((s) => (s.orders ?? []).map((o) => item("idle", orderTitle(o), ...inStream(s.name), address(o.input)))),
    ...data.streams.filter((s) => s.doubts).slice(0, shownAlarms).map((s) => item("warning", "Doubtful for air", ...inStream(s.name), ...s.doubts.map((doubt) => el("p", {}, doubt)))),
    unknown && item("warning", "No such stream:", `the link names “${chosen()}”.`),
  ];
}

function showAlarms(data, streams) {
  const all = streams.flatMap((s) => (s.alarms ?? []).map((alarm) => ({ ...alarm, stream: s.name })));
  all.sort((a, b) => a.severity.localeCompare(b.severity));
  fill("alarms", all.slice(0, allAlarms ? Infinity : shownAlarms).map((a) => item(a.severity,
    `${a.severity === "critical" ? "Alarm" : "Warning"}: ${a.kind.replaceAll("_", " ")}`,
    ...inStream(a.stream),
    ` for ${age(data, a.since)}: ${a.text}`, a.subject && address(a.subject), evidence(data, a.incident))));
  byId("all-alarms").hidden = all.length <= shownAlarms;
  fill("all-alarms", [allAlarms ? "Show fewer" : `Show ${all.length - shownAlarms} more`]);
}

function tile(s, current) {
  const [tone, word] = condition(s);
  const link = { class: `card toned ${tone}`, href: linkTo(s.name) };
  return el("a", current ? { ...link, "aria-current": "true" } : link, el("b", {}, s.name), state(tone, word),
    el("span", { class: "faint" }, [s.rate !== null && `${number(s.rate)}/s`, s.label].filter(Boolean).join(" · ")));
}

function event(data, e) {
  const level = { ERROR: state("critical", "error"), WARN: state("warning", "warning"), CLEARED: state("good", "cleared") }[e.level] ?? el("span", { class: "faint" }, "note");
  return el("li", {}, el("time", { class: "faint", title: e.time }, clock(e.time)), level, el("span", {}, e.text, e.incident && downloadButton(data, e.incident)));
}

function show(data, long) {
  const s = data.stream, streams = data.streams.toSorted((a, b) => rank(a) - rank(b));
  s.inputs ??= [];
  s.outputs ??= [];
  const brief = streams.find((each) => each.name === (s.name ?? ""));
  [s.reach, s.standby] = [brief?.reach, brief?.standby];
  points = data.points ?? [];
  const served = s.outputs.filter((e) => e.client_list);
  headline(...withSites(verdict(data.streams), data.streams));
  fill("process", [`dcp ${data.version} · up for ${duration(data.seconds)} · ${clock(data.time)}`]);
  fill("notes", notes(data));
  showAlarms(data, streams);
  fill("chosen", [s.name && `Stream ${s.name}`]);
  byId("control").hidden = !data.control;
  fill("streams", streams.length > 1 ? streams.map((each) => tile(each, each.name === s.name)) : []);
  fill("inputs", s.inputs.map((e, index) => input(data, e, index)));
  fill("merge", [merge(s)]);
  fill("outputs", s.outputs.length ? s.outputs.map((e) => output(data, e)) : [el("p", { class: "card faint" }, "None: packets are only counted")]);
  fill("content", [s.content && content(s.content)]);
  fill("plots", plots(points, Date.parse(data.time) / 1000, long ? 3600 : 300));
  fill("losses", losses(data.outages ?? []));
  fill("clients", served.map((e) => clients(data, e)));
  fill("events", (data.events ?? []).map((e) => event(data, e)));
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

async function openChosen() {
  await refresh();
  if (!chosen()) return scrollTo(0, 0); // the overview
  const target = byId(byId("notes").innerText.includes("No such stream") ? "notes" : "chosen");
  target.scrollIntoView();
  target.focus({ preventScroll: true });
}

byId("all-alarms").onclick = () => {
  allAlarms = !allAlarms;
  refresh();
};
byId("plots").onpointermove = byId("plots").onpointerdown = ({ target, clientX }) => {
  const svg = target.closest("svg");
  if (svg && points.length) fill("readout", [readout(svg, clientX, points)]);
};
// A link to the stream that is open already changes no hash.
addEventListener("click", ({ target }) => target.closest("a")?.getAttribute("href") === location.hash && openChosen());
addEventListener("hashchange", openChosen);
history.scrollRestoration = "manual";
listen(refresh);
addEventListener("visibilitychange", refresh);
setInterval(markStale, 1000);
if (chosen()) await openChosen();
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
