// What a tenant sees: its own slices and their SLAs, and nothing of the network.

import { showTiles } from "./activity.js";
import { count, mbps } from "./dom.js";

/** Show a tenant's headline figures, which cover only the slices that are listed. */
export function showTenantFigures({ slices }) {
  const live = slices.filter((slice) => !slice.ended_at);
  const judged = slices.filter((slice) => slice.sla.met !== null);
  const atRisk = slices.filter((slice) => slice.at_risk).length;
  showTiles([
    ["Slices listed", count(slices.length), "Those that match the filter below"],
    ["Their load", mbps(live.reduce((sum, slice) => sum + slice.load_mbps, 0)), "Of those that have not ended"],
    ["SLAs met", judged.length ? `${judged.filter((slice) => slice.sla.met).length} of ${judged.length}` : "–", "Of those with a promise and a sample"],
    ["At risk", count(atRisk), "Promises that the reports show to be broken", atRisk ? "bad" : ""],
  ]);
}
