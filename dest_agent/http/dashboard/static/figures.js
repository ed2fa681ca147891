// One link's present figures, in type.

import { hopDelay, hopFigures } from "./chains.js";
import { byId, fill, html } from "./dom.js";
import { NOT_MEASURED, duration, eventTitle, eventTone, number, originWords, reasonFor, signed, stateOf } from "./words.js";

const OLD_S = 10;

export function showFigures(result) {
  showState(result);
  showTraffic(result.traffic);
  showAgents(result);
}

/** Words to put after a figure that rests on pictures from some time ago. */
export const ageNote = (ageS) => (ageS >= OLD_S ? `measured ${duration(Math.round(ageS))} ago` : "");

/** What stands in the place of a null figure: the agent's reason, or a dash if it gives none. */
export function withheld(result, path) {
  const reason = reasonFor(result, path);
  return reason ? html("span", { class: "reason" }, reason) : NOT_MEASURED;
}

export function backupWords({ backup }) {
  const skew = backup?.skew_ms == null ? "" : `, skew ${signed(backup.skew_ms, 0, "ms")}`;
  return backup ? `Backup${skew}` : "";
}

export function showIncidents({ incidents }, nowS) {
  const words = (event) => [eventTitle(event, nowS), originWords(event)].filter(Boolean).join(", ");
  const row = (event) =>
    html("li", { class: "status", "data-tone": eventTone(event), title: event.message }, words(event));
  fill(byId("incidents"), ...incidents.map(row));
}

function showState(result) {
  const state = stateOf(result);
  const delay = number(result.delay?.ms, 1);
  byId("state").dataset.tone = state.tone;
  byId("delay").style.setProperty("--characters", delay.length);
  fill(byId("name"), result.link);
  fill(byId("status"), state.label);
  fill(byId("delay"), result.delay ? delay : withheld(result, "delay"));
  const explained = result.warnings.length || reasonFor(result, "delay"); // the agent's own words say more
  const meaning = explained ? "" : state.meaning;
  fill(byId("delay-note"), [meaning, ...delayNotes(result)].filter(Boolean).join(" · "));
  fill(byId("hop"), ...hopNotes(result));
  fill(byId("warnings"), ...result.warnings.map((warning) => html("li", {}, warning.message)));
}

function hopNotes(result) {
  const { hop, backup, planned } = result;
  const delay = reasonFor(result, "hop.delay_ms")?.toLowerCase() ?? hopDelay(result);
  const added = [delay, ...hopFigures(result).map(({ words }) => words)].join(" · ");
  const lines = [
    hop?.after && ["Hop after ", html("bdi", {}, hop.after), `: ${added}`],
    backup && [`${backupWords(result)} · its main is `, html("bdi", {}, backup.of)],
    planned && ["Maintenance or a signalled break is on."],
  ];
  return lines.filter(Boolean).map((line) => html("div", {}, ...line));
}

function delayNotes(result) {
  const { delay, speed, clock, age } = result;
  if (!delay) return [];
  return [
    number(delay.frames, 1, "frames"),
    `confidence ${number(delay.confidence, 2)}`,
    speed && speed !== 1 && `speed ${number(speed, 4)}`,
    reasonFor(result, "speed") && `speed: ${reasonFor(result, "speed").toLowerCase()}`,
    clock && `clocks ±${number(clock.uncertainty_ms, 1, "ms")}`,
    ageNote(age.delay_s),
  ];
}

function showTraffic(traffic) {
  const [used, budget] = [traffic?.bits_per_second, traffic?.budget_bits_per_second];
  const known = used != null && budget != null;
  const words = known ? `${number(used / 1000, 1)} of ${number(budget / 1000, 1, "kbit/s")}` : NOT_MEASURED;
  const over = known && used > budget;
  fill(byId("traffic"), over ? `${words}: over budget` : words);
  byId("budget").dataset.tone = over ? "bad" : "good";
  byId("budget").style.setProperty("--share", known ? Math.min(used / budget, 1) : 0);
}

function showAgents({ source, dest }) {
  const row = (name, write) =>
    html("tr", {}, html("th", {}, name), ...[source, dest].map((agent) => html("td", {}, write(agent))));
  fill(
    byId("agent-figures"),
    row("Video", (agent) => videoWords(agent?.video)),
    row("Jitter", (agent) => number(agent?.jitter_ms, 1, "ms")),
    row("Backlog", (agent) => number(agent?.backlog_ms, 0, "ms")),
    row("Frames shed", (agent) => number(agent?.shed_frames, 0)),
  );
}

function videoWords(video) {
  if (!video) return NOT_MEASURED;
  const scan = video.scan === "progressive" ? "p" : "i";
  return `${video.width}×${video.height}${scan}/${Number(video.frames_per_second.toFixed(2))}`;
}
