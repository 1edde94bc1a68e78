// The top panel: the blocks that are down, or out of service with slices on them.

import { byId, count, element, keyOf, percent } from "./dom.js";

export const OUTAGES_LISTED = 20;

const slicesOn = ({ active_slices: slices }) =>
  slices ? `${count(slices)} ${slices === 1 ? "slice is" : "slices are"} still on it.` : "No slice is on it.";

export function outageText(block) {
  const cause = block.declared_down ? "It was declared down." : `It has lost ${percent(block.recent_loss)} of its recent samples.`;
  return `Since ${new Date(block.down_since).toLocaleString()}. ${cause} ${slicesOn(block)}`;
}

export function showOutages(total, blocks, listed, onSelect) {
  const lines = blocks.map((block) => [keyOf(block), outageText(block)]);
  if (total > blocks.length) lines.push([null, `${count(total - blocks.length)} more are down: see slicewise status.`]);
  for (const block of listed.filter((each) => !each.down && each.active_slices && (each.in_maintenance || !each.enabled))) {
    lines.push([keyOf(block), `It is ${block.in_maintenance ? "closed for maintenance" : "drained"}. ${slicesOn(block)}`]);
  }
  const panel = byId("outages");
  panel.hidden = !lines.length;
  document.title = total ? `(${count(total)} down) Slicewise` : "Slicewise";
  if (panel.dataset.shown === JSON.stringify(lines)) return; // or a screen reader would repeat it
  panel.dataset.shown = JSON.stringify(lines);
  const button = (key) => Object.assign(element("button", { class: "link" }, key), { onclick: () => onSelect(key) });
  panel.replaceChildren(
    element("h2", {}, ["Slices are left on a block that is out of service", "A block is down"][total] ?? `${count(total)} blocks are down`),
    ...lines.map(([key, text]) => element("p", {}, key && [button(key), ": "], text)),
  );
}
