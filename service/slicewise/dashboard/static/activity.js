// The headline figures, slices over time, and the promises at risk.

import { draw, nothing } from "./chart.js";
import { byId, chainText, count, element, link, mbps, ms, percent, table } from "./dom.js";
import { extensions } from "./extensions.js";

export function showFigures(listing, activity) {
  const sum = (name) => (activity?.periods ?? []).reduce((total, period) => total + period[name], 0);
  const [label, met, all, meaning] = sum("promised")
    ? ["In time, as promised", sum("kept"), sum("promised"), "Of all recent samples of slices with a promise"]
    : ["Within target", sum("within_target"), sum("measured"), "Recent samples within their target"];
  const booked = listing.slices_booked ? `; ${count(listing.slices_booked)} more are booked` : "";
  const usual = [
    ["Active slices", count(listing.slices_active), `Of ${count(listing.slices_placed)} placed so far${booked}`],
    ["Refused", count(listing.slices_refused), "Requests with no route, room or promise"],
    [label, all ? percent(met / all, 1) : "–", meaning],
    ["At risk", count(listing.slices_at_risk), "Promises that the reports show to be broken", listing.slices_at_risk ? "bad" : ""],
  ];
  showTiles(extensions.reduce((tiles, added) => added.tiles?.(tiles) ?? tiles, usual));
}

export function showTiles(tiles) {
  const tile = ([name, value, meaning, colour = ""]) =>
    element("div", {}, element("dt", {}, name), element("dd", { class: colour }, value), element("dd", { class: "muted" }, meaning));
  byId("figures").replaceChildren(...tiles.map(tile));
}

export function showActivity(activity) {
  if (!activity) {
    for (const id of ["placed", "delivered"]) nothing(byId(id), "This token covers one domain only.");
    return;
  }
  const { periods, period_s: step } = activity;
  const column = (value) => periods.map((period, i) => [(i - periods.length) * step, ...value(period)]);
  const spanS = periods.length * step;
  const ago = (s) => (s === 0 ? "now" : spanS > 180 ? `${-s / 60} min ago` : `${-s} s ago`);
  const x = { range: [-spanS, 0], ticks: [-spanS, -spanS / 2, 0], format: ago };

  const most = Math.max(...periods.map((period) => period.placed + period.refused));
  draw(byId("placed"), {
    label: `Up to ${most} requests in ${step} seconds`,
    x,
    y: { range: [0, 1.1 * most || 1], whole: true },
    series: [
      { kind: "bars", colour: "accent", name: "placed", step, points: column((p) => [0, p.placed]) },
      { kind: "bars", colour: "bad", name: "refused", step, points: column((p) => [p.placed, p.placed + p.refused]) },
    ],
  });

  const top = Math.max(...periods.flatMap((period) => [period.mean_target_ms, period.mean_delivered_ms]));
  if (!top) return nothing(byId("delivered"), "Shown once a slice has a sample.");
  draw(byId("delivered"), {
    label: "The mean target and the mean delivered latency over time",
    x,
    y: { range: [0, 1.15 * top], format: ms },
    series: [
      { kind: "line", colour: "plain", name: "target", dashed: true, points: column((p) => [p.mean_target_ms]) },
      { kind: "line", colour: "good", name: "delivered", points: column((p) => [p.mean_delivered_ms]) },
    ],
  });
}

export function showAtRisk(total, slices, onSelect) {
  byId("risk-panel").classList.toggle("trouble", total > 0);
  const rows = slices.map((slice) => [
    link(slice.id, onSelect),
    chainText(slice),
    mbps(slice.load_mbps),
    `${ms(slice.latency_ms)} at ${+(100 * slice.reliability).toFixed(4)}%`,
    ms(slice.delivered_ms),
  ]);
  const rest = total - rows.length;
  const note = total ? (rest > 0 ? `${count(rest)} more are not listed.` : "") : "None.";
  byId("at-risk").replaceChildren(
    rows.length ? table(["Slice", "Chain", "Load", "Promise", "Delivered"], rows) : "",
    element("p", { class: "muted" }, note),
  );
}
