import { el, number } from "./dom.js";

const rate = (bits) => (bits ? `${number(bits / 1000)} kbit/s` : "");
const words = (...parts) => parts.filter(Boolean).join(", ");

// content shows what the feed holds.
export function content(c) {
  const row = (tag, cells) => el("tr", {}, ...cells.map((cell, column) => el(tag, column % 2 ? { class: "whole" } : {}, cell)));
  const system = c.mode ? `${c.system} mode ${c.mode}` : c.system;
  return el("div", { class: "card" },
    el("b", {}, words(system, c.channel, c.ensemble_id && `ensemble ${c.ensemble_id}`, c.ensemble, rate(c.bit_rate))),
    c.services.length > 0 && el("table", {}, row("th", ["Service", "ID", "Format", "Bit rate"]),
      ...c.services.map((s) => row("td", [s.label, s.id, s.no_audio ? `${s.format}, no audio` : s.format, rate(s.bit_rate)]))),
    ...c.services.map((s) => s.text && el("p", { class: "faint" }, el("bdi", {}, s.label), ": ", el("bdi", {}, s.text))));
}
