// The output as it is now, and an event's pictures. They are fetched with the token, so they go on canvases.

import { getPicture } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { duration, moment, unixSeconds } from "./words.js";

const AT_ONCE = 8; // pictures in one round, so that a wall of 64 links stays far inside the agent's rate limit
const OLDEST_MS = 8000;
const SHARPNESS = 2; // canvas pixels to one of the picture's, for the outline's sake
const OUTLINE = "#3dff8f";

const held = new Map(); // by link: {canvas, bitmap, time, askedAtMs, seenAtMs}
const painted = new WeakMap(); // what each canvas shows

const isLive = (result) => result.picture_time != null;

/** Fetch pictures that have changed: the chosen link's, then those asked for longest ago. True if there were any. */
export async function fetchLive(results, chosenName) {
  const names = new Set(results.filter((result) => result.pictures).map((result) => result.link));
  for (const name of held.keys()) if (!names.has(name)) held.delete(name);
  const turn = ({ link }) => (link === chosenName ? -1 : entryOf(link).askedAtMs);
  const due = results.filter((result) => isLive(result) && result.picture_time !== entryOf(result.link).time);
  const renew = async ({ link, picture_time: time }) => {
    const entry = Object.assign(entryOf(link), { askedAtMs: performance.now() });
    const bitmap = await getPicture(link, "picture");
    entry.bitmap?.close();
    Object.assign(entry, { bitmap, time: bitmap && time, seenAtMs: performance.now() });
  };
  for (const result of results) {
    const entry = held.get(result.link);
    if (entry && result.picture_time === entry.time) entry.seenAtMs = performance.now();
  }
  await Promise.all(due.sort((a, b) => turn(a) - turn(b)).slice(0, AT_ONCE).map(renew));
  return due.length > 0;
}

function entryOf(link) {
  if (!held.has(link)) held.set(link, { canvas: html("canvas", { class: "screen", role: "img" }), askedAtMs: 0 });
  return held.get(link);
}

/** For a link's tile: its canvas, or nothing if it takes no pictures. */
export const tileScreen = (result) => (result.pictures ? [paint(entryOf(result.link).canvas, result)] : []);

export function showLive(result) {
  byId("link").classList.toggle("has-pictures", Boolean(result.pictures));
  paint(byId("live"), result);
}

function paint(canvas, result) {
  const entry = held.get(result.link);
  const bitmap = (isLive(result) && performance.now() - entry?.seenAtMs < OLDEST_MS && entry.bitmap) || null;
  const region = bitmap && regionOf(result);
  const was = painted.get(canvas);
  if (was?.bitmap === bitmap && String(was.region) === String(region)) return canvas;
  painted.set(canvas, { bitmap, region });
  canvas.ariaLabel = bitmap ? `The output now${region ? ", with its valid region" : ""}` : "No picture";
  drawPicture(canvas, bitmap, "No picture");
  if (region) drawRegion(canvas, region);
  return canvas;
}

/** The valid region is in the source's pixels. This is where it lands: left, top, right and bottom, from 0 to 1. */
function regionOf({ valid_region: valid, geometry, source }) {
  if (!valid || !geometry || !source?.video) return null;
  const land = (edges, length, scale, shift) =>
    edges.map((edge) => 0.5 + (scale * (edge - length / 2) + shift) / length).sort((a, b) => a - b);
  const [left, right] = land([valid.left, valid.right], source.video.width, geometry.scale_x, geometry.shift_x);
  const [top, bottom] = land([valid.top, valid.bottom], source.video.height, geometry.scale_y, geometry.shift_y);
  return [left, top, right, bottom].map((share) => Math.min(Math.max(share, 0), 1));
}

