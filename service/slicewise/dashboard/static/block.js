// One block: its learned latency against load, and its particles.

import { draw, nothing } from "./chart.js";
import { meanCurve } from "./curve.js";
import { byId, count, element, keyOf, mbps, ms } from "./dom.js";
import { gather } from "./extensions.js";
import { flagsOf } from "./map.js";

const MOST_PARTICLES = 600;

let lineage = {};

/** Return the particles from the block's latest regeneration, as far as this page has seen. */
function newborn(block, particles) {
  const names = new Set(particles.map(nameOf));
  if (lineage.key !== keyOf(block) || !block.regenerations) lineage = { key: keyOf(block), names, born: new Set() };
  const born = [...names].filter((name) => !lineage.names.has(name));
  if (born.length) Object.assign(lineage, { names, born: new Set(born) });
  return lineage.born;
}

const nameOf = (particle) => `${particle.baseline_ms} ${particle.rise_ms}`;

export function showBlock(block, particles) {
  byId("block-name").textContent = keyOf(block);
  const facts = [`${count(block.reports)} reports`, `${count(block.lost)} lost`, `cost ${block.cost}`];
  if (block.regenerations) facts.push(`regenerated ${count(block.regenerations)}×`);
  byId("block-facts").textContent = facts.join(" · ");
  const notes = flagsOf(block).map(([label, colour, why]) => element("li", { class: colour }, element("strong", {}, label), `: ${why}`));
  byId("block-notes").replaceChildren(...notes);
  showCurve(block);
  showParticles(block, particles.slice(0, MOST_PARTICLES));
}

function showCurve(block) {
  const { estimates } = block;
  if (!estimates.length) return nothing(byId("curve"), "No latency has been reported yet.");
  const extra = gather("curves", block);
  const { x, y, series, column } = meanCurve(estimates, ...extra.map((curve) => curve.points[0][1]));
  const [top, last] = [y.range[1], estimates.at(-1)];
  series.push({ kind: "line", colour: "warn", name: "95th percentile", dashed: true, points: column("p95_ms") }, ...extra);
  if (block.reserved_mbps > 0 && block.reserved_mbps <= last.load_mbps) {
    const points = [[block.reserved_mbps, 0], [block.reserved_mbps, top]];
    series.push({ kind: "line", colour: "plain", name: "reserved now", dashed: true, points });
  }
  draw(byId("curve"), {
    label: `Mean latency from ${ms(estimates[0].mean_ms)} idle to ${ms(last.mean_ms)} at ${mbps(last.load_mbps)}`,
    x,
    y,
    series,
  });
}

function showParticles(block, particles) {
  if (!particles.length) return nothing(byId("particles"), "None until a latency is reported.");
  const heaviest = Math.max(...particles.map((particle) => particle.weight));
  const isEven = particles.every((particle) => particle.weight === heaviest);
  const radius = (weight) => (isEven ? 2.7 : 1.2 + 6 * Math.sqrt(weight / heaviest));
  const range = (name) => {
    const values = particles.map((particle) => particle[name]).sort((a, b) => a - b);
    const [low, high] = [values[0], values[Math.floor(0.97 * (values.length - 1))]];
    const margin = 0.12 * (high - low) + 0.03 * high || 1;
    return [Math.max(low - margin, 0), high + margin];
  };
  const [x, y] = ["baseline_ms", "rise_ms"].map((name) => ({ range: range(name), format: ms }));
  const born = newborn(block, particles);
  draw(byId("particles"), {
    label: `${particles.length} particles of ${keyOf(block)}`,
    x,
    y,
    series: [{
      kind: "dots",
      colour: "accent",
      name: "across: idle latency; up: its rise under load; larger: likelier",
      // The few beyond the axes are held at the edge.
      points: particles.map((p) => [Math.min(p.baseline_ms, x.range[1]), Math.min(p.rise_ms, y.range[1]), radius(p.weight), born.has(nameOf(p)) && "warn"]),
    }, ...(born.size ? [{ kind: "dots", colour: "warn", name: "newly born, in place of unlikely ones that died" }] : [])],
  });
}
