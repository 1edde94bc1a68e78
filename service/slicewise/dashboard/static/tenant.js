// What a tenant sees: its own slices and their SLAs, and nothing of the network.

import { showTiles } from "./activity.js";
import { count, mbps } from "./dom.js";

/** Of the slices that are listed. */
export function showTenantFigures({ slices }) {
  const live = slices.filter((slice) => !slice.ended_at);
  const judged = slices.filter((slice) => slice.sla.met !== null);
  const atRisk = slices.filter((slice) => slice.at_risk).length;
  showTiles([
    ["Slices listed", count(slices.length)],
    ["Their load", mbps(live.reduce((sum, slice) => sum + slice.load_mbps, 0))],
    ["SLAs met", judged.length ? `${judged.filter((slice) => slice.sla.met).length} of ${judged.length}` : "–"],
    ["At risk", count(atRisk), atRisk ? "bad" : ""],
  ]);
}
