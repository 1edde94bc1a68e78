// Small SVG charts. A series has a `kind` (line, band, bars or dots), a colour, and points:
// [x, y] for a line, [x, low, high] for a band or a bar, and [x, y, radius, own colour] for a dot.

import { element, setAttributes, short } from "./dom.js";

const HEIGHT = 190;
const MARGIN = { top: 10, right: 10, bottom: 22, left: 58 };
const KEYS = { line: "━", band: "▒", bars: "■", dots: "●" };

export function nothing(holder, text) {
  holder.replaceChildren(element("p", { class: "nothing" }, text));
}

/** Draw a chart in `holder`. `x` and `y` each hold a `range`, a `format` and optional `ticks`. */
export function draw(holder, { label, x, y, series }) {
  const width = Math.max(holder.clientWidth, 200);
  const toX = scale(x.range, MARGIN.left, width - MARGIN.right);
  const toY = scale(y.range, HEIGHT - MARGIN.bottom, MARGIN.top);
  if (!holder.querySelector("svg")) {
    const layers = [element("g"), element("svg"), element("g")];
    holder.replaceChildren(element("svg", { class: "chart", role: "img" }, layers), element("p", { class: "legend" }));
  }
  const [svg, legend] = holder.children;
  const [axes, shapes, dots] = svg.children;
  setAttributes(svg, { viewBox: `0 0 ${width} ${HEIGHT}`, "aria-label": label });
  // An inner viewport cuts off the lines that leave the chart.
  const plot = { x: 0, y: MARGIN.top - 2, width, height: HEIGHT - MARGIN.bottom - MARGIN.top + 4 };
  setAttributes(shapes, { ...plot, viewBox: Object.values(plot).join(" ") });

  axes.replaceChildren(
    ...ticks(y, 4).flatMap((value) => [
      element("line", { class: "grid", x1: MARGIN.left, x2: width - MARGIN.right, y1: toY(value), y2: toY(value) }),
      element("text", { x: MARGIN.left - 6, y: toY(value) + 4, "text-anchor": "end" }, (y.format ?? short)(value)),
    ]),
    ...ticks(x, width / 110).map((value) => {
      const anchor = toX(value) > width - 35 ? "end" : "middle";
      return element("text", { x: toX(value), y: HEIGHT - 6, "text-anchor": anchor }, (x.format ?? short)(value));
    }),
  );
  shapes.replaceChildren(...series.filter((s) => s.kind !== "dots").map((s) => shape(s, toX, toY)));
  moveDots(dots, series.find((s) => s.kind === "dots"), toX, toY);
  legend.replaceChildren(
    ...series.filter((s) => s.name).map((s) => element("span", { class: s.colour }, `${s.dashed ? "┅" : KEYS[s.kind]} ${s.name}`)),
  );
}

/** Return a chart with no axes, small enough to stand in a line of text. */
export function sparkline({ x, y, series }) {
  const shapes = series.map((s) => shape(s, scale(x.range, 0, 54), scale(y.range, 18, 0)));
  return element("svg", { class: "chart spark", viewBox: "0 0 54 18", "aria-hidden": true }, shapes);
}

function scale([low, high], from, to) {
  return (value) => from + (to - from) * Math.min((value - low) / (high - low || 1), 100);
}

function ticks({ range: [low, high], ticks: own, whole }, most) {
  if (own) return own;
  const rough = (high - low || 1) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(power * [1, 2, 5, 10].find((factor) => factor * power >= rough), whole ? 1 : 0);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step + 0);
}

function shape({ kind, colour, points, dashed, step }, toX, toY) {
  const at = (x, y) => `${toX(x).toFixed(1)},${toY(y).toFixed(1)}`;
  if (kind === "band") {
    const outline = [...points.map(([x, low]) => at(x, low)), ...points.map(([x, , high]) => at(x, high)).reverse()];
    return element("path", { class: `band ${colour}`, d: `M${outline.join("L")}Z` });
  }
  if (kind === "bars") {
    const box = ([x, low, high]) => `M${at(x, low)}L${at(x, high)}L${at(x + 0.8 * step, high)}L${at(x + 0.8 * step, low)}Z`;
    return element("path", { class: `fill ${colour}`, d: points.map(box).join("") });
  }
  // A missing value breaks the line. A lone point gets a short stroke.
  const isGap = (i) => (points[i]?.[1] ?? null) === null;
  const strokes = points.map(([x, y], i) => {
    if (isGap(i)) return "";
    return isGap(i - 1) ? `M${at(x, y)}${isGap(i + 1) ? "m-7,0h14" : ""}` : `L${at(x, y)}`;
  });
  return element("path", { class: `line ${colour}${dashed ? " dashed" : ""}`, d: strokes.join("") });
}

/** Move the existing circles to the series' points, so that the eye can follow them. */
function moveDots(layer, series, toX, toY) {
  const points = series?.points ?? [];
  layer.setAttribute("class", series?.colour ?? "");
  while (layer.children.length > points.length) layer.lastChild.remove();
  points.forEach(([x, y, radius, colour], i) => {
    const circle = layer.children[i] ?? layer.appendChild(element("circle"));
    setAttributes(circle, { cx: toX(x).toFixed(1), cy: toY(y).toFixed(1), r: radius.toFixed(1), class: colour || "" });
  });
}
