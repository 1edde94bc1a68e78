// The form that tries a request as a dry run, and explains the answer.

import { offerPlacing } from "./actions.js";
import { call, path } from "./api.js";
import { bar, byId, chainsOf, chainText, count, element, ms, percent, short, table } from "./dom.js";
import { displacements } from "./slices.js";

const BLOCKS_NAMED = 6;

export function setUpTrial(currentNetwork, onPlaced) {
  byId("try").addEventListener("submit", async (event) => {
    event.preventDefault();
    const { load_mbps, latency_ms, reliability, where, start, hours, protection, priority, movable } = Object.fromEntries(new FormData(event.target));
    const body = { load_mbps: +load_mbps, latency_ms: +latency_ms };
    if (reliability) body.reliability = +(reliability / 100).toPrecision(12);
    if (protection) body.protection = protection;
    if (movable) body.movable = true;
    if (priority) body.priority = +priority;
    if (start) body.starts_at = new Date(start).toISOString();
    if (hours) body.ttl_s = 3600 * hours;
    try {
      if (where) body.where = parseWhere(where);
      const route = path("networks", currentNetwork(), "slices");
      showChain(await call(route, { method: "POST", query: { dry_run: true, explain: true }, body }));
      const holder = element("div", { class: "row" });
      byId("answer").firstChild.after(holder);
      offerPlacing(holder, currentNetwork(), body, (placed) => onPlaced(placed.id));
    } catch (error) {
      const heading = error.status === 409 ? "Refused. " : "";
      byId("answer").replaceChildren(element("p", { class: "bad" }, element("strong", {}, heading), error.message), ...reasons(error.explanation));
    }
  });
}

/** Parse labels such as "site=a, tier=edge". A label that is given twice may have either value. */
function parseWhere(text) {
  const where = new Map();
  for (const pair of text.split(/,\s*(?=[^,=]+=)/)) {
    const [, label, value] = pair.match(/^([^=]+)=(.+)$/) ?? [];
    if (!label) throw new Error("Where: write label=value, such as site=a.");
    where.set(label, [...(where.get(label) ?? []), value]);
  }
  return Object.fromEntries(where);
}

/** Start from a request that suits the network: a light load, and twice its typical latency. */
export function suggestTrial(blocks) {
  const known = blocks.filter((block) => block.estimates.length);
  const domains = new Set(blocks.map((block) => block.domain)).size;
  const typicalMs = (domains * known.reduce((sum, block) => sum + block.estimates[0].mean_ms, 0)) / known.length;
  const fields = byId("try").elements;
  fields.load_mbps.value = +((known[0]?.estimates.at(-1).load_mbps ?? 50) / 50).toPrecision(1);
  fields.latency_ms.value = +(2 * typicalMs || 20).toPrecision(2);
  byId("answer").replaceChildren();
}

function showChain(slice) {
  const longestMs = Math.max(slice.latency_ms, slice.predicted_ms);
  const row = (domain, block, latencyMs) => [domain, block, ms(latencyMs), bar(latencyMs / longestMs)];
  const rows = chainsOf(slice).flatMap((chain, number) => chain.map((hop) => row(hop.domain + (number ? " (backup)" : ""), hop.block, hop.predicted_ms)));
  byId("answer").replaceChildren(
    element("p", {}, element("strong", {}, percent(slice.p_meet, 1)), ` chance of meeting ${ms(slice.latency_ms)}, at a cost of ${short(slice.cost)}.`),
    ...slice.caveats.map((caveat) => element("p", { class: "warn" }, caveat)),
    ...displacements(slice),
    table(["Domain", "Block", "Predicted", "Of the target"], [...rows, row("End to end", "", slice.predicted_ms)]),
    slice.exact_search ? "" : element("p", { class: "muted" }, "There were too many chains to rule them all out."),
    ...reasons(slice.explanation),
  );
}

function reasons(explanation) {
  if (!explanation) return [];
  const rows = explanation.alternatives.map((other) => [chainText(other), short(other.cost), percent(other.p_meet, 1), other.detail]);
  const ruledOut = explanation.ruled_out.map(({ blocks, count: all, detail }) => {
    const more = all > BLOCKS_NAMED ? ` and ${count(all - BLOCKS_NAMED)} more` : "";
    return element("p", { class: "muted" }, `Ruled out: ${blocks.slice(0, BLOCKS_NAMED).join(", ")}${more}. ${detail}`);
  });
  return [element("div", { id: "rivals" }, rows.length > 0 && table(["Other chain", "Cost", "Chance", "Why it lost"], rows)), ...ruledOut];
}
