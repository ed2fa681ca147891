// One link's present lip-sync against its limits, and what else became of its sound.

import { byId, fill, html } from "./dom.js";
import { withheld } from "./figures.js";
import { number, reasonFor, signed, soundStateOf } from "./words.js";

const GAUGE_REACH = 2; // times the limit on that side

export function showSound(result) {
  const { sound, lip_sync_limits: limits, warnings } = result;
  const reason = reasonFor(result, "sound");
  const lipSync = sound?.lip_sync_ms ?? null;
  // The agent's warning decides, so that the page and an alert never disagree.
  const beyond = lipSync !== null && warnings.some(({ code }) => code === "lip_sync");
  const way = lipSync > 0 ? "late" : "early";
  const state = beyond ? { label: `Sound ${way}`, tone: "bad" } : soundStateOf(sound?.status);
  byId("charts").classList.toggle("has-sound", Boolean(sound));
  byId("sound").dataset.tone = state.tone;
  fill(byId("sound-status"), state.label);
  fill(byId("lip-sync"), lipSync === null ? withheld(result, "sound.lip_sync_ms") : signed(lipSync, 1));
  fill(byId("no-sound"), reason && reason !== reasonFor(result, "delay") ? `Sound: ${reason.toLowerCase()}` : "");
  showGauge(lipSync, limits);
  fill(byId("sound-note"), sound?.status === "locked" ? figureWords(result) : reason ? "" : state.meaning);
  fill(byId("channels"), channelWords(sound?.channels ?? []));
}

function showGauge(lipSync, limits) {
  byId("gauge").hidden = !limits;
  if (!limits) return fill(byId("gauge"));
  const [low, high] = [-GAUGE_REACH * limits.early_ms, GAUGE_REACH * limits.late_ms];
  const share = (ms) => Math.min(Math.max((ms - low) / (high - low), 0), 1);
  const places = { early: -limits.early_ms, zero: 0, late: limits.late_ms, needle: lipSync ?? 0 };
  for (const [name, ms] of Object.entries(places)) byId("gauge").style.setProperty(`--${name}`, share(ms));
  const labels = limitsOf(limits).map(({ side, label }) => html("span", { class: side }, label));
  const needle = lipSync === null ? [] : [html("b", {})];
  fill(byId("gauge"), html("div", {}), html("i", {}), ...needle, ...labels);
}

/** The API's limits as places on an axis of lip-sync. */
export const limitsOf = ({ early_ms, late_ms }) => [
  { side: "early", at: -early_ms, label: `${early_ms} ms early` },
  { side: "late", at: late_ms, label: `${late_ms} ms late` },
];

function figureWords(result) {
  const why = (name) => reasonFor(result, `sound.${name}`)?.toLowerCase();
  const { delay_ms, gain_db } = result.sound;
  const delay = why("delay_ms") ? `Sound delay: ${why("delay_ms")}` : `Sound delay ${number(delay_ms, 1, "ms")}`;
  return `${delay} · gain${why("gain_db") ? `: ${why("gain_db")}` : ` ${signed(gain_db, 1, "dB")}`}`;
}

/** Runs of channels that are in their own places go together, and later streams give their lip-sync. */
function channelWords(channels) {
  const straight = (at) => channels[at]?.source === at && !channels[at].inverted;
  const absent = (at) => channels[at]?.source === null;
  const routes = channels.flatMap(({ source, inverted }, at) => {
    const alike = [straight, absent].find((test) => test(at));
    if (alike?.(at - 1)) return [];
    let last = at;
    while (alike?.(last + 1)) last++;
    const from = last > at && alike === straight ? "in place" : `from ${source ?? "none"}`;
    return `${at}${last > at ? `–${last}` : ""} ${from}${inverted ? ", inverted" : ""}`;
  });
  const timed = channels.filter(({ stream, lip_sync_ms }) => stream > 0 && lip_sync_ms !== null);
  const lipSyncs = [...Map.groupBy(timed, ({ lip_sync_ms }) => signed(lip_sync_ms, 0, "ms"))].map(
    ([ms, group]) => `${[...new Set(group.map((it) => it.language ?? `s${it.stream}`))].join(", ")} ${ms}`,
  );
  return routes.length ? `Channel ${[...routes, ...lipSyncs].join(" · ")}` : "";
}
