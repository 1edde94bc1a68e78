// What only the simulator knows, added to the orchestrator's dashboard.

import { call, path } from "../dashboard/api.js";
import { draw, nothing } from "../dashboard/chart.js";
import { byId, count, element, keyOf, ms, percent, table } from "../dashboard/dom.js";
import { extensions } from "../dashboard/extensions.js";

let truth = new Map();
let trueCurve = [];

const toggle = element("button", { id: "degrade" });
byId("block-facts").after(toggle);

const [regretChart, truthTable, summary] = [element("div"), element("div", { id: "truth" }), element("span", { class: "muted" })];
const worldNote = element("p", { class: "muted" });
const panel = (title, note, ...content) =>
  element("section", { class: "panel" }, element("div", { class: "title" }, element("h2", {}, title), note), content);
byId("main").append(
  panel("Simulator: regret", summary, element("figure", {}, element("figcaption", {}, "Reward lost against an oracle, by slices placed"), regretChart)),
  panel("Simulator: the truth", element("span", { class: "muted" }, "The orchestrator cannot see this."), truthTable, worldNote),
);

function showRegret(score) {
  const kept = score.promises_made ? `${count(score.promises_kept)} of ${count(score.promises_made)} promises kept. ` : "";
  const share = score.random_regret ? `${percent(score.regret / score.random_regret)} of a random choice's regret.` : "";
  summary.textContent = kept + share;
  if (!score.history.length) return nothing(regretChart, "No slices yet.");
  const line = (name, colour, value) => ({ kind: "line", name, colour, points: [[0, 0], ...score.history.map((p) => [p.slices, value(p)])] });
  draw(regretChart, {
    label: share,
    x: { range: [0, score.slices], whole: true },
    y: { range: [0, 1.05 * Math.max(score.random_regret, score.regret) || 1] },
    series: [line("random choice", "bad", (p) => p.random_regret), line("Slicewise", "accent", (p) => p.regret), line("oracle", "good", () => 0)],
  });
}

extensions.push({
  async refresh(selected, redraw) {
    const route = path("blocks", selected.domain, selected.block);
    const [score, world, curve] = await Promise.all([
      call("regret"),
      call("truth"),
      call(`${route}/curve`, { query: { up_to_mbps: selected.estimates.at(-1)?.load_mbps ?? 0 } }).catch(() => []),
    ]);
    truth = new Map(world.blocks.map((block) => [keyOf(block), block]));
    trueCurve = curve;
    worldNote.textContent = world.world === "paper" ? "In the paper's world, most targets are out of every chain's reach: judge by regret." : "";
    byId("main").hidden = false; // a hidden chart has no width to draw in
    showRegret(score);
    const rows = world.blocks.map((b) => [keyOf(b), percent(b.traffic_share), ms(b.true_mean_ms), ms(b.measured_mean_ms)]);
    truthTable.replaceChildren(table(["Block", "Traffic", "True mean", "Measured mean"], rows));

    const isDegraded = truth.get(keyOf(selected))?.degraded;
    toggle.hidden = isDegraded === undefined;
    toggle.textContent = isDegraded ? "Restore this block" : "Degrade this block";
    toggle.onclick = () => call(`${route}/${isDegraded ? "restore" : "degrade"}`, { method: "POST" }).then(redraw, redraw);
  },
  flags: (block) => (truth.get(keyOf(block))?.degraded ? [["degraded", "bad", "The simulator has slowed it down."]] : []),
  curves: () => (trueCurve.length ? [{ kind: "line", colour: "good", name: "true mean", dashed: true, points: trueCurve }] : []),
});
