// A block's mean latency against load, with its interval, ready to be drawn large or small.

import { mbps, ms } from "./dom.js";

export function meanCurve(estimates, ...alsoShownMs) {
  const column = (...names) => estimates.map((estimate) => [estimate.load_mbps, ...names.map((name) => estimate[name])]);
  // The interval can be huge at unmeasured loads, so the first part of the curve sets the scale.
  const early = estimates[Math.floor(estimates.length * 0.4)];
  const topMs = 1.5 * Math.max(early.p95_ms ?? early.high_ms, ...alsoShownMs) || 1;
  return {
    x: { range: [0, estimates.at(-1).load_mbps], format: mbps },
    y: { range: [0, topMs], format: ms },
    series: [
      { kind: "band", colour: "accent", name: "90% interval", points: column("low_ms", "high_ms") },
      { kind: "line", colour: "accent", name: "mean", points: column("mean_ms") },
    ],
    column,
  };
}
