// The list of slices, and one slice's account and moves.

import { bar, byId, chainsOf, chainText, count, duration, element, keyOf, labelsText, link, mbps, ms, percent, table, when } from "./dom.js";

const LISTED = 50;
const MOST_PAGES = 10;
const REASONS = {
  outage: "off a block that was down",
  maintenance: "off a block that was closed for maintenance",
  returned: "back to the chain that it was forced off",
  at_risk: "to keep its promise",
  setup_failed: "off a block that failed to set it up",
  cheaper: "to a cheaper route",
  protected: "to get its second chain back",
  preempted: "to make room for a more important slice",
  requested: "on request",
  changed: "to fit its new terms",
};

const PROTECTION = { always: " Always protected.", on_demand: " Protected on demand." };

const promised = (slice) => (slice.reliability ? `${+(100 * slice.reliability).toFixed(4)}%` : "–");
const delivered = ({ sla }) => 1 - sla.misses / sla.samples;

export const whyMoved = ({ reason, cause }) => (REASONS[reason] ?? reason) + (cause?.length ? ` (${cause.map(keyOf).join(", ")})` : "");

/** Return the first slices that match the search. A page may be short, so read a few pages. */
export async function findSlices(read) {
  const query = { limit: LISTED, ...JSON.parse(byId("slice-filter").value) };
  if (byId("slice-search").value) query.search = byId("slice-search").value;
  const found = { slices: [], next: 0 };
  for (let pages = 0; pages < MOST_PAGES && found.next !== null && found.slices.length < LISTED; pages++) {
    const page = await read("slices", { ...query, after: found.next });
    found.slices.push(...page.slices);
    found.next = page.next;
  }
  return found;
}

export function showSlices({ slices, next }, selected, onSelect) {
  const focused = byId("slices").contains(document.activeElement) && document.activeElement.textContent;
  const buttons = slices.map((slice) => {
    const button = link(slice.id, onSelect);
    button.setAttribute("aria-pressed", slice.id === selected?.id);
    return button;
  });
  const rows = slices.map((slice, row) => [
    buttons[row],
    slice.chain.length ? chainText(slice) : `${mbps(slice.load_mbps)} within ${ms(slice.latency_ms)}`,
    promised(slice),
    slice.sla.samples ? percent(delivered(slice), 1) : "–",
    element("span", {}, flagsOf(slice)),
  ]);
  const note = next === null ? (rows.length ? "" : "No slice matches.") : "There are more: type part of an id.";
  byId("slices").replaceChildren(
    rows.length ? table(["Slice", slices[0].chain.length ? "Chain" : "Terms", "Promised", "In time", ""], rows) : "",
    element("p", { class: "muted" }, note),
  );
  buttons.find((button) => button.textContent === focused)?.focus({ preventScroll: true });
  byId("slice").replaceChildren(...(selected ? describe(selected) : [element("p", { class: "nothing" }, "Pick a slice to see its account.")]));
}

function flagsOf(slice) {
  return [
    slice.state !== "active" && (slice.preempted ? ["preempted", "warn"] : [slice.state, "plain"]),
    slice.backup_chain.length > 0 && ["two chains", "good"],
    slice.down && ["down", "bad"],
    slice.at_risk && !slice.down && ["at risk", "bad"],
    slice.sla.met === false && ["SLA missed", "warn"],
    slice.moves > 0 && [`moved ${count(slice.moves)}×`, "other"],
  ].filter(Boolean).map(([label, colour]) => element("span", { class: `flag ${colour}` }, label));
}

