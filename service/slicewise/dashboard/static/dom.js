// Build elements, and write quantities. Strings always become text, never markup.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "rect", "circle", "text"]);

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  setAttributes(node, attributes);
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
}

export function bar(share, colour = "accent") {
  const fill = element("span");
  fill.style.width = `${100 * Math.min(share, 1)}%`;
  return element("span", { class: `bar ${colour}`, "aria-hidden": true }, fill);
}

/** Return a button that looks like a link, and passes its text to `onSelect`. */
export function link(text, onSelect) {
  const button = element("button", { class: "link", title: text }, text);
  // Rows are replaced at each refresh, perhaps between the two halves of a click.
  for (const name of ["pointerdown", "click"]) button.addEventListener(name, () => onSelect(text));
  return button;
}

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  return element("table", {}, row("th", headings), rows.map((cells) => row("td", cells)));
}

export const count = (value) => value.toLocaleString("en", { maximumFractionDigits: 0 });
export const short = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

/** Format a share as a percentage, rounded down so that a chance below 1 never reads as 100%. */
export function percent(share, decimals = 0) {
  return `${(Math.floor(share * 10 ** (decimals + 2) + 1e-9) / 10 ** decimals).toFixed(decimals)}%`;
}

export function ms(value) {
  if (value === null || value === undefined) return "–";
  if (value > 0 && value < 0.1) return `${short(value * 1000)}\u00a0µs`;
  return value >= 10000 ? `${short(value / 1000)}\u00a0s` : `${short(value)}\u00a0ms`;
}

export function duration(seconds) {
  if (seconds < 120) return `${short(seconds)}\u00a0s`;
  return seconds < 7200 ? `${count(seconds / 60)}\u00a0min` : `${short(seconds / 3600)}\u00a0h`;
}

export const mbps = (value) => (value >= 1000 ? `${short(value / 1000)}\u00a0Gbps` : `${short(value)}\u00a0Mbps`);

export const keyOf = ({ domain, block }) => `${domain}/${block}`;
export const chainsOf = ({ chain, backup_chain: backup }) => (backup?.length ? [chain, backup] : [chain]);
export const chainText = (slice) => chainsOf(slice).map((chain) => chain.map((hop) => hop.block).join(" → ")).join(" + ");
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const labelsText = (labels) => Object.entries(labels).map(([name, values]) => `${name}=${[values].flat().join(" or ")}`).join(", ");
