// All links: a wall of tiles, or a strip above the chosen one.

import { byId, fill, html } from "./dom.js";
import { withheld } from "./figures.js";
import { tileScreen } from "./pictures.js";
import { addressOf } from "./view.js";
import { eventTitle, eventTone, number, signed, stateOf } from "./words.js";

export function showLinks(results, chosenName, range, nowS) {
  const list = byId("links");
  list.hidden = results.length === 1 && results[0].link === chosenName;
  byId("all-links").hidden = results.length < 2 || chosenName === null;
  list.className = chosenName === null ? "wall" : "strip";
  list.style.setProperty("--columns", Math.ceil(Math.sqrt(results.length)));
  if (list.children.length !== results.length) {
    list.replaceChildren(...results.map(() => html("a", { class: "tile" })));
  }
  results.forEach((result, at) => {
    const tile = list.children[at];
    tile.href = addressOf(result.link, range);
    tile.title = result.link;
    tile.ariaCurrent = result.link === chosenName;
    tile.dataset.tone = stateOf(result).tone;
    const incident = (event) => html("b", { "data-tone": eventTone(event) }, `${eventTitle(event, nowS)}. `);
    const incidents = result.incidents.map(incident);
    fill(
      tile,
      ...tileScreen(result),
      html("bdi", { class: "name" }, result.link),
      html("span", { class: "status" }, stateOf(result).label),
      html("span", { class: "figure" }, result.delay ? number(result.delay.ms, 1, "ms") : withheld(result, "delay")),
      html("span", { class: result.warnings.length ? "note warned" : "note" }, ...incidents, noteOn(result)),
    );
  });
}

function noteOn(result) {
  const [first, ...others] = result.warnings;
  if (first) return others.length ? `${result.warnings.length} warnings. ${first.message}` : first.message;
  const luma = result.levels?.y;
  const lipSync = result.sound?.lip_sync_ms;
  const figures = [
    luma && `Gain ${number(luma.gain, 3)}, offset ${signed(luma.offset, 1)}`,
    result.quality && `PSNR ${number(result.quality.psnr_db, 1, "dB")}`,
    lipSync != null && `Lip-sync ${signed(lipSync, 1, "ms")}`,
  ];
  return stateOf(result).meaning || figures.filter(Boolean).join(" · ");
}

export function showSummary(results) {
  const tones = results.map((result) => stateOf(result).tone);
  const locked = tones.filter((tone) => tone === "good").length;
  const known = results.some((result) => result.status !== "stopped");
  const summary = known ? `${locked} of ${results.length} locked` : "No data";
  byId("summary").dataset.tone = ["bad", "wait", "good"].find((tone) => tones.includes(tone)) ?? "wait";
  fill(byId("summary"), summary);
  document.title = `${summary} · rrcal`;
}
