// How old things are. Ages go by the center's clock, since the browser's may be wrong.

import { locationOf } from "./history.js";

const FRESH_S = 10;
const FRESH_PERIODS = 3;
const DATE_SLACK_MS = 2500; // a Date header has whole seconds, and may be one old
const [FADED, FAINTEST] = [0.6, 0.35];

let offsetMs = 0;

export function setClock(dateHeader) {
  const told = Date.parse(dateHeader) + 1000;
  if (Math.abs(told - now()) > DATE_SLACK_MS) offsetMs = told - Date.now();
}

export const now = () => Date.now() + offsetMs;

/** For how many seconds a location, or a sensor's last report, counts as current. */
export const freshS = (site) => Math.max(FRESH_S, FRESH_PERIODS * (site?.window_period_s ?? 0));

/** A window is no younger than its first capture, whatever the sensors' clocks say. */
const takenAt = (window) => Math.min(window.date, window.opened);

export const ageS = (window) => Math.max(now() - takenAt(window), 0) / 1e3;

/**
 * For each source, its last position up to the chosen window: {window, location, current, ageS, stale, strength},
 * or null. `current` says that it is the chosen window's own. A paused map is judged as of that window.
 */
export function sightings({ site, windows, index, paused }) {
  return (site?.sources ?? []).map(({ id }, order) => {
    let last = index;
    while (last >= 0 && locationOf(windows[last], id, order)?.x == null) last -= 1;
    if (last < 0) return null;
    const [window, current] = [windows[last], last === index];
    const overdue = (paused ? (takenAt(windows[index]) - takenAt(window)) / 1e3 : ageS(window)) / freshS(site);
    const stale = overdue > 1;
    const strength = stale || !current ? Math.max(FADED / Math.max(overdue, 1) ** 0.25, FAINTEST) : 1;
    return { window, location: locationOf(window, id, order), current, ageS: ageS(window), stale, strength };
  });
}
