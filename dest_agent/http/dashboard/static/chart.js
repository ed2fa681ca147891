// A line chart in SVG, with marked events and a read-out under the pointer.

import { svg } from "./dom.js";
import { day, minute, number, second } from "./words.js";

/**
 * A plot is {xAxis(mostTicks), traces, marks, labelled, limits, gap, stepped, leastSpan, floor, ceiling, empty,
 * readout(x)}.
 * A trace is {name, points: [[x, y or null]]}; its line breaks at a null, and between points more than `gap` apart.
 * Marks are {from, to, tone, label}, oldest first: bands, which are named if the plot is `labelled`.
 * Limits are {at, label}: levels that are drawn, and kept in view.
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
      ...plot.marks.map((one) => band(area, one)),
      ...(plot.labelled ? [...plot.marks.map((one) => pin(area, one)), ...markLabels(area, plot.marks)] : []),
      ...(area.yAxis ? (plot.limits ?? []).flatMap((one) => limit(area, one)) : []),
      ...(area.yAxis ? plot.traces.map((trace) => line(area, trace, plot)) : [message(area, plot.empty)]),
      ...cursor(area, this.#pointerX, plot.readout),
    ];
    this.#box.replaceChildren(svg("svg", {}, ...parts));
  }
}

function plotArea(box, plot) {
  const em = parseFloat(getComputedStyle(box).fontSize);
  const top = (plot.labelled ? 1.3 : 0.5) * em;
  const [bottom, right] = [box.clientHeight - 1.6 * em, box.clientWidth - 1.2 * em];
  const values = plot.traces.flatMap((trace) => trace.points.map(([, y]) => y).filter((y) => y !== null));
  const mostTicks = Math.max(5, (bottom - top) / (3 * em));
  const limits = (plot.limits ?? []).map(({ at }) => at);
  const yAxis = values.length ? valueAxis([...values, ...limits], mostTicks, plot) : null;
  const left = em * (0.8 + 0.65 * Math.max(4, ...(yAxis?.ticks ?? []).map((tick) => tick.label.length)));
  const xAxis = plot.xAxis((right - left) / (6 * em));
  const share = (axis, value) => Math.min(Math.max((value - axis.low) / (axis.high - axis.low), 0), 1);
  return {
    ...{ em, top, left, bottom, right, xAxis, yAxis },
    x: (value) => left + (right - left) * share(xAxis, value),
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

function line({ x, y }, { name, points }, { gap, stepped }) {
  const moves = points.map(([at, value], index) => {
    if (value === null) return "";
    const [atBefore, valueBefore] = points[index - 1] ?? [null, null];
    // A run starts with a short stroke, or a point on its own would not show.
    if (valueBefore === null || at - atBefore > gap) return `M${x(at) - 2} ${y(value)}h2`;
    return `${stepped ? `L${x(at)} ${y(valueBefore)}` : ""}L${x(at)} ${y(value)}`;
  });
  return svg("path", { class: `trace ${name}`, d: moves.join("") });
}

function limit({ em, left, right, y }, { at, label }) {
  const inward = at > 0 ? 0.8 * em : -0.7 * em;
  return [
    svg("path", { class: "limit", d: `M${left} ${y(at)}H${right}` }),
    svg("text", { class: "limit", x: left + 0.4 * em, y: y(at) + inward }, label),
  ];
}

function band({ em, top, bottom, x }, { from, to, tone }) {
  const place = { x: x(from), y: top, width: Math.max(x(to) - x(from), 0.2 * em), height: bottom - top };
  return svg("rect", { class: "mark", "data-tone": tone, ...place });
}

function pin({ em, top, x }, { from, tone }) {
  const d = `M${x(from)} ${top}l${-0.35 * em} ${-0.6 * em}h${0.7 * em}z`;
  return svg("path", { class: "mark", "data-tone": tone, d });
}

/** Marks that stand close together share one label: after the last of them, or else before the first. */
function markLabels({ em, top, left, right, x }, marks) {
  const labels = [];
  let [group, taken] = [[], left];
  marks.forEach((last, index) => {
    group.push(last);
    const next = marks[index + 1];
    const [start, end] = [x(group[0].from), x(last.from)];
    const [before, after] = [start - taken, (next ? x(next.from) : right + em) - end];
    const names = [...new Set(group.map(({ label }) => label))].join(", ");
    const width = (words) => em * (1 + 0.6 * words.length);
    const fits = (words) => width(words) <= Math.max(before, after);
    const words = [names, group.length > 1 ? `${group.length} events` : names].find(fits);
    if (next && (after < 4 * em || !words)) return;
    const follows = words && width(words) <= after;
    const place = follows ? { x: end + 0.6 * em } : { x: start - 0.6 * em, "text-anchor": "end" };
    const tone = group.some((member) => member.tone === "bad") ? "bad" : last.tone;
    if (words) labels.push(svg("text", { class: "mark", "data-tone": tone, y: top - 0.5 * em, ...place }, words));
    [group, taken] = [[], end + (follows ? width(words) : 0)];
  });
  return labels;
}

