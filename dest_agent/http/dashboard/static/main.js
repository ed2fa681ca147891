// Polls the agent and keeps the page true to what it last said.

import { askingForToken, getFigures, getLinks, getOfLink, repeat, setUpToken } from "./api.js";
import { byId, fill } from "./dom.js";
import { showFigures, showIncidents } from "./figures.js";
import { showGeometry } from "./geometry.js";
import { showLinks, showSummary } from "./links.js";
import { showLoudness } from "./loudness.js";
import { showMotion } from "./motion.js";
import { clearPast, fetchPast, refreshMs, setUpCharts, showPast, showPresent, showRanges } from "./past.js";
import { closeViewer, fetchLive, setUpViewer, showLive } from "./pictures.js";
import { Results, STALE_MS } from "./results.js";
import { showSound } from "./sound.js";
import { currentView, setUpTheme } from "./view.js";
import { duration, learnWords, moment, second } from "./words.js";

const POLL_MS = 500;
const results = new Results();
let table = null; // of figures
// The link and range on show. It is replaced when they change, which disowns the answers still on their way.
let shown = { link: null };

function render() {
  if (askingForToken()) results.clear();
  const links = results.current();
  const view = currentView();
  const name = view.link ?? (links.length === 1 ? links[0].link : null);
  const chosen = links.find((result) => result.link === name);
  document.querySelector("main").hidden = links.length === 0;
  fill(byId("clock"), links.length ? second(results.agentTimeS) : "");
  showSilence();
  showSummary(links);
  showLinks(links, name, view.range, results.agentTimeS);
  byId("unknown-link").hidden = name === null || chosen !== undefined;
  fill(byId("unknown-link"), `This agent has no link named “${name}”.`);
  byId("link").hidden = !chosen;
  if (chosen?.link !== shown.link) closeViewer();
  if (chosen) showLink(chosen, view.range);
  else shown = { link: null };
}

function showSilence() {
  const silent = results.silenceMs >= STALE_MS;
  byId("stopped").hidden = !silent;
  if (!silent) return;
  const last = results.agentTimeS === null ? "" : ` Its last result was at ${moment(results.agentTimeS)}.`;
  fill(byId("stopped"), `No data from the agent for ${duration(Math.floor(results.silenceMs / 1000))}.${last}`);
}

function showLink(result, range) {
  if (shown.link !== result.link || shown.range !== range) {
    shown = { link: result.link, range, pastDueMs: 0 };
    showRanges(result.link, range);
    clearPast(range, results.agentTimeS);
    showMotion(null);
  }
  shown.pictures = result.pictures;
  shown.stopped = result.status === "stopped";
  shown.lipSyncLimits = result.lip_sync_limits;
  if (shown.stopped) showMotion(null);
  byId("link").classList.toggle("stopped", shown.stopped);
  const open = result.incidents.map(({ id }) => id).join();
  if (open !== shown.open) Object.assign(shown, { open, pastDueMs: 0 }); // even on a range that is seldom fetched
  showFigures(result);
  showIncidents(result, results.agentTimeS);
  showPresent(result);
  showGeometry(result);
  showLive(result);
  showSound(result);
  showLoudness(result);
}

async function pollLinks() {
  if (!table && (table = await getFigures())) {
    learnWords(table);
    setUpCharts(table.figures);
  }
  const answer = table && (await getLinks());
  if (answer) results.accept(answer.links);
  render();
}

async function pollPictures() {
  if (!document.hidden && (await fetchLive(results.current(), shown.link))) render();
}

async function pollMotion() {
  const asked = shown;
  if (asked.link === null || asked.stopped) return;
  const motion = await getOfLink(asked.link, "motion");
  if (asked === shown) showMotion(motion);
}

async function pollPast() {
  const asked = shown;
  if (asked.link === null || asked.stopped || performance.now() < asked.pastDueMs) return;
  const endS = results.agentTimeS;
  const past = await fetchPast(asked.link, asked.range, endS, asked.pictures);
  asked.pastDueMs = performance.now() + (past ? refreshMs(asked.range) : 1000);
  if (asked === shown) showPast(past, asked.range, endS, asked.lipSyncLimits);
}

setUpTheme();
setUpToken();
setUpViewer();
addEventListener("hashchange", render);
// On its own timer too, because a request to a hung agent brings no answer to act on.
setInterval(render, POLL_MS);
repeat(pollLinks, POLL_MS);
repeat(pollPictures, POLL_MS);
repeat(pollMotion, POLL_MS);
repeat(pollPast, 100);
