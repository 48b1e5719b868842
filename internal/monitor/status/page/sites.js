// The sites that report to a hub, those in trouble first.
import { byId, clock, el, fill, number } from "./dom.js";
import { age, state } from "./flow.js";

const tones = ["critical", "warning", "idle", "good"], shownSites = 24, shownAlarms = 8;
let hub = null, all = false;

const words = (alarm) => alarm.kind.replaceAll("_", " ");

function condition(site) {
  const settled = {
    unheard: [site.last_report || hub.alarms.some((a) => a.subject === site.name) ? "critical" : "idle", "Not reporting"],
    silent: ["critical", "No feed"], failed: ["critical", "Failed"], starting: ["idle", "Starting"], finished: ["idle", "Finished"],
  }[site.state];
  if (site.differs && !settled) return ["critical", "Sends other bytes"];
  const tone = site.alarms?.[0].severity;
  return settled ?? (tone ? [tone, tone === "critical" ? "Running, with faults" : "Running, at risk"] : ["good", "Running"]);
}

function summary() {
  const found = hub.sites.map((site) => condition(site)[0]);
  const troubled = found.filter((tone) => tone === "critical" || tone === "warning").length;
  const text = `${hub.sites.filter((site) => site.state === "running").length} of ${hub.sites.length} sites running`
    + (troubled ? `, ${troubled} in trouble` : "") + (hub.alarms.some((a) => a.kind === "sites_differ") ? ", and they differ" : "");
  return [hub.alarms.length ? "critical" : tones.find((tone) => found.includes(tone)) ?? "idle", text];
}

// withSites returns the verdict on the sites instead, if it is graver or the only one.
export function withSites(verdict, streams) {
  document.body.classList.toggle("no-streams", Boolean(hub) && !streams.length);
  if (!hub || streams.length && !hub.sites.length) return verdict;
  return !streams.length || tones.indexOf(summary()[0]) < tones.indexOf(verdict[0]) ? summary() : verdict;
}

function tile(site) {
  const [tone, word] = condition(site), margin = site.margin_recent_seconds;
  return el("li", { class: `card toned ${tone}` }, el("b", {}, site.name), state(tone, word),
    margin !== undefined && el("span", { class: "faint" }, `Margin ${number(Math.round(1000 * margin))} ms`),
    site.state === "unheard" && site.last_report && el("span", { class: "faint" }, `since ${clock(site.last_report)}`),
    ...(site.alarms ?? []).map((a) => el("span", {}, state(a.severity, words(a)), ` in ${a.stream}: ${a.text}`)));
}

function show() {
  const sites = hub.sites.toSorted((a, b) => tones.indexOf(condition(a)[0]) - tones.indexOf(condition(b)[0]));
  const alarms = hub.alarms.toSorted((a, b) => b.kind.localeCompare(a.kind));
  byId("site-section").hidden = !sites.length && !document.body.classList.contains("no-streams");
  fill("site-summary", [sites.length ? state(...summary()) : "No site has reported yet."]);
  fill("site-alarms", alarms.slice(0, all ? Infinity : shownAlarms).map((a) => el("li", { class: "card toned critical" },
    state("critical", `Alarm: ${words(a)}`), " ", el("b", {}, a.subject), ` for ${age(hub, a.since)}: ${a.text}`)));
  fill("sites", sites.slice(0, all ? Infinity : shownSites).map(tile));
  byId("all-sites").hidden = sites.length <= shownSites && alarms.length <= shownAlarms;
  fill("all-sites", [all ? "Show fewer" : "Show all"]);
}

async function refresh() {
  try {
    const data = await (await fetch("sites.json", { signal: AbortSignal.timeout(10000) })).json();
    hub = data.sites && { ...data, alarms: data.alarms ?? [] };
    if (hub) show();
    else byId("site-section").hidden = true;
  } catch (error) {
    console.warn(error);
  }
  setTimeout(refresh, hub ? 1000 : 5000);
}

byId("all-sites").onclick = () => {
  all = !all;
  show();
};
refresh();