/** With no bitmap, the words stand on hatching, which no one can take for a black picture. */
function drawPicture(canvas, bitmap, words) {
  canvas.width = SHARPNESS * (bitmap?.width ?? 320);
  canvas.height = SHARPNESS * (bitmap?.height ?? 180);
  canvas.classList.toggle("empty", !bitmap);
  const pen = canvas.getContext("2d");
  if (bitmap) return pen.drawImage(bitmap, 0, 0, canvas.width, canvas.height);
  Object.assign(pen, { font: "52px system-ui", fillStyle: "#7b8898", textAlign: "center", textBaseline: "middle" });
  pen.fillText(words, canvas.width / 2, canvas.height / 2, canvas.width);
}

/** The line lies just inside the region, so that it shows even where the region is the whole picture. */
function drawRegion(canvas, [left, top, right, bottom]) {
  const { width, height } = canvas;
  const [x, y, across, down] = [left * width, top * height, (right - left) * width, (bottom - top) * height];
  const line = 2 * SHARPNESS;
  const pen = Object.assign(canvas.getContext("2d"), { strokeStyle: OUTLINE, lineWidth: line });
  pen.strokeRect(x + line / 2, y + line / 2, across - line, down - line);
}

// An event's pictures open from its row.
const MOMENTS = { before: "Before", during: "During", after: "After" };

// Of the rows on show, by the key on their buttons.
let offered = new Map();

const keyOf = ({ time, kind }) => `${time} ${kind}`;

/** Gives a function from an event, and its title, to its button: none, if it has no pictures among those given. */
export function offerPictures(link, eventPictures) {
  const stored = new Map(eventPictures.map((each) => [keyOf(each), each.pictures]));
  offered = new Map();
  return (event, title) => {
    const key = keyOf(event);
    if (!stored.has(key)) return [];
    offered.set(key, { link, event, title, pictures: stored.get(key) });
    return [html("button", { "data-event": key }, "Pictures")];
  };
}

export const closeViewer = () => byId("viewer").close();

export function setUpViewer() {
  byId("events").addEventListener("click", ({ target }) => {
    const chosen = offered.get(target.dataset.event);
    if (chosen) open(chosen);
  });
  byId("viewer-close").addEventListener("click", closeViewer);
  // Only the backdrop is the dialog itself: its content covers the rest.
  byId("viewer").addEventListener("click", ({ target }) => target === byId("viewer") && closeViewer());
  byId("viewer").addEventListener("close", () => byId("viewer").open || fill(byId("viewer-pictures")));
}

function open({ link, event, title, pictures }) {
  fill(byId("viewer-title"), title);
  fill(byId("viewer-note"), html("bdi", {}, link), ` · ${moment(unixSeconds(event.time))} · ${event.message}`);
  const figures = Object.keys(MOMENTS).map((name) => [name, pictures.find((picture) => picture.moment === name)]);
  const lasts = event.duration_s > 0 && event.kind !== "skip";
  const shown = figures.filter(([name]) => lasts || name !== "during");
  byId("viewer-pictures").replaceChildren(...shown.map(([name, picture]) => figure(link, event, name, picture)));
  byId("viewer").showModal();
}

function figure(link, event, name, picture) {
  const canvas = html("canvas", { class: "screen", role: "img" });
  const show = (bitmap, words) => {
    canvas.ariaLabel = bitmap ? `The output ${name} the event` : words;
    drawPicture(canvas, bitmap, words);
    bitmap?.close();
  };
  show(null, picture ? "Loading…" : event.kind === "no_video" && name === "during" ? "No video" : "No picture");
  if (picture) getPicture(link, `pictures/${picture.id}`).then((bitmap) => show(bitmap, "Cannot be read"));
  const when = html("span", { class: "note" }, picture ? timing(event, picture) : "");
  return html("figure", {}, canvas, html("figcaption", {}, html("b", {}, MOMENTS[name]), when));
}

function timing(event, picture) {
  const fromStartS = unixSeconds(picture.time) - unixSeconds(event.time);
  const words = (seconds) => duration(Math.round(10 * Math.max(seconds, 0)) / 10);
  if (picture.moment === "before") return `${words(-fromStartS)} earlier`;
  if (picture.moment === "during") return `${words(fromStartS)} in`;
  return `${words(fromStartS - (event.kind === "skip" ? 0 : event.duration_s))} later`;
}
