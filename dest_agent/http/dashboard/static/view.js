// What the reader chose to see. The link and range live in the address, so that a wall display can start on them.

import { byId } from "./dom.js";

export const RANGES_S = { "1m": 60, "5m": 300, "1h": 3600, "6h": 21600, "24h": 86400, "7d": 604800, "30d": 2592000 };

export function currentView() {
  const chosen = new URLSearchParams(location.hash.slice(1));
  const range = chosen.get("range");
  return { link: chosen.get("link"), range: Object.hasOwn(RANGES_S, range) ? range : "5m" };
}

export const addressOf = (link, range) => `#${new URLSearchParams({ link, range })}`;

const THEME_KEY = "rrcal.theme";
const THEMES = ["auto", "dark", "light"];

function applyTheme(theme) {
  document.documentElement.dataset.theme = theme;
  byId("theme").textContent = `Theme: ${theme}`;
}

export function setUpTheme() {
  applyTheme(localStorage.getItem(THEME_KEY) ?? "auto");
  byId("theme").addEventListener("click", () => {
    const next = THEMES[(THEMES.indexOf(document.documentElement.dataset.theme) + 1) % THEMES.length];
    localStorage.setItem(THEME_KEY, next);
    applyTheme(next);
  });
}
