// The form that tries a request as a dry run.

import { call, path } from "./api.js";
import { bar, byId, element, ms, percent, short, table } from "./dom.js";

export function setUpTrial(currentNetwork) {
  byId("try").addEventListener("submit", async (event) => {
    event.preventDefault();
    const { load_mbps, latency_ms, reliability } = Object.fromEntries(new FormData(event.target));
    const body = { load_mbps: +load_mbps, latency_ms: +latency_ms };
    if (reliability) body.reliability = +(reliability / 100).toPrecision(12);
    try {
      const route = path("networks", currentNetwork(), "slices");
      showChain(await call(route, { method: "POST", query: { dry_run: true }, body }));
    } catch (error) {
      const heading = error.status === 409 ? "Refused. " : "";
      byId("answer").replaceChildren(element("p", { class: "bad" }, element("strong", {}, heading), error.message));
    }
  });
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
  const rows = slice.chain.map((hop) => row(hop.domain, hop.block, hop.predicted_ms));
  byId("answer").replaceChildren(
    element("p", {}, element("strong", {}, percent(slice.p_meet, 1)), ` chance of meeting ${ms(slice.latency_ms)}, at a cost of ${short(slice.cost)}.`),
    ...slice.caveats.map((caveat) => element("p", { class: "warn" }, caveat)),
    table(["Domain", "Block", "Predicted", "Of the target"], [...rows, row("End to end", "", slice.predicted_ms)]),
  );
}
