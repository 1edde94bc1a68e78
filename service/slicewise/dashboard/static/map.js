// Domains as columns of blocks, joined by the chains that traffic takes.

import { sparkline } from "./chart.js";
import { meanCurve } from "./curve.js";
import { bar, byId, chainsOf, chainText, count, element, keyOf, labelsText, mbps, ms, percent, short } from "./dom.js";
import { gather } from "./extensions.js";
import { outageText } from "./outages.js";
import { linksAmong } from "./places.js";

const CROWDED_BLOCKS = 8;
const LOSSY = 0.05;
const buttons = new Map();

/** Return a block's status flags, each as [label, colour, explanation]. */
export function flagsOf(block) {
  return [
    block.down && ["down", "bad", outageText(block)],
    !block.down && block.recent_loss >= LOSSY && [`${percent(block.recent_loss)} loss`, "warn", "That is the share of its last 100 samples that were lost."],
    block.outage_risk > 0 && ["unreliable", "warn", `Its repeated outages add ${short(100 * block.outage_risk)}% of misses to every promise. After a repair, run slicewise up NETWORK DOMAIN/BLOCK --forget.`],
    block.in_maintenance && ["maintenance", "warn", "It is closed for planned work. Movable slices return afterwards."],
    !block.enabled && ["disabled", block.active_slices ? "warn" : "plain", "It keeps its slices and gets no new ones."],
    block.misfit && ["misfit", "bad", block.misfit_message],
    block.silent && ["silent", "warn", "It carries slices, but its domain has stopped reporting on it."],
    block.stale && ["stale", "warn", "Its live reports all look old. Check the reporter's clock."],
    block.changed && ["changed", "other", "Its latency has lately moved to another level."],
    ...gather("flags", block),
  ].filter(Boolean);
}

export function showMap(blocks, places, recentSlices, selectedKey, onSelect) {
  const keys = blocks.map(keyOf);
  // The buttons are built once for each set of blocks, so that keyboard focus survives a refresh.
  if (keys.join("\n") !== [...buttons.keys()].join("\n")) build(blocks, onSelect);
  for (const block of blocks) fill(buttons.get(keyOf(block)), block, keyOf(block) === selectedKey);
  drawLinks(linksAmong(places, (key) => buttons.has(key)), recentSlices);

  const chains = [...tally(recentSlices.map(chainText))].sort((a, b) => b[1] - a[1]).slice(0, 3);
  const shares = chains.map(([chain, uses]) => `${chain} (${percent(uses / recentSlices.length)})`);
  byId("busiest").textContent = shares.length ? `Busiest chains: ${shares.join(", ")}.` : "No slices yet.";
}

function build(blocks, onSelect) {
  buttons.clear();
  const columns = [...new Set(blocks.map((block) => block.domain))].map((domain) => {
    const members = blocks.filter((block) => block.domain === domain).map((block) => {
      const button = element("button", { class: "block", title: block.block });
      button.addEventListener("click", () => onSelect(keyOf(block)));
      buttons.set(keyOf(block), button);
      return button;
    });
    const crowded = members.length > CROWDED_BLOCKS ? " crowded" : "";
    return element("div", { class: `domain${crowded}`, role: "group", "aria-label": domain }, element("h3", {}, domain), members);
  });
  byId("map").replaceChildren(byId("links"), ...columns);
}

function fill(button, block, isSelected) {
  const share = block.capacity_mbps ? block.reserved_mbps / block.capacity_mbps : 0;
  const capacity = block.capacity_mbps === null ? "no limit" : `${percent(share)} of ${mbps(block.capacity_mbps)}`;
  const known = block.reports && !block.down ? block.estimates : [];
  const range = known.length ? `${ms(known[0].mean_ms)} idle` : block.down ? "–" : "no reports";
  const flags = flagsOf(block).map(([label, colour]) => element("span", { class: `flag ${colour}` }, label));
  const labels = element("span", { class: "muted labels" }, labelsText(block.labels));
  const booked = block.booked_slices ? `, ${count(block.booked_slices)} booked` : "";
  button.setAttribute("aria-pressed", isSelected);
  button.classList.toggle("down", block.down);
  button.classList.toggle("disabled", !block.enabled);
  button.replaceChildren(
    element("span", { class: "head" }, element("strong", { class: "name" }, block.block), labels, flags),
    element("span", { class: "figure" }, known.length > 0 && sparkline(meanCurve(known)), range),
    bar(share, share > 0.9 ? "bad" : share > 0.75 ? "warn" : "accent"),
    element("span", { class: "muted" }, `${mbps(block.reserved_mbps)}, ${capacity}`),
    element("span", { class: "figure muted" }, `${count(block.active_slices)} ${block.active_slices === 1 ? "slice" : "slices"}${booked}`),
  );
}

function drawLinks(links, slices) {
  const origin = byId("map").getBoundingClientRect();
  const curve = (keys, attributes) => {
    const [from, to] = keys.map((key) => buttons.get(key)?.getBoundingClientRect());
    if (!from || !to) return [];
    const [x1, x2] = [from.right - origin.left, to.left - origin.left];
    const [y1, y2] = [from, to].map((box) => box.top + box.height / 2 - origin.top);
    const middle = (x1 + x2) / 2;
    return element("path", { d: `M${x1},${y1}C${middle},${y1} ${middle},${y2} ${x2},${y2}`, ...attributes(Math.min(from.height, 60, x2 - x1)) });
  };
  const pairs = slices.flatMap(chainsOf).flatMap((chain) => chain.slice(1).map((hop, i) => `${keyOf(chain[i])}\n${keyOf(hop)}`));
  byId("links").replaceChildren(
    ...links.flatMap((keys) => curve(keys, () => ({ class: "wire" }))),
    ...[...tally(pairs)].flatMap(([pair, uses]) => curve(pair.split("\n"), (room) => ({ "stroke-width": 1 + (0.5 * room * uses) / slices.length }))),
  );
}

function tally(items) {
  const counts = new Map();
  for (const item of items) counts.set(item, (counts.get(item) ?? 0) + 1);
  return counts;
}
