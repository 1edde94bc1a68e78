// The event log: what has lately happened to slices and blocks, the newest first.

import { byId, chainText, element, keyOf, link, table } from "./dom.js";
import { whyMoved } from "./slices.js";

const KEPT = 100;
const ROUTINE = ["placed", "changed", "released", "expired"];
const COLOURS = { block_down: "bad", at_risk: "bad", block_up: "good", recovered: "good", moved: "other" };

const isRoutine = (event) => ROUTINE.includes(event.type) && !event.reason;

/** Add events to the log. Trouble has a second list, so routine events cannot push it out. */
export function noteEvents(view, events) {
  view.log = [...(view.log ?? []), ...events].slice(-KEPT);
  view.troubleLog = [...(view.troubleLog ?? []), ...events.filter((event) => !isRoutine(event))].slice(-KEPT);
}

export function showLog(view, onSlice, onBlock) {
  const events = (byId("log-all").checked ? view.log : view.troubleLog) ?? [];
  const shown = `${view.network} ${events.length} ${events[0]?.cursor} ${events.at(-1)?.cursor}`;
  if (byId("log").dataset.shown === shown) return;
  byId("log").dataset.shown = shown;
  const rows = events.toReversed().map((event) => [
    new Date(event.at).toLocaleTimeString(),
    event.slice ? link(event.slice.id, onSlice) : link(keyOf(event), onBlock),
    element("span", {}, element("strong", { class: COLOURS[event.type] ?? "" }, event.type.replace("_", " ")), " ", details(event)),
  ]);
  byId("log").replaceChildren(rows.length ? table(["Time", "Slice or block", "Event"], rows) : element("p", { class: "muted" }, "Nothing of this kind among the latest events."));
}

function details(event) {
  if (!event.slice) return event.reason === "declared" ? "as declared" : "by its reports";
  if (event.type === "moved") return `to ${chainText(event.slice)}, ${whyMoved(event)}`;
  return event.reason === "preempted" ? "to make room for a more important slice" : `on ${chainText(event.slice)}`;
}
