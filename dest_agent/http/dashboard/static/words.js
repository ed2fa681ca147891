// How states, numbers and times are written.

export const NOT_MEASURED = "—";

const STATES = {
  locked: { label: "Locked", tone: "good", meaning: "" },
  acquiring: { label: "Acquiring", tone: "wait", meaning: "Looking for the source's pictures in the output." },
  still: { label: "Still source", tone: "wait", meaning: "The source does not move, so delay cannot be measured." },
  frozen: { label: "Frozen", tone: "bad", meaning: "The source moves and the output does not." },
  mismatch: { label: "Mismatch", tone: "bad", meaning: "The output shows something other than the source." },
  no_video: { label: "No video", tone: "bad", meaning: "No video reaches the destination agent." },
  no_features: { label: "No features", tone: "bad", meaning: "No features come from the source agent." },
  // The page's own state, for a link whose results have ceased.
  stopped: { label: "No data", tone: "bad", meaning: "The agent gives no new results for this link." },
};
const SOUND_STATES = {
  locked: { label: "Locked", tone: "good", meaning: "" },
  acquiring: { label: "Acquiring", tone: "wait", meaning: "Looking for the source's sound in the output." },
  silent_source: { label: "Silent source", tone: "wait", meaning: "The source is silent: no fault of the link." },
  periodic: { label: "Tone or loop", tone: "wait", meaning: "The source's sound repeats, so several delays fit it." },
  no_sound: { label: "No sound", tone: "bad", meaning: "The source has sound, and the output has no sound stream." },
  silent_output: { label: "Silent output", tone: "bad", meaning: "The source has sound, and the output is silent." },
  other_sound: { label: "Other sound", tone: "bad", meaning: "The output's sound is not the source's." },
};
const UNHEARD = { label: "Not measured", tone: "wait", meaning: "Nothing is known of the source's sound now." };
const STEPS = ["delay_step", "lip_sync_step", "geometry_change", "levels_change", "sound_gain_change"];
const CHANGES = new Set([...STEPS, "overload"]);
const ENDINGS = {
  feed_lost: "until the feed was lost",
  agent_stopped: "until the agent stopped",
  withdrawn: "until the settings changed",
};
let [reasons, limitLabels] = [{}, new Map()];

/** From the agent's table: the words for each code in `withheld`, and for each limit. */
export function learnWords(table) {
  reasons = table.reasons;
  limitLabels = new Map(table.figures.filter(({ limit }) => limit).map(({ limit, label }) => [limit, label]));
}

/** Why the figure at this dotted path is null in a result or a sample, or undefined if it does not say. */
export function reasonFor({ withheld }, path) {
  const [, code] = Object.entries(withheld ?? {}).find(([key]) => `${path}.`.startsWith(`${key}.`)) ?? [];
  return code && (Object.hasOwn(reasons, code) ? reasons[code] : sentence(code));
}

export function stateOf({ status, incidents }) {
  const planned = STATES[status].tone === "bad" && incidents?.length && incidents.every((event) => event.planned);
  return planned ? { ...STATES[status], tone: "planned" } : STATES[status];
}

export const soundStateOf = (status) => SOUND_STATES[status] ?? UNHEARD;

export const eventTone = ({ kind, planned, referenced }) =>
  planned ? "planned" : CHANGES.has(kind) || !referenced ? "wait" : "bad";

export const isOfSource = ({ origin, kind }) => origin === null || kind === "no_features";

/** Whether it began before this link's hop. The link before, on another agent, may have this one's name. */
export const isInherited = ({ origin, cause }, { link, hop, incidents }) =>
  origin !== link || (hop?.after === link && cause !== null && !incidents.some(({ id }) => id === cause));

/** Where it began, unless that is at its own link or its kind says so. */
export function originWords({ origin, link, kind }) {
  if (origin === null) return kind.includes("source") ? "" : "from the source";
  return origin === link ? "" : `from \u2068${origin}\u2069`; // isolated, since a name may run right to left
}

export const eventLabel = ({ kind, figure }) =>
  limitLabels.has(figure) ? `${limitLabels.get(figure)} limit` : sentence(kind.replace("lip_sync", "lip-sync"));

const sentence = (code) => code[0].toUpperCase() + code.slice(1).replaceAll("_", " ");

/** Its kind, its length, which for an open incident runs to `nowS`, and why nobody was told of it. */
export const eventTitle = (event, nowS) =>
  kindAndLength(event, nowS) + (event.planned ? ", planned" : "") + (event.referenced ? "" : ", no reference");

function kindAndLength(event, nowS) {
  if (event.open) {
    const soFarS = Math.max(event.duration_s, nowS - unixSeconds(event.time));
    return `${eventLabel(event)}, ${duration(Math.floor(soFarS))} so far`;
  }
  const length = event.duration_s < 1 ? number(1000 * event.duration_s, 0, "ms") : duration(event.duration_s);
  return event.duration_s ? `${eventLabel(event)}, ${length} ${ENDINGS[event.ending] ?? ""}`.trim() : eventLabel(event);
}

export function number(value, decimals, unit = "", signDisplay = "negative") {
  if (value == null) return NOT_MEASURED;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const text = value.toLocaleString("en", { ...digits, signDisplay, useGrouping: false }).replace("-", "−");
  return unit ? `${text} ${unit}` : text;
}

export const signed = (value, decimals, unit) => number(value, decimals, unit, "exceptZero");

export function duration(seconds) {
  if (seconds < 120) return number(seconds, seconds < 10 && !Number.isInteger(seconds) ? 1 : 0, "s");
  if (seconds < 7200) return number(seconds / 60, 0, "min");
  return number(seconds / 3600, 1, "h");
}

export const unixSeconds = (isoTime) => Date.parse(isoTime) / 1000;

const writer = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", options);
  return (seconds) => format.format(seconds * 1000);
};
export const day = writer({ day: "numeric", month: "short" });
export const minute = writer({ timeStyle: "short" });
export const second = writer({ timeStyle: "medium" });
export const moment = (seconds) => `${day(seconds)} ${second(seconds)}`;