function describe(slice) {
  const promise = slice.reliability ? `, ${promised(slice)} of the time` : ", with no promise";
  const terms = `${mbps(slice.load_mbps)} within ${ms(slice.latency_ms)}${promise}. ${slice.movable ? "Movable" : "Not movable"}.`;
  const standing = `${PROTECTION[slice.protection] ?? ""} Priority ${slice.priority}${slice.preemptible ? ", preemptible" : ""}.`;
  const isOwn = !slice.chain.length; // a tenant sees no blocks and no cost
  const owner = slice.tenant ? ` Tenant ${slice.tenant} knows it as ${slice.own_id}.` : "";
  const now = slice.p_meet_now === null ? "" : `${percent(slice.p_meet_now, 1)} now, `;
  const hops = (chain) => chain.map((hop) => [
    element("span", { class: slice.at_risk_blocks.includes(keyOf(hop)) ? "bad" : "" }, keyOf(hop), slice.shared_blocks.includes(keyOf(hop)) && " (shared)"),
    ...[hop.predicted_ms, hop.predicted_now_ms, hop.reported_ms].map(ms),
  ]);
  const chains = chainsOf(slice).map((chain, number) => table([number ? "Backup chain" : "Chain", "Predicted", "Now", "Reported"], hops(chain)));
  return [
    element("h3", {}, slice.id, " ", flagsOf(slice)),
    element("p", {}, terms, standing, !isOwn && ` Cost ${slice.cost}.${owner}`),
    element("p", {}, [slice.where && `At ${labelsText(slice.where)}.`, slice.starts_at && `From ${when(slice.starts_at)}.`, slice.expires_at && `Until ${when(slice.expires_at)}.`].filter(Boolean).join(" ")),
    ...setUp(slice),
    ...account(slice),
    element("p", {}, `Chance of meeting the target: ${now}${percent(slice.p_meet, 1)} when it was last placed, changed or moved.`),
    ...slice.caveats.map((caveat) => element("p", { class: "warn" }, caveat)),
    slice.at_risk_blocks.length ? element("p", { class: "bad" }, `Put at risk by ${slice.at_risk_blocks.join(", ")}.`) : "",
    ...displacements(slice),
    ...(isOwn ? [] : [...chains, moves(slice)]),
  ];
}

/** Return paragraphs on the slices that this slice pre-empted, and on any that pre-empted it. */
export function displacements(slice) {
  const verb = slice.state === "dry_run" ? "Would be " : "";
  const lines = ["moved", "released"].map((outcome) => {
    const ids = slice.displaced.filter((victim) => victim.outcome === outcome).map((victim) => victim.id);
    const text = `${verb}${outcome} to make room for it: ${ids.join(", ")}.`;
    return ids.length > 0 && text[0].toUpperCase() + text.slice(1);
  });
  const cause = slice.displaced_by ?? "a more important slice";
  if (slice.preempted || slice.displaced_by) lines.push(`It was ${slice.preempted ? "released" : "moved"} to make room for ${cause}.`);
  return lines.filter(Boolean).map((line) => element("p", { class: "warn" }, line));
}

/** Return paragraphs on the packets that the slice matches, and on each domain's answer to it. */
function setUp(slice) {
  const selectors = (slice.match ?? []).map((selector) => Object.entries(selector).map(([name, value]) => `${name} ${[value].flat().join("-")}`).join(", "));
  const answers = Object.entries(slice.setup).map(([domain, answer]) => {
    const isCurrent = answer.revision === slice.revision;
    const text = `Set-up in ${domain}: ${answer.state}${isCurrent ? "" : ` at revision ${answer.revision}`}. ${answer.detail ?? ""}`;
    return element("p", { class: isCurrent && answer.state === "failed" ? "bad" : "muted" }, text);
  });
  return [selectors.length ? element("p", {}, `It matches: ${selectors.join("; ")}.`) : "", ...answers];
}

function account(slice) {
  const { samples, misses, met, outage_s: outageS } = slice.sla;
  const outage = outageS ? element("p", { class: "bad" }, `Time with no working chain: ${duration(outageS)}.`) : "";
  if (!samples) return [outage, element("p", { class: "muted" }, "No sample yet: that takes an end-to-end report, or one from every domain.")];
  const colour = { true: "good", false: "bad", null: "plain" }[met];
  const verdict = { true: "SLA met. ", false: "SLA not met. ", null: "" }[met];
  const text = `${count(samples - misses)} of ${count(samples)} samples were within target (${percent(delivered(slice), 1)}).`;
  return [element("p", {}, element("strong", { class: colour }, verdict), text), bar(delivered(slice), colour), outage];
}

function moves(slice) {
  const rows = slice.recent_moves.map((move) => [
    new Date(move.at).toLocaleTimeString(),
    chainText({ chain: move.previous_chain, backup_chain: move.previous_backup_chain }),
    whyMoved(move),
  ]);
  return rows.length ? table(["Moved at", "From", "Why"], rows.reverse()) : element("p", { class: "muted" }, "It has not moved.");
}
