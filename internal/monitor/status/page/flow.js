import { address, amount, clock, duration, el, number, size } from "./dom.js";
import { buttons } from "./steer.js";

// Every tone has a sign and a word beside its colour.
const signs = { good: "✓", warning: "▲", critical: "✕", idle: "○" };
export const state = (tone, word) => el("span", { class: `state ${tone}` }, `${signs[tone]} ${word}`);

const worst = (alarms) => ["critical", "warning"].find((severity) => alarms.some((alarm) => alarm.severity === severity));

// condition returns the tone and the word for a whole stream.
export function condition(stream) {
  const tone = worst(stream.alarms ?? []);
  if (stream.standby && stream.reach !== "nothing") return ["critical", "Standby programme on air"];
  switch (stream.state) {
    case "running":
      if (stream.reach === "nothing") return [tone ?? "warning", "No output connected"];
      return [tone ?? "good", (stream.reach === "file" ? "Writing to a file or pipe" : "On air") + ({ critical: ", faulty", warning: ", at risk" }[tone] ?? "")];
    case "silent": return ["critical", "Off air"];
    case "failed": return ["critical", "Failed"];
    case "finished": return ["idle", "Finished"];
    default: return ["idle", "Waiting for packets"];
  }
}

// card leaves out the rows that have no value.
function card([tone, word], title, rows) {
  return el("div", { class: `card toned ${tone}` }, state(tone, word), title && address(title),
    el("dl", {}, ...rows.filter(([, value]) => value).flatMap(([name, value]) => [el("dt", {}, name), el("dd", {}, value)])));
}

const some = (count) => count > 0 && number(count);
const milliseconds = (seconds) => `${number(1000 * seconds)} ms`;
const counts = (byName) => Object.entries(byName).filter(([, n]) => n).map(([name, n]) => amount(n, name.replaceAll("_", " "))).join(", ");
export const age = (data, time) => duration((Date.parse(data.time) - Date.parse(time)) / 1000);

function endpoint(data, e, working, rows) {
  const tone = worst((data.stream.alarms ?? []).filter((alarm) => alarm.subject === e.id));
  let [usual, word] = ["warning", e.state];
  if (e.state === "up") [usual, word] = e.idle_seconds < 5 && e.bytes ? ["good", working] : ["idle", `idle for ${duration(e.idle_seconds)}`];
  if (e.trouble && usual === "good") [usual, word] = [data.stream.state === "silent" ? "critical" : "warning", `${word}, with trouble`];
  if (e.state === "listening" || e.state === "ended") usual = "idle";
  if (e.state === "failed") usual = "critical";
  if (e.disabled) [usual, word] = ["idle", "disabled"];
  return card([tone ?? usual, word[0].toUpperCase() + word.slice(1)], e.id, [
    ...rows,
    ["Connected for", e.state === "up" && e.connections && age(data, e.since)],
    ["Reconnects", some(e.reconnects)],
    ["Last error", e.last_error && `${clock(e.last_error_time)} ${e.last_error}`],
  ]);
}

export function input(data, e, index) {
  const paths = data.stream.inputs, several = paths.length > 1, switching = paths.some((path) => path.active);
  const node = endpoint(data, e, !switching ? "receiving" : e.active ? "receiving, active" : "receiving, standby", [
    ["Trouble", e.trouble],
    ["Forced", e.forced && e.active && "by an operator"],
    ["Change over", e.forced && !e.active && (e.overruled ? "overruled, since this input is silent" : "ordered, and pending")],
    ["Received", counts({ packets: e.packets, fragments: e.fragments }) || "nothing"],
    ["Missed", counts({ packets: e.lost, fragments: e.missing_fragments })],
    ["Recent loss", !e.trouble && e.recent_loss && `${Math.ceil(100 * e.recent_loss)}%`],
    ["Only here", several && counts({ packets: e.alone })],
    [e.lag_seconds < 0 ? "Lead" : "Lag", several && e.lag_seconds && milliseconds(Math.abs(e.lag_seconds))],
    ["Aligned", e.aligned !== undefined && (e.aligned ? "yes" : "no")],
    ["Kernel drops", some(e.kernel_drops)],
    ["Bad input", counts(e.faults ?? {})],
    ["Last refused", e.refused_peer],
    ["Other sender", e.foreign_peer],
    ["Subscribed", e.two_way?.subscribed && "yes"],
    ["Round trip", e.two_way?.round_trip_seconds && milliseconds(e.two_way.round_trip_seconds)],
    ["Resend", e.two_way && counts({ requests: e.two_way.requests, packets_saved: e.two_way.saved })],
  ]);
  node.append(buttons(data, e, index) ?? "");
  return node;
}

export function output(data, e) {
  return endpoint(data, e, (e.recording ? "writing" : "sending") + (e.tap ? " the tap" : ""), [
    ["Sent", `${amount(e.packets, "packets")}, ${size(e.bytes)}`],
    ["Not sent", some(e.dropped)],
    [e.two_way ? "Subscribers" : "Clients", some(e.two_way?.subscribers ?? e.clients)],
    ["Clients dropped", some(e.clients_dropped)],
    ["Round trip", e.two_way?.round_trip_seconds && milliseconds(e.two_way.round_trip_seconds)],
    ["Resend", e.two_way && counts({ requests: e.two_way.requests, units_resent: e.two_way.resent_units, undelivered: e.two_way.undelivered, over_budget: e.two_way.over_budget })],
  ]);
}

function signer(s) {
  const key = s.payload?.signed_by;
  return key && `key ${key}, ${s.signers?.some((each) => each.key === key) ? "trusted" : "not checked"}`;
}

export function merge(s) {
  const { delivered, repaired, lost, duplicate, late } = s.packets;
  return card(condition(s), s.name, [
    ["Delivered", number(delivered)],
    ["Repaired", number(repaired)],
    ["Lost", number(lost)],
    ["Fillers", some(s.packets.filled)],
    ["Standby frames", some(s.packets.standby)],
    ["From several paths", some(s.pooled)],
    ["Dropped", counts({ duplicate, late })],
    ["Restarts", some(s.restarts)],
    ["Switches", some(s.switches)],
    ["Filled from a spare", some(s.filled)],
    ["Release", s.release?.offset_seconds !== undefined && `${milliseconds(Math.abs(s.release.offset_seconds))} ${s.release.offset_seconds > 0 ? "after" : "before"} the timestamp`],
    ["Delay", s.release?.delay_seconds && milliseconds(s.release.delay_seconds)],
    ["Margin", s.release?.timed && milliseconds(s.release.margin_recent_seconds)],
    ["Payload", s.payload && [s.payload.protocol, `${number(s.payload.size)} bytes`].filter(Boolean).join(", ")],
    ["Signed by", signer(s)],
    ["Signs with", s.signs_with && `key ${s.signs_with}`],
    ["Info", s.payload?.info],
  ]);
}

export function clients(data, e) {
  const row = (tag, cells) => el("tr", {}, ...cells.map((cell) => el(tag, {}, cell)));
  const unlisted = e.clients - e.client_list.length;
  return el("div", { class: "card" }, address(e.id),
    el("table", {}, row("th", ["Peer", "For", "Sent", "Queued"]),
      ...e.client_list.map((c) => row("td", [c.peer, age(data, c.since), size(c.bytes), size(c.queued_bytes)]))),
    unlisted > 0 && el("p", { class: "faint" }, `and ${number(unlisted)} more, none of them further behind`));
}