function message({ top, left, bottom, right }, words) {
  const centre = { x: (left + right) / 2, y: (top + bottom) / 2, "text-anchor": "middle" };
  return svg("text", { class: "readout", ...centre }, words);
}

function cursor({ em, top, left, bottom, right, xAxis }, pointerX, readout) {
  if (!readout || pointerX === null || pointerX < left || pointerX > right) return [];
  const at = xAxis.low + ((pointerX - left) / (right - left)) * (xAxis.high - xAxis.low);
  const [anchor, x] = pointerX > (left + right) / 2 ? ["end", pointerX - 0.5 * em] : ["start", pointerX + 0.5 * em];
  const text = (words, row) =>
    svg("text", { class: "readout", x, y: top + (1 + 1.3 * row) * em, "text-anchor": anchor }, words);
  return [svg("path", { class: "cursor", d: `M${pointerX} ${top}V${bottom}` }), ...readout(at).map(text)];
}

// An axis is {low, high, ticks: [{at, label}]}, with round numbers or round times.
const DAY_S = 86400;
const TIME_STEPS_S = [10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY_STEPS = [1, 2, 5, 10, 15];

function multiples(step, low, high, origin = 0) {
  const first = Math.ceil((low - origin) / step - 1e-6);
  const count = Math.floor((high - origin) / step + 1e-6) - first + 1;
  return Array.from({ length: count }, (_, at) => origin + (first + at) * step);
}

/** An axis that holds `values` and spans `leastSpan` or more, so that noise does not look like a fault. */
function valueAxis(values, mostTicks, { leastSpan, floor = -Infinity, ceiling = Infinity }) {
  const [least, most] = [Math.min(...values), Math.min(Math.max(...values), ceiling)];
  const span = Math.max(1.2 * (most - least), leastSpan);
  const low = Math.max((least + most - span) / 2, floor);
  const decade = 10 ** Math.floor(Math.log10(span / mostTicks));
  const step = [1, 2, 5, 10].map((digit) => digit * decade).find((size) => span / size <= mostTicks);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-6));
  const ticks = multiples(step, low, low + span).map((at) => ({ at, label: number(at, decimals) }));
  return { low, high: low + span, ticks };
}

/** An axis of Unix seconds, with ticks on round local times. */
export function timeAxis(low, high, mostTicks) {
  const steps = [...TIME_STEPS_S, ...DAY_STEPS.map((days) => days * DAY_S)];
  const step = steps.find((size) => (high - low) / size <= mostTicks) ?? steps.at(-1);
  const localMidnight = new Date(high * 1000).getTimezoneOffset() * 60;
  const write = step < 60 ? second : step < DAY_S ? minute : day;
  return { low, high, ticks: multiples(step, low, high, localMidnight).map((at) => ({ at, label: write(at) })) };
}

/** An axis of the seconds before now. */
export function recentAxis(spanS) {
  const ticks = multiples(spanS / 5, -spanS, 0).map((at) => ({ at, label: at ? number(at, 0, "s") : "now" }));
  return { low: -spanS, high: 0, ticks };
}
