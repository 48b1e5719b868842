// Strings become text nodes here and nowhere else, so text from the wire stays text.
export function el(tag, attributes, ...children) {
  const node = ["svg", "path"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

// address breaks between its parts, and inside one only if that is wider than the line.
export const address = (text) => el("code", {}, ...text.split(/(?<=\/\/|[?&]|\w\/)/).map((part) => el("span", {}, part)));

export const byId = (id) => document.getElementById(id);

// fill changes only what differs, which keeps focus and a selection elsewhere alive.
export function fill(id, children) {
  const old = byId(id), fresh = old.cloneNode();
  fresh.append(...children.filter(Boolean));
  const focused = old.contains(document.activeElement) && document.activeElement.getAttribute("href");
  patch(old, fresh);
  // A link may have moved in its list.
  if (focused && document.activeElement.getAttribute("href") !== focused) {
    [...old.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
  }
}

function adopt(old, fresh) {
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  return old;
}

function patch(old, fresh) {
  const before = [...old.childNodes], after = [...fresh.childNodes];
  after.forEach((node, i) => {
    if (!before[i]) old.append(node);
    else if (before[i].nodeName === node.nodeName && node.attributes) patch(adopt(before[i], node), node);
    else if (!before[i].isEqualNode(node)) before[i].replaceWith(node);
  });
  before.slice(after.length).forEach((node) => node.remove());
}

export const number = (n) => n.toLocaleString("en", { maximumFractionDigits: 1 });

// amount takes a name in the plural.
export const amount = (n, name) => `${number(n)} ${n === 1 ? name.replace(/^(\w{2,})s( |$)/, "$1$2") : name}`;

export function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${number(bytes / 1000 ** power)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

export function duration(seconds) {
  const units = [[2 * 86400, 86400, "days"], [2 * 3600, 3600, "h"], [120, 60, "min"], [-Infinity, 1, "s"]];
  const [, unit, name] = units.find(([from]) => seconds >= from);
  return `${Math.max(Math.floor(seconds / unit), 0)} ${name}`;
}

// Times are UTC, as in the log, and in a form that --from reads: Sweden writes ISO 8601.
export const timeOfDay = (time) => new Date(time).toLocaleTimeString("sv-SE", { timeZone: "UTC" });
export const clock = (time) => `${new Date(time).toLocaleString("sv-SE", { timeZone: "UTC" })} UTC`;
