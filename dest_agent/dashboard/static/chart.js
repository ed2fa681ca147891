// A line chart in SVG, with marked events and a read-out under the pointer.

import { valueAxis } from "./axes.js";
import { svg } from "./dom.js";

/**
 * A plot is {xAxis(mostTicks), traces, marks, gap, leastSpan, floor, empty, readout(x)}.
 * A trace is {name, points: [[x, y or null]]}; its line breaks at a null, and between points more than `gap` apart.
 * Marks are {from, to, tone, label}, oldest first.
 */
export class Chart {
  #box;
  #plot = null;
  #pointerX = null;

  constructor(box) {
    this.#box = box;
    const point = (x) => {
      this.#pointerX = x;
      this.#draw();
    };
    for (const name of ["pointermove", "pointerdown"]) box.addEventListener(name, (event) => point(event.offsetX));
    box.addEventListener("pointerleave", () => point(null));
    new ResizeObserver(() => this.#draw()).observe(box);
  }

  show(plot) {
    this.#plot = plot;
    this.#draw();
  }

  #draw() {
    if (!this.#plot || !this.#box.clientWidth) return this.#box.replaceChildren();
    const plot = this.#plot;
    const area = plotArea(this.#box, plot);
    const parts = [
      ...grid(area),
      ...marks(area, plot.marks ?? []),
      ...(area.yAxis ? plot.traces.map((trace) => line(area, trace, plot.gap)) : [message(area, plot.empty)]),
      ...cursor(area, this.#pointerX, plot.readout),
    ];
    this.#box.replaceChildren(svg("svg", {}, ...parts));
  }
}

function plotArea(box, plot) {
  const em = parseFloat(getComputedStyle(box).fontSize);
  const [top, bottom, right] = [1.3 * em, box.clientHeight - 1.6 * em, box.clientWidth - 1.2 * em];
  const values = plot.traces.flatMap((trace) => trace.points.map(([, y]) => y).filter((y) => y !== null));
  const mostTicks = Math.max(5, (bottom - top) / (3 * em));
  const yAxis = values.length ? valueAxis(values, plot.leastSpan, mostTicks, plot.floor) : null;
  const left = em * (0.8 + 0.65 * Math.max(4, ...(yAxis?.ticks ?? []).map((tick) => tick.label.length)));
  const xAxis = plot.xAxis((right - left) / (6 * em));
  const share = (axis, value) => (value - axis.low) / (axis.high - axis.low);
  return {
    ...{ em, top, left, bottom, right, xAxis, yAxis },
    x: (value) => left + (right - left) * Math.min(Math.max(share(xAxis, value), 0), 1),
    y: (value) => bottom - (bottom - top) * share(yAxis, value),
  };
}

function grid({ em, top, left, bottom, right, xAxis, yAxis, x, y }) {
  const rule = (d) => svg("path", { class: "grid", d });
  const rows = (yAxis?.ticks ?? []).flatMap(({ at, label }) => [
    rule(`M${left} ${y(at)}H${right}`),
    svg("text", { x: left - 0.5 * em, y: y(at), "text-anchor": "end" }, label),
  ]);
  const fitting = xAxis.ticks.filter(({ at, label }) => x(at) + 0.31 * em * label.length <= right + 1.2 * em);
  const columns = fitting.flatMap(({ at, label }) => [
    rule(`M${x(at)} ${top}V${bottom}`),
    svg("text", { x: x(at), y: bottom + em, "text-anchor": "middle" }, label),
  ]);
  return [rule(`M${left} ${bottom}H${right}`), ...rows, ...columns];
}

function line({ x, y }, { name, points }, gap) {
  const moves = points.map(([at, value], index) => {
    if (value === null) return "";
    const [atBefore, valueBefore] = points[index - 1] ?? [null, null];
    const joined = valueBefore !== null && at - atBefore <= gap;
    // A run starts with a short stroke, or a point on its own would not show.
    return joined ? `L${x(at)} ${y(value)}` : `M${x(at) - 2} ${y(value)}h2`;
  });
  return svg("path", { class: `trace ${name}`, d: moves.join("") });
}

function marks({ em, top, bottom, right, x }, events) {
  return events.flatMap(({ from, to, tone, label }, index) => {
    const look = { class: "mark", "data-tone": tone };
    const width = Math.max(x(to) - x(from), 0.2 * em);
    const band = svg("rect", { ...look, x: x(from), y: top, width, height: bottom - top });
    const flag = svg("path", { ...look, d: `M${x(from)} ${top}l${-0.35 * em} ${-0.6 * em}h${0.7 * em}z` });
    const room = (index + 1 < events.length ? x(events[index + 1].from) : right + em) - x(from);
    if (room < em * (1 + 0.6 * label.length)) return [band, flag];
    return [band, flag, svg("text", { ...look, x: x(from) + 0.6 * em, y: top - 0.5 * em }, label)];
  });
}

function message({ top, left, bottom, right }, words) {
  return svg("text", { class: "readout", x: (left + right) / 2, y: (top + bottom) / 2, "text-anchor": "middle" }, words);
}

function cursor({ em, top, left, bottom, right, xAxis }, pointerX, readout) {
  if (!readout || pointerX === null || pointerX < left || pointerX > right) return [];
  const at = xAxis.low + ((pointerX - left) / (right - left)) * (xAxis.high - xAxis.low);
  const [anchor, x] = pointerX > (left + right) / 2 ? ["end", pointerX - 0.5 * em] : ["start", pointerX + 0.5 * em];
  const text = (words, row) =>
    svg("text", { class: "readout", x, y: top + (1 + 1.3 * row) * em, "text-anchor": anchor }, words);
  return [svg("path", { class: "cursor", d: `M${pointerX} ${top}V${bottom}` }), ...readout(at).map(text)];
}
