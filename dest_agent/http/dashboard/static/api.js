// Reading the agent, with the read token if it wants one. Addresses are relative, to work under a proxy's prefix.

import { byId } from "./dom.js";

const TIMEOUT_MS = 5000;
const KEY = "rrcal.token"; // kept for this tab, unless the reader says otherwise

/** The route's answer, or null if it could not be had. Callers keep their own account of how old their data is. */
async function get(path, read = (response) => response.json()) {
  if (askingForToken()) return null;
  const sent = token();
  try {
    const headers = sent === null ? {} : { Authorization: `Bearer ${sent}` };
    const response = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 401 && sent === token()) askForToken();
    return response.ok ? await read(response) : null;
  } catch {
    return null;
  }
}

export const getLinks = () => get("v1/links");

export const getFigures = () => get("v1/figures");

export const getOfLink = (link, route, query = {}) =>
  get(`v1/links/${encodeURIComponent(link)}/${route}?${new URLSearchParams(query)}`);

export const getPicture = (link, route) =>
  get(`v1/links/${encodeURIComponent(link)}/${route}`, async (response) => createImageBitmap(await response.blob()));

/** Run `step` for ever, resting between runs, so that requests never pile up on a slow agent. */
export async function repeat(step, restMs) {
  for (;;) {
    await step().catch(reportError);
    await new Promise((resolve) => setTimeout(resolve, restMs));
  }
}

const token = () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);

export const askingForToken = () => !byId("token-form").hidden;

function askForToken() {
  if (askingForToken()) return;
  byId("token-refused").hidden = token() === null;
  forget();
  byId("token-form").hidden = false;
  byId("token").focus();
}

function forget() {
  sessionStorage.removeItem(KEY);
  localStorage.removeItem(KEY);
  byId("forget-token").hidden = true;
}

export function setUpToken() {
  byId("forget-token").hidden = token() === null;
  byId("forget-token").addEventListener("click", () => {
    forget();
    location.reload();
  });
  byId("token-form").addEventListener("submit", (event) => {
    event.preventDefault();
    (byId("remember-token").checked ? localStorage : sessionStorage).setItem(KEY, byId("token").value.trim());
    byId("token").value = "";
    byId("token-form").hidden = true;
    byId("forget-token").hidden = false;
  });
}
