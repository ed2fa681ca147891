// All links: their chains or a wall of tiles, or a strip above the chosen one.

import { buildChains, hasChains, shapeOf, showChains } from "./chains.js";
import { byId, fill, html } from "./dom.js";
import { backupWords, withheld } from "./figures.js";
import { tileScreen } from "./pictures.js";
import { addressOf } from "./view.js";
import { eventLabel, eventTitle, eventTone, isInherited, isOfSource } from "./words.js";
import { number, originWords, signed, stateOf } from "./words.js";

let [shape, tiles] = [null, new Map()];

export function showLinks(results, chosenName, range, nowS) {
  const list = byId("links");
  const layout = chosenName !== null ? "strip" : hasChains(results) ? "chains" : "wall";
  list.hidden = results.length === 1 && results[0].link === chosenName;
  byId("all-links").hidden = results.length < 2 || chosenName === null;
  if (shape !== (shape = layout + shapeOf(results))) {
    list.className = layout;
    list.style.setProperty("--columns", Math.ceil(Math.sqrt(results.length)));
    tiles = new Map(results.map(({ link }) => [link, html("a", { class: "tile" })]));
    if (layout === "chains") buildChains(list, results, tiles);
    else list.replaceChildren(...tiles.values());
  }
  if (layout === "chains") showChains(list, results, nowS);
  for (const result of results) {
    const tile = tiles.get(result.link);
    const { incidents } = result;
    tile.href = addressOf(result.link, range);
    tile.title = result.link;
    tile.ariaCurrent = result.link === chosenName;
    tile.dataset.tone = stateOf(result).tone;
    const inherited = (event) => layout !== "wall" && (isInherited(event, result) || isOfSource(event));
    tile.classList.toggle("inherits", incidents.length > 0 && incidents.every(inherited));
    const note = layout === "chains" ? noteInChain(result) : noteOnWall(result, nowS);
    fill(
      tile,
      ...tileScreen(result),
      html("bdi", { class: "name" }, result.link),
      html("span", { class: "status" }, stateOf(result).label),
      html("span", { class: "figure" }, result.delay ? number(result.delay.ms, 1, "ms") : withheld(result, "delay")),
      html("span", { class: result.warnings.length ? "note warned" : "note" }, ...note),
    );
  }
}

/** Its own faults and its figures are on the line that leads to it. */
function noteInChain(result) {
  const inherited = result.incidents.filter((event) => isInherited(event, result) && event.kind !== "no_features");
  const place = (event) => (event.origin === result.link ? "from the link before" : originWords(event));
  const from = (event) => `${`${eventLabel(event)} ${place(event)}`.trim()}. `;
  const firsts = [...Map.groupBy(inherited, (event) => event.origin).values()].map(([first]) => first);
  const notes = [
    ...result.incidents.filter(({ kind }) => kind === "overload").map(eventLabel),
    result.planned && "Planned time",
    backupWords(result),
    !result.incidents.length && result.warnings[0]?.message,
  ];
  return [...firsts.map((event) => html("b", { class: "inherited" }, from(event))), notes.filter(Boolean).join(" · ")];
}

function noteOnWall(result, nowS) {
  const incident = (event) => html("b", { "data-tone": eventTone(event) }, `${eventTitle(event, nowS)}. `);
  return [...result.incidents.map(incident), noteOn(result)];
}

function noteOn(result) {
  const [first, ...others] = result.warnings;
  if (first) return others.length ? `${result.warnings.length} warnings. ${first.message}` : first.message;
  const luma = result.levels?.y;
  const lipSync = result.sound?.lip_sync_ms;
  const figures = [
    luma && `Gain ${number(luma.gain, 3)}, offset ${signed(luma.offset, 1)}`,
    result.quality?.vmaf != null && `VMAF est. ${number(result.quality.vmaf, 0)}`,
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
  byId("summary").dataset.tone = ["bad", "wait", "planned", "good"].find((tone) => tones.includes(tone)) ?? "wait";
  fill(byId("summary"), summary);
  document.title = `${summary} · rrcal`;
}
