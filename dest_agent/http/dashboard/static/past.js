// One link's past: a chart for each that the agent's table of figures names, and the list of events.

import { getOfLink } from "./api.js";
import { Chart, timeAxis } from "./chart.js";
import { byId, fill, html } from "./dom.js";
import { ageNote, withheld } from "./figures.js";
import { offerPictures } from "./pictures.js";
import { limitsOf } from "./sound.js";
import { RANGES_S, addressOf } from "./view.js";
import { eventLabel, eventTitle, eventTone, moment, number, reasonFor, signed } from "./words.js";
import { originWords, soundStateOf, stateOf, unixSeconds } from "./words.js";

const MOST_POINTS = 300;
const MOST_EVENTS = 200;

let panels = [];

/** Once, from the figures of `/v1/figures`. */
export function setUpCharts(figures) {
  const byChart = Map.groupBy(figures.filter(({ chart }) => chart), ({ chart }) => chart.name);
  const uncertaintyOf = ({ name }) =>
    figures.find((it) => it.name !== name && it.name.replace("_uncertainty", "") === name);
  panels = [...byChart.values()].map((members) => {
    const [{ chart: spec, withheld: key }] = members;
    const series = members.map((it, at) => ({ ...it, ink: `series-${at}`, uncertainty: uncertaintyOf(it) }));
    const now = html("p", { id: `${spec.name}-now`, class: members.length > 1 ? "legend" : "" });
    const box = html("div", { id: `${spec.name}-chart`, class: "chart" });
    const heading = html("div", { class: "heading" }, html("h2", {}, spec.title), now);
    const ofSound = ["sound", "loudness"].includes(key); // each has a card of that id, which its chart follows
    const card = html("section", { class: ofSound ? "card of-sound" : "card" }, heading, box);
    if (ofSound) byId(key).after(card);
    else byId(members.length === 1 ? "sound" : "motion").before(card);
    return { spec, key, series, now, chart: new Chart(box) };
  });
  panels[0].now.replaceWith(byId("ranges")); // the first figure is beside it already, in large type
}

const written = (figure, value, unit) => (figure.signed ? signed : number)(value, figure.decimals, unit);

/** Over each chart: its figures as they are now, or why there are none. */
export function showPresent(result) {
  const valueOf = ({ path }) => path.split(".").reduce((found, step) => found?.[step], result) ?? null;
  for (const { key, series, now } of panels) {
    const words = ({ uncertainty, ...figure }) =>
      uncertainty && valueOf(uncertainty) !== null
        ? `${written(figure, valueOf(figure))} ±${written(uncertainty, valueOf(uncertainty), figure.unit)}`
        : written(figure, valueOf(figure), figure.unit);
    const entry = (figure) => {
      const shown = valueOf(figure) === null ? withheld(result, figure.path) : words(figure);
      return html("span", { class: figure.ink }, `${figure.label.split(" ")[0]} `, shown);
    };
    const old = [ageNote(result.age?.[`${key}_s`])].filter(Boolean).map((note) => html("i", { class: "note" }, note));
    if (series.every((figure) => valueOf(figure) === null)) fill(now, withheld(result, series[0].path));
    else fill(now, ...series.map(series.length > 1 ? entry : words), ...old);
  }
}

const sliceS = (range) => Math.max(RANGES_S[range] / MOST_POINTS, 1);

/** How long a fetched range stays good: long ranges hardly move. */
export const refreshMs = (range) => 1000 * Math.min(sliceS(range), 15);

/** The samples and events of the range that ends at `endS`, or null if the agent did not give them. */
export async function fetchPast(link, range, endS, withPictures) {
  const slice = sliceS(range);
  // Slices start on whole multiples, so that each keeps its sample from one refresh to the next.
  const start = Math.floor((endS - RANGES_S[range]) / slice) * slice;
  const points = RANGES_S[range] / slice + 1;
  const span = { start, end: start + points * slice };
  const [history, events, pictures] = await Promise.all([
    getOfLink(link, "history", { ...span, points }),
    getOfLink(link, "events", { ...span, order: "desc", limit: MOST_EVENTS }),
    withPictures ? getOfLink(link, "pictures", { ...span, limit: MOST_EVENTS }) : null,
  ]);
  if (!history || !events) return null;
  const [moreEvents, eventPictures] = [events.next_cursor !== null, pictures?.events ?? []];
  return { link, samples: history.samples, events: events.events, moreEvents, eventPictures };
}

