// Each source with its points as a tree: hop figures on the lines, and each fault marked where it began.

import { fill, html } from "./dom.js";
import { NOT_MEASURED, eventTitle, eventTone, isInherited, isOfSource, number, reasonFor, signed } from "./words.js";

const OF_THE_AGENT = new Set(["overload", "agent_down"]); // no hop is to blame for these
const ROOMY_ROWS = 3; // so few leave room for large pictures
const MOST_FIGURES = 2; // under a line; its tooltip has them all

const sourceOf = (result) => result.source_name ?? result.link;

/** Whether there is more to draw than separate links. */
export const hasChains = (results) =>
  results.some((result) => result.hop?.after) || new Set(results.map(sourceOf)).size < results.length;

/** A node is a source, a link of another agent, or a link here, which has its `result`. */
function treesOf(results) {
  const branch = (links) => (result) => {
    const next = links.filter((each) => !each.after_agent && each.hop?.after === result.link);
    return { name: result.link, result, next: next.map(branch(links)) };
  };
  return [...Map.groupBy(results, sourceOf)].map(([name, links]) => {
    const follows = ({ hop, after_agent: agent }) => agent || links.some(({ link }) => link === hop?.after);
    const remotes = Map.groupBy(links.filter((it) => it.after_agent), (it) => `${it.after_agent}/${it.hop.after}`);
    const elsewhere = [...remotes.values()].map((next) => ({
      name: next[0].hop.after,
      agent: next[0].after_agent,
      next: next.map(branch(links)),
    }));
    return { name, links, next: [...elsewhere, ...links.filter((it) => !follows(it)).map(branch(links))] };
  });
}

const depthOf = ({ next }) => Math.max(0, ...next.map((node) => 1 + depthOf(node)));

const rowsOf = ({ next }) => next.reduce((sum, node) => sum + rowsOf(node), 0) || 1;

/** What the elements depend on. They are made anew only when it changes, so that clicks and focus hold. */
export const shapeOf = (results) =>
  JSON.stringify(results.map((it) => [it.link, sourceOf(it), it.hop?.after, it.after_agent]));

export function buildChains(list, results, tiles) {
  const trees = treesOf(results);
  const onward = ({ next }) => (next.length ? [html("ul", {}, ...next.map(step))] : []);
  const step = (node) => {
    const point = node.result ? tiles.get(node.name) : html("div", { class: "node remote" });
    return html("li", {}, html("div", { class: "hop" }), point, ...onward(node));
  };
  const chain = (tree) => html("section", { class: "chain" }, html("div", { class: "node root" }), ...onward(tree));
  list.replaceChildren(...trees.map(chain));
  list.style.setProperty("--depth", Math.max(...trees.map(depthOf)));
  list.style.setProperty("--rows", rowsOf({ next: trees }));
  list.classList.toggle("roomy", rowsOf({ next: trees }) <= ROOMY_ROWS);
}

export function showChains(list, results, nowS) {
  const showOnward = (parent, { next }, links) =>
    next.forEach((node, at) => {
      const step = parent.lastChild.children[at];
      if (node.result) showHop(step.firstChild, node.result, nowS);
      else showRemote(step.children[1], node, links, nowS);
      showOnward(step, node, links);
    });
  treesOf(results).forEach((tree, at) => {
    const faults = tree.links.flatMap((result) => result.incidents.filter(isOfSource));
    showNode(list.children[at].firstChild, tree.name, "Source", faults, nowS);
    showOnward(list.children[at], tree, tree.links);
  });
}

/** Faults that began there, or before it, are known only by what they do to the links here. */
function showRemote(box, { name, agent, next }, links, nowS) {
  const beganHere = (event) => event.origin !== name && links.some(({ link }) => link === event.origin);
  const inherited = next.flatMap(({ result }) => result.incidents.filter((event) => isInherited(event, result)));
  const faults = inherited.filter((event) => !isOfSource(event) && !beganHere(event));
  const lost = next.some(({ result }) => result.warnings.some(({ code }) => code === "upstream_lost"));
  showNode(box, name, lost ? `Not heard, on ${agent}` : `On ${agent}`, faults, nowS);
  if (lost) box.dataset.tone ||= "wait";
}

function showNode(box, name, words, faults, nowS) {
  const marks = mark(box, faults, nowS, (event) => (isOfSource(event) || event.origin === name ? null : event.origin));
  box.title = [name, words, ...faults.map((event) => event.message)].join("\n");
  fill(box, html("bdi", { class: "name" }, name), html("span", { class: "note" }, words), ...marks);
}

function showHop(line, result, nowS) {
  const own = (event) => !isOfSource(event) && !isInherited(event, result) && !OF_THE_AGENT.has(event.kind);
  const faults = result.incidents.filter(own);
  const marks = mark(line, faults, nowS);
  const [delay, figures] = [hopDelay(result), hopFigures(result)];
  const notable = figures.filter((figure) => figure.notable).slice(0, MOST_FIGURES);
  const why = result.hop?.delay_ms == null && (reasonFor(result, "hop.delay_ms") ?? reasonFor(result, "delay"));
  line.classList.toggle("backup", Boolean(result.backup));
  const told = [why || delay, ...figures.map(({ words }) => words), ...faults.map(({ message }) => message)];
  line.title = told.join("\n");
  const under = marks.length ? marks : notable.map(({ words }) => html("span", { class: "note" }, words));
  fill(line, html("b", { class: "added" }, result.delay ? delay : ""), html("div", {}, ...under));
}

/** Tones the box by its gravest fault, and gives the words for it. The cause stands for what follows from it. */
function mark(box, faults, nowS, placeOf = () => null) {
  const rank = (event) => 2 * ["bad", "wait", "planned"].indexOf(eventTone(event)) + Boolean(event.cause);
  const [first] = faults.toSorted((a, b) => rank(a) - rank(b) || Date.parse(a.time) - Date.parse(b.time));
  box.dataset.tone = first ? eventTone(first) : "";
  if (!first) return [];
  const others = new Set(faults.map((event) => event.cause ?? event.id)).size - 1;
  const place = placeOf(first) ? [", at ", html("bdi", {}, placeOf(first))] : [];
  const title = eventTitle(first, nowS).replace(" so far", "").replace(/(?<=\d) /, "\u00a0");
  return [html("span", { class: "status fault" }, title, ...place, others ? `, and ${others} more` : "")];
}

export const hopDelay = ({ hop }) => (hop?.delay_ms == null ? NOT_MEASURED : signed(hop.delay_ms, 1, "ms"));

/** What else the hop does. One that is not `notable` is too near to no change to be worth room on a line. */
export function hopFigures({ hop }) {
  const added = hop?.after ? signed : number; // the first hop's quality is no difference
  const figures = [
    ["lip_sync_ms", (ms) => `Lip-sync ${signed(ms, 0, "ms")}`, (ms) => Math.abs(ms) >= 5],
    ["gain", (gain) => `Gain ×${number(gain, 2)}`, (gain) => Math.abs(gain - 1) >= 0.02],
    ["sound_gain_db", (db) => `Sound ${signed(db, 1, "dB")}`, (db) => Math.abs(db) >= 1],
    ["vmaf", (score) => `VMAF est. ${added(score, 0)}`, () => true],
    ["psnr_db", (db) => `PSNR ${added(db, 1, "dB")}`, () => true],
  ];
  return figures
    .filter(([name]) => hop?.[name] != null)
    .map(([name, write, notable]) => ({ words: write(hop[name]), notable: notable(hop[name]) }));
}
