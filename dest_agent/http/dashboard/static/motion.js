// The source's and the output's motion, laid over each other.

import { Chart, recentAxis } from "./chart.js";
import { byId } from "./dom.js";

const SPAN_S = 10;
const chart = new Chart(byId("motion-chart"));

/** `motion` is the API's Motion, or null for none. */
export function showMotion(motion) {
  const trace = (name, held) => ({ name, points: held?.time_s.map((at, index) => [at, held.motion[index]]) ?? [] });
  const traces = [trace("source", motion?.source), trace("output", motion?.processed)];
  const values = traces.flatMap(({ points }) => points.map(([, value]) => value)).sort((a, b) => a - b);
  chart.show({
    xAxis: () => recentAxis(SPAN_S),
    traces,
    marks: [],
    gap: 0.5,
    leastSpan: 4,
    floor: 0,
    // A cut is many times any motion, and would flatten the rest: let it run off the top.
    ceiling: 1.5 * values[Math.floor(0.95 * values.length)],
    empty: "No data",
  });
}
