// One link's level meters, and the loudness and captions of both its ends.

import { byId, fill, html } from "./dom.js";
import { NOT_MEASURED, number, reasonFor } from "./words.js";

const FLOOR_DB = -60;
const FIGURES = [
  ["short_term_lufs", "Short-term, LUFS"],
  ["integrated_lufs", "Integrated, LUFS"],
  ["true_peak_dbtp", "True peak, dBTP"],
];
const CAPTIONS = { cea_608: "CEA-608", cea_708: "CEA-708", dvb_subtitles: "DVB subtitles", other: "a subtitle track" };

export function showLoudness(result) {
  const cell = (end, name) => {
    const title = reasonFor(result, `loudness.${end}.${name}`) ?? "";
    return html("td", { title }, number(result.loudness?.[end]?.[name], 1));
  };
  const row = ([name, label]) => html("tr", {}, html("th", {}, label), cell("source", name), cell("output", name));
  fill(byId("loudness-figures"), ...FIGURES.map(row));
  const meters = (result.loudness?.meters ?? []).map((meter, at) => ({ ...meter, at }));
  const streams = [...Map.groupBy(meters, ({ stream }) => stream).values()].map(streamMeters);
  const none = html("p", { class: "note" }, reasonFor(result, "loudness.output") ?? NOT_MEASURED);
  fill(byId("meters"), ...(streams.length ? streams : [none]));
  showCaptions(result);
}

function streamMeters(channels) {
  const [{ stream, language }] = channels;
  const group = html("figure", {}, ...channels.map(meter), html("figcaption", {}, language ?? `s${stream}`));
  group.title = `Stream ${stream}${language ? `, ${language}` : ""}`;
  group.style.setProperty("--channels", channels.length);
  return group;
}

function meter({ at, name, rms_db }) {
  const level = Math.min(Math.max(rms_db ?? FLOOR_DB, FLOOR_DB), 0);
  const label = `Channel ${at}${name ? ` (${name})` : ""}`;
  const text = rms_db === null ? "silent" : number(rms_db, 1, "dBFS");
  const range = { "aria-valuemin": FLOOR_DB, "aria-valuemax": 0, "aria-valuenow": level, "aria-valuetext": text };
  const bar = html("div", { role: "meter", "aria-label": label, title: `${label}: ${text}`, ...range }, `${at}`);
  bar.style.setProperty("--share", 1 - level / FLOOR_DB);
  return bar;
}

function showCaptions({ captions, warnings }) {
  const kinds = (carried) => (carried ? carried.map((kind) => CAPTIONS[kind] ?? kind).join(", ") || "none" : "unknown");
  const any = captions?.source?.length || captions?.output.length;
  byId("captions").dataset.tone = warnings.some(({ code }) => code === "captions_lost") ? "bad" : "none";
  fill(byId("captions"), any ? `Captions in: ${kinds(captions.source)} · out: ${kinds(captions.output)}` : "");
}
