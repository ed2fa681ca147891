// The newest result of each link, for as long as it may be believed.

import { unixSeconds } from "./words.js";

export const STALE_MS = 3000;

// Ages are on the browser's monotonic clock: its wall clock need not agree with the agent's.
export class Results {
  #links = new Map();
  #heardAtMs = performance.now();

  accept(results) {
    this.#heardAtMs = performance.now();
    const entry = (result) => {
      const held = this.#links.get(result.link);
      return held?.result.time === result.time ? held : { result, newAtMs: this.#heardAtMs };
    };
    this.#links = new Map(results.map((result) => [result.link, entry(result)]));
  }

  /** Start again from nothing, as when the page was opened. */
  clear() {
    this.accept([]);
  }

  get silenceMs() {
    return performance.now() - this.#heardAtMs;
  }

  /** The agent's wall clock when it last made a result, in Unix seconds; null before the first. */
  get agentTimeS() {
    const [newest] = [...this.#links.values()].sort((a, b) => b.newAtMs - a.newAtMs);
    return newest ? unixSeconds(newest.result.time) : null;
  }

  /** Every link. One whose result has stopped changing keeps its name and its place, and loses its figures. */
  current() {
    return [...this.#links.values()].map(({ result, newAtMs }) =>
      performance.now() - newAtMs < STALE_MS ? result : stopped(result),
    );
  }
}

function stopped({ link, pictures, source_name, after_agent, hop }) {
  const place = { source_name, after_agent, hop: { after: hop?.after } };
  return { link, pictures, ...place, status: "stopped", warnings: [], incidents: [] };
}
