// The network's links and labels, and the filter that keeps a large one readable.

import { byId, count, element } from "./dom.js";

export const BLOCKS_PER_DOMAIN = 40;
const REREAD_MS = 10_000;

/** Keep `view.places` up to date, by reading the network's document again now and then. */
export async function followPlaces(view, readDocument) {
  if (view.places && Date.now() < view.places.readAt + REREAD_MS) return;
  const isFirst = !view.places;
  const { domains } = await readDocument();
  const blocks = domains.flatMap((domain) => domain.blocks);
  const labels = [...new Set(blocks.flatMap((block) => Object.entries(block.labels ?? {}).map((pair) => pair.join("="))))];
  view.places = { domains, labels, blockCount: blocks.length, hasLinks: blocks.some((block) => block.links), readAt: Date.now() };

  const [input, list] = [byId("label"), byId("labels")];
  if (labels.join("\n") !== [...list.options].map((option) => option.value).join("\n")) {
    list.replaceChildren(...labels.map((value) => element("option", { value })));
  }
  input.hidden = !labels.length;
  input.placeholder = `Filter, as in ${labels[0]}`;
  const isLarge = domains.some((domain) => domain.blocks.length > BLOCKS_PER_DOMAIN);
  if (isFirst) input.value = isLarge ? (labels[0] ?? "") : "";
}

/** Return the query that filters the blocks. Half-typed text keeps the previous filter. */
export function blockFilter(view) {
  const typed = byId("label").value;
  if (!typed || view.places.labels.includes(typed)) view.label = typed;
  if (!view.places.labels.includes(view.label)) view.label = "";
  return { per_domain: BLOCKS_PER_DOMAIN, ...(view.label && { where: view.label }) };
}

/** Return the links between shown blocks as pairs of keys, or none if no block lists links. */
export function linksAmong({ domains, hasLinks }, isShown) {
  if (!hasLinks) return [];
  return domains.slice(0, -1).flatMap((domain, i) => {
    const next = domains[i + 1];
    return domain.blocks.filter((block) => isShown(`${domain.name}/${block.name}`)).flatMap((block) => {
      const reached = (block.links ?? next.blocks.map(({ name }) => name)).map((name) => `${next.name}/${name}`);
      return reached.filter(isShown).map((key) => [`${domain.name}/${block.name}`, key]);
    });
  });
}

export function showKey({ places, label }, shownCount) {
  const part = shownCount < places.blockCount ? `${count(shownCount)} of ${count(places.blockCount)} blocks${label && `, for ${label}`}. ` : "";
  const lines = places.hasLinks ? "Grey: links. Blue: the latest slices." : "Lines: the chains of the latest slices.";
  byId("map-key").textContent = `${part}${lines} Bars: reserved capacity.`;
}
