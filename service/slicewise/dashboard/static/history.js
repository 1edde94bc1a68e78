// One slice's latency and error budget over time, with a mark at each move.

import { draw } from "./chart.js";
import { byId, count, ms } from "./dom.js";

const A_DAY_MS = 86400000;

export function showHistory(slice, history) {
  const points = history?.points ?? [];
  byId("history").hidden = !points.length;
  if (!points.length) return;
  const times = points.map((point) => Date.parse(point.at));
  const range = [Math.min(times[0], times.at(-1) - 10000), times.at(-1)];
  const format = (time) => (range[1] - range[0] > A_DAY_MS ? new Date(time).toLocaleDateString() : new Date(time).toLocaleTimeString());
  const x = { range, format, ticks: [range[0] + 0.15 * (range[1] - range[0]), range[1]] };
  const column = (read) => points.map((point, i) => [times[i], read(point)]);
  const level = (value) => range.map((time) => [time, value]);
  const moves = (low, high) =>
    slice.recent_moves.map((move) => Date.parse(move.at)).filter((time) => time >= range[0]).map((time, i) => ({
      kind: "line", colour: "other", dashed: true, name: i ? "" : "moved", points: [low, high].map((y) => [Math.min(time, range[1]), y]),
    }));

  const top = 1.15 * Math.max(slice.latency_ms, ...points.map((point) => Math.max(point.mean_ms ?? 0, Math.min(point.highest_ms ?? 0, 3 * slice.latency_ms))));
  draw(byId("latency"), {
    label: `Latency over time, against a target of ${ms(slice.latency_ms)}`,
    x,
    y: { range: [0, top], format: ms },
    series: [
      { kind: "line", colour: "warn", name: "highest", points: column((point) => point.highest_ms) },
      { kind: "line", colour: "accent", name: "mean", points: column((point) => point.mean_ms) },
      { kind: "line", colour: "plain", name: "target", dashed: true, points: level(slice.latency_ms) },
      ...moves(0, top),
    ],
  });

  byId("budget").parentElement.hidden = !slice.reliability;
  if (!slice.reliability) return;
  const budget = column((point) => (1 - slice.reliability) * point.samples - point.misses);
  const [low, high] = [Math.min(0, ...budget.map(([, left]) => left)), Math.max(1, ...budget.map(([, left]) => left))];
  draw(byId("budget"), {
    label: `It can afford ${count(budget.at(-1)[1])} more misses`,
    x,
    y: { range: [low, high] },
    series: [
      { kind: "line", colour: "good", name: "misses to spare", points: budget },
      { kind: "line", colour: "bad", name: "below this, the SLA is missed", dashed: true, points: level(0) },
      ...moves(low, high),
    ],
  });
}
