// The headline figures, slices over time, and the promises at risk.

import { draw, nothing } from "./chart.js";
import { byId, chainText, count, element, mbps, ms, percent, table } from "./dom.js";

export function showFigures(listing, activity) {
  const sum = (name) => (activity?.periods ?? []).reduce((total, period) => total + period[name], 0);
  const [label, met, all] = sum("promised")
    ? ["Promises kept, lately", sum("kept"), sum("promised")]
    : ["Within target, lately", sum("within_target"), sum("measured")];
  const figures = [
    ["Active slices", count(listing.slices_active)],
    ...(listing.slices_booked ? [["Booked", count(listing.slices_booked)]] : []),
    ["Placed", count(listing.slices_placed)],
    ["Refused", count(listing.slices_refused)],
    [label, all ? percent(met / all, 1) : "–"],
    ["At risk", count(listing.slices_at_risk), listing.slices_at_risk ? "bad" : ""],
  ];
  showTiles(figures);
}

export function showTiles(figures) {
  byId("figures").replaceChildren(
    ...figures.map(([name, value, colour = ""]) => element("div", {}, element("dt", {}, name), element("dd", { class: colour }, value))),
  );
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

export function showAtRisk(total, slices) {
  const rows = slices.map((slice) => [
    slice.id,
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
