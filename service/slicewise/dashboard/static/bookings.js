// What is reserved on one block, from now until its last booking.

import { draw } from "./chart.js";
import { byId, mbps, when } from "./dom.js";

const HOUR_MS = 3_600_000;

export function showBookings(reservations) {
  byId("bookings-figure").hidden = !reservations;
  if (!reservations) return;
  const { steps, capacity_mbps: capacity, exact } = reservations;
  const times = steps.map((step) => Date.parse(step.at));
  const [from, last] = [times[0], times.at(-1)];
  const until = last + (0.08 * (last - from) || HOUR_MS);
  const outline = steps.flatMap(({ reserved_mbps: load }, i) => [[times[i], load], [times[i + 1] ?? until, load]]);
  const peak = Math.max(...steps.map((step) => step.reserved_mbps));
  const series = [
    { kind: "band", colour: "accent", points: outline.map(([time, load]) => [time, 0, load]) },
    { kind: "line", colour: "accent", name: exact ? "reserved" : "the most reserved in each stretch", points: outline },
  ];
  if (capacity) series.push({ kind: "line", colour: "bad", name: "capacity", dashed: true, points: [[from, capacity], [until, capacity]] });
  const shares = byId("bookings").clientWidth < 480 ? [0, 1] : [0, 0.5, 1];
  draw(byId("bookings"), {
    label: `Up to ${mbps(peak)} is reserved before ${when(until)}`,
    x: { range: [from, until], ticks: shares.map((share) => from + share * (until - from)), format: (time) => (time === from ? "now" : until - from < HOUR_MS ? new Date(time).toLocaleTimeString() : when(time)) },
    y: { range: [0, 1.08 * Math.max(peak, capacity) || 1], format: mbps },
    series,
  });
}