export function showRanges(link, chosen) {
  const choice = (range) => html("a", { href: addressOf(link, range), "aria-current": range === chosen }, range);
  fill(byId("ranges"), ...Object.keys(RANGES_S).map(choice));
}

export function clearPast(range, endS) {
  showCharts({ samples: [], events: [] }, range, endS, "No data");
  fill(byId("event-count"), "loading…");
  fill(byId("events"));
}

/** With no `past`, what was drawn before stays, in grey: it is still true of the times on its axis. */
export function showPast(past, range, endS, lipSyncLimits) {
  byId("charts").classList.toggle("outdated", !past);
  if (!past) return fill(byId("event-count"), "history cannot be read");
  showCharts(past, range, endS, "Not measured in this range", lipSyncLimits);
  const count = past.moreEvents ? `the newest ${MOST_EVENTS}` : past.events.length || "none";
  fill(byId("event-count"), `${count} in the last ${range}`);
  const button = offerPictures(past.link, past.eventPictures);
  const openFirst = past.events.toSorted((a, b) => b.open - a.open);
  fill(byId("events"), ...openFirst.map((event) => eventRow(event, endS, button)));
}

function showCharts({ samples, events }, range, endS, empty, lipSyncLimits) {
  byId("charts").classList.toggle("had-sound", samples.some((sample) => sample.sound_status));
  const timed = samples.map((sample) => ({ ...sample, at: unixSeconds(sample.time) }));
  const gap = 2.5 * sliceS(range);
  const xAxis = (mostTicks) => timeAxis(endS - RANGES_S[range], endS, mostTicks);
  const marks = events.map((event) => markOf(event, endS)).sort((a, b) => a.from - b.from);
  for (const { chart, spec, key, series } of panels) {
    const trace = ({ name, ink }) => ({ name: ink, points: timed.map((sample) => [sample.at, sample[name]]) });
    const traces = series.map(trace).reverse(); // so that the first is drawn on top
    const readout = (at) => {
      const [sample] = timed.toSorted((a, b) => Math.abs(a.at - at) - Math.abs(b.at - at));
      if (!sample || Math.abs(sample.at - at) > gap / 2) return [moment(at), "No record"];
      const line = (it) => reasonFor(sample, it.path) ?? `${it.label} ${written(it, sample[it.name])}`;
      const state = key === "sound" ? soundStateOf(sample.sound_status) : stateOf(sample);
      return [moment(sample.at), state.label, ...new Set(series.map(line))];
    };
    const limits = series[0].name === "lip_sync_ms" && lipSyncLimits ? limitsOf(lipSyncLimits) : [];
    const [labelled, leastSpan] = [chart === panels[0].chart, spec.least_span];
    chart.show({ xAxis, traces, marks, labelled, limits, gap, stepped: true, leastSpan, empty, readout });
  }
}

function markOf(event, nowS) {
  const from = unixSeconds(event.time);
  // A skip's length is video that was lost, and takes no time at the output.
  const to = event.open ? nowS : event.kind === "skip" ? from : from + event.duration_s;
  return { from, to, tone: eventTone(event), label: eventLabel(event) };
}

function eventRow(event, nowS, picturesButton) {
  const title = eventTitle(event, nowS);
  return html(
    "li",
    { "data-tone": eventTone(event), class: event.open ? "open" : "" },
    ...picturesButton(event, title),
    html("time", { class: "note" }, moment(unixSeconds(event.time))),
    html("b", {}, title),
    html("span", { class: "origin" }, originWords(event)),
    html("p", {}, event.message),
  );
}
