// What only the simulator knows, added to the orchestrator's dashboard.

import { call, path } from "../dashboard/api.js";
import { draw, nothing } from "../dashboard/chart.js";
import { byId, count, element, keyOf, ms, percent, table } from "../dashboard/dom.js";
import { extensions } from "../dashboard/extensions.js";

const CHART_POINTS = 25;

let [truth, trueCurve, score, isPapers, rivals] = [new Map(), [], null, false, []];

const otherNetworks = (network) => [...byId("network").options].map((option) => option.value).filter((name) => name !== network);

// Each is [its button, the truth's field, and the route and label to set it and to undo it].
const faults = [
  [element("button", { id: "degrade" }), "degraded", ["degrade", "Degrade"], ["restore", "Restore"]],
  [element("button", { id: "cut" }), "cut", ["cut", "Cut"], ["repair", "Repair"]],
];
byId("block-facts").after(element("span", { class: "row" }, faults.map(([button]) => button)));

const panel = (title, note, ...content) =>
  element("section", { class: "panel" }, element("div", { class: "title" }, element("h2", {}, title), note), content);
const [rewardChart, truthTable] = [element("div", { id: "reward" }), element("div", { id: "truth" })];
const story = element("p", { id: "story", class: "wide" });
const rewardPanel = panel(
  "Reward, as it learns",
  element("span", { class: "muted" }, "A slice earns most if it is just in time, which leaves faster blocks free, and nothing if it is late."),
  element("figure", {}, element("figcaption", {}, "Share of the oracle's reward, by slices placed"), rewardChart),
);
byId("figures").before(story);
byId("main").append(rewardPanel, panel("The truth", element("span", { class: "muted" }, "Only the simulator sees this."), truthTable));

function tellTheStory(world, network) {
  const faded = world.blocks.filter((block) => block.degraded).map(keyOf);
  const cut = world.blocks.filter((block) => block.cut).map(keyOf);
  const others = otherNetworks(network);
  const text = JSON.stringify([world.about, faded, cut, others]);
  if (story.dataset.told === text) return; // or a click could fall between two buttons
  story.dataset.told = text;
  const buttons = others.map((name) => {
    const button = element("button", {}, `Show ${name}`);
    button.onclick = () => Object.assign(byId("network"), { value: name }).dispatchEvent(new Event("change"));
    return button;
  });
  story.replaceChildren(
    `This network has ${world.about}. Each slice gets one block from each domain. `,
    faded.length ? element("strong", { class: "bad" }, `${faded.join(", ")} has just got slow. `) : "",
    cut.length ? element("strong", { class: "bad" }, `${cut.join(", ")} has just been cut. `) : "",
    ...buttons.flatMap((button) => [button, " "]),
  );
}

/** Each point covers the slices since the one before, so that early mistakes do not linger. */
function showReward() {
  const step = Math.max(Math.ceil(score.history.length / CHART_POINTS), 8);
  const marks = [{ slices: 0, regret: 0, random_regret: 0, oracle_reward: 0 }, ...score.history].filter((_, i) => i % step === 0);
  if (marks.length < 3) return nothing(rewardChart, "Shown after a few more slices that ask for no promise.");
  const share = (lost) => marks.slice(1).map((mark, i) => [mark.slices, 1 - (lost(mark) - lost(marks[i])) / (mark.oracle_reward - marks[i].oracle_reward || 1)]);
  const series = [
    { name: "an oracle that knows every block", colour: "good", dashed: true, points: share(() => 0) },
    { name: "Slicewise", colour: "accent", points: share((mark) => mark.regret) },
    { name: "a random choice", colour: "bad", points: share((mark) => mark.random_regret) },
  ].map((line) => ({ kind: "line", ...line }));
  const lowest = Math.min(0.7, ...series.flatMap((line) => line.points.map(([, y]) => y)));
  draw(rewardChart, {
    label: "The reward of Slicewise and of a random choice, as shares of an oracle's",
    x: { range: [0, score.slices], whole: true },
    y: { range: [Math.floor(10 * lowest) / 10, 1.02], format: (value) => percent(value) },
    series,
  });
}

function rewardTiles() {
  const share = (regret) => (score.oracle_reward ? percent(1 - regret / score.oracle_reward, 1) : "–");
  return [
    ["Slicewise's reward", share(score.regret), "Of what an oracle that knows every block would earn", "accent"],
    ["A random choice's reward", share(score.random_regret), "Of the oracle's, too"],
    ["Regret", score.random_regret ? percent(score.regret / score.random_regret) : "–", "Reward lost so far, as a share of a random choice's regret"],
    ["Slices", count(score.slices), "Each teaches it about the three blocks that it used"],
  ];
}

function slaTile(name, { slas, slas_met: met }, meaning) {
  return [name, slas ? `${count(met)} of ${count(slas)}` : "–", meaning, met >= 0.9 * slas ? "good" : "warn"];
}

function slaTiles() {
  return [
    slaTile("SLAs met", score, "Long-lived slices that were within target 95% of the time"),
    ...rivals.map(([name, other]) => slaTile(`On ${name}`, other, "SLAs met, with the same slices and the same fade")),
    ["Moves", count(score.moves), "Slices taken to another chain, to keep a promise or to save cost"],
  ];
}

extensions.push({
  async refresh(network, selected, redraw) {
    const [route, query] = [path("blocks", selected.domain, selected.block), { network }];
    let world;
    [score, world, trueCurve] = await Promise.all([
      call("regret", { query }),
      call("truth", { query }),
      call(`${route}/curve`, { query: { network, up_to_mbps: selected.estimates.at(-1)?.load_mbps ?? 0 } }).catch(() => []),
    ]);
    truth = new Map(world.blocks.map((block) => [keyOf(block), block]));
    isPapers = world.world !== "linux" && !score.promises_made;
    tellTheStory(world, network);
    // The paper's claims lead: reward, and particles.
    [rewardPanel.style.order, byId("block-panel").style.order] = isPapers ? [-2, -1] : ["", ""];
    story.style.order = byId("figures").style.order = -3;
    rewardPanel.hidden = !isPapers; // the oracle guards no promise, so it is no fair match beside them
    byId("main").hidden = false; // a hidden chart has no width to draw in
    showReward();
    const rows = world.blocks.map((b) => [keyOf(b), percent(b.traffic_share), ms(b.true_mean_ms), ms(b.measured_mean_ms)]);
    const known = (cells) => (world.world === "linux" ? cells.toSpliced(2, 1) : cells);
    truthTable.replaceChildren(table(known(["Block", "Slices", "True mean", "Measured"]), rows.map(known)));
    rivals = world.world !== "linux" ? [] : await Promise.all(
      otherNetworks(network).map(async (name) => [name, await call("regret", { query: { network: name } })]),
    );

    for (const [button, field, set, undo] of faults) {
      const isSet = truth.get(keyOf(selected))?.[field];
      const [action, verb] = isSet ? undo : set;
      button.hidden = isSet === undefined;
      button.textContent = `${verb} this block`;
      button.onclick = () => call(`${route}/${action}`, { method: "POST", query }).then(redraw, redraw);
    }
  },
  tiles: (usual) => (isPapers ? rewardTiles() : [...slaTiles(), ...usual]),
  flags: (block) => [
    truth.get(keyOf(block))?.degraded && ["degraded", "bad", "The simulator has slowed it down."],
    truth.get(keyOf(block))?.cut && ["cut", "bad", "The simulator drops all its packets."],
  ].filter(Boolean),
  curves: () => (trueCurve.length ? [{ kind: "line", colour: "good", name: "true mean", dashed: true, points: trueCurve }] : []),
});
