// What an operator can do to a slice or a block. Each action is previewed in dialog.js first.

import { call, path } from "./api.js";
import { confirmAction } from "./dialog.js";
import { byId, chainText, count, element, keyOf, mbps, ms, percent } from "./dom.js";
import { displacements } from "./slices.js";

const NAMED = 8;
const DRAIN_TIMEOUT_MS = 120000;
const FATES = { moved: "Would move", stranded: "Would have nowhere to go", released: "Would be released to make room" };

const paragraph = (text, colour = "") => element("p", { class: colour }, text);
const field = (label, name, value, attributes = { type: "number", min: 0, step: "any" }) =>
  element("label", {}, label, element("input", { name, value: value ?? "", ...attributes }));

/** Show a button for each action. Unchanged buttons are kept, so a refresh cannot lose a click. */
function offer(holder, actions, onDone) {
  const offered = Object.entries(actions).filter(([, action]) => action);
  if (holder.textContent !== offered.map(([name]) => name).join("")) {
    holder.replaceChildren(...offered.map(([name]) => element("button", {}, name)));
  }
  offered.forEach(([, action], i) => (holder.children[i].onclick = () => confirmAction({ ...action(), onDone })));
}

function prospects(slice) {
  const chain = slice.chain.length ? `It would be on ${chainText(slice)}, with` : "It would have";
  return [
    paragraph(`${chain} a ${percent(slice.p_meet, 1)} chance of meeting ${ms(slice.latency_ms)}.`),
    ...slice.caveats.map((caveat) => paragraph(caveat, "warn")),
    ...displacements(slice),
  ];
}

export function offerPlacing(holder, network, body, onDone) {
  // With an id of its own, a request that is confirmed again after a timeout places one slice.
  const id = `slice-${crypto.getRandomValues(new Uint32Array(1))[0].toString(16)}`;
  const send = (values, query) => call(path("networks", network, "slices"), { method: "POST", query, body: { ...body, id: values.id } });
  offer(holder, {
    "Place this slice…": () => ({
      title: `Place a slice of ${mbps(body.load_mbps)}`,
      fields: [field("Id", "id", id, { required: "", maxlength: 128 })],
      preview: async (values) => prospects(await send(values, { dry_run: true })),
      act: (values) => send(values, {}),
    }),
  }, onDone);
}

export function offerForSlice(view, slice, onDone) {
  if (!slice || slice.ended_at) return offer(byId("slice-actions"), {}, onDone);
  const route = path("networks", view.network, "slices", slice.id);
  // If the slice changes after the preview, the action fails rather than doing something else.
  const headers = { "If-Match": `"${slice.revision}"` };
  const change = ({ load_mbps, latency_ms, reliability }, query) => {
    const body = { load_mbps: +load_mbps, latency_ms: +latency_ms, reliability: reliability ? +(reliability / 100).toPrecision(12) : null };
    return call(route, { method: "PATCH", headers, query, body });
  };
  const move = (query) => call(`${route}/move`, { method: "POST", headers, query });
  let previewed;
  offer(byId("slice-actions"), {
    "Change…": () => ({
      title: `Change ${slice.id}`,
      fields: [
        field("Load, Mbps", "load_mbps", slice.load_mbps, { type: "number", min: 0, step: "any", required: "" }),
        field("Target, ms", "latency_ms", slice.latency_ms),
        field("Reliability, %", "reliability", slice.reliability && +(100 * slice.reliability).toPrecision(12)),
      ],
      preview: async (values) => prospects(await change(values, { dry_run: true })),
      act: (values) => change(values, {}),
    }),
    "Move…": !view.isTenant && (() => ({
      title: `Move ${slice.id}`,
      fields: [field("To these blocks", "to", "", { placeholder: "the best other chain" })],
      preview: async ({ to }) => prospects((previewed = await move({ dry_run: true, ...(to && { to }) }))),
      // A learner draws at random, so name the previewed blocks or it might choose others.
      act: () => move({ to: [...previewed.chain, ...previewed.backup_chain].map(keyOf).join(",") }),
    })),
    "Release…": () => ({
      title: `Release ${slice.id}`,
      preview: () => [paragraph(`It would end now, and give up ${mbps(slice.load_mbps)}. This cannot be undone.`, "warn")],
      act: () => call(route, { method: "DELETE", headers }),
    }),
  }, onDone);
}

export function offerForBlock(view, block, onDone) {
  const post = (verb, query) =>
    call(path("networks", view.network, "blocks", block.domain, block.block, verb), { method: "POST", query, timeoutMs: DRAIN_TIMEOUT_MS });
  offer(byId("block-actions"), {
    "Drain…": (block.enabled || block.active_slices > 0) && (() => ({
      title: `Drain ${keyOf(block)}`,
      preview: async () => [paragraph("It would get no new slices."), ...fates(await post("drain", { dry_run: true }))],
      act: () => post("drain"),
    })),
    "Undrain…": !block.enabled && (() => ({
      title: `Undrain ${keyOf(block)}`,
      preview: () => [paragraph("It would take new slices again. The movable slices that left it would return.")],
      act: () => post("undrain"),
    })),
    "Mark as repaired…": (block.down || block.outage_risk > 0) && (() => ({
      title: `Mark ${keyOf(block)} as repaired`,
      preview: () => [paragraph("It would count as up, and its past outages would be forgotten. The slices that left it would return.")],
      act: () => post("up", { forget: true }),
    })),
  }, onDone);
}

function fates(consequences) {
  return Object.entries(FATES).filter(([name]) => name === "moved" || consequences[name].length).map(([name, words]) => {
    const ids = consequences[name].map((slice) => slice.id);
    const named = ids.slice(0, NAMED).join(", ") + (ids.length > NAMED ? ", …" : "");
    return paragraph(`${words}: ${count(ids.length)}${named && ` (${named})`}.`, name === "moved" ? "" : "bad");
  });
}
