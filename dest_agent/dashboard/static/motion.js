// The source's and the output's motion, laid over each other.

import { recentAxis } from "./axes.js";
import { Chart } from "./chart.js";
import { byId } from "./dom.js";

const SPAN_S = 10;
const chart = new Chart(byId("motion-chart"));

/** `motion` is the API's Motion, or null for none. */
export function showMotion(motion) {
  const trace = (name, held) => ({ name, points: held?.time_s.map((at, index) => [at, held.motion[index]]) ?? [] });
  chart.show({
    xAxis: () => recentAxis(SPAN_S),
    traces: [trace("source", motion?.source), trace("output", motion?.processed)],
    gap: 0.5,
    leastSpan: 4,
    floor: 0,
    empty: "No data",
  });
}
