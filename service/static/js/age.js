// How old things are. Ages go by the center's clock, since the browser's may be wrong.

const FRESH_S = 10;
const FRESH_PERIODS = 3;
const DATE_SLACK_MS = 2500; // a Date header has whole seconds, and may be one old

let offsetMs = 0;

export function setClock(dateHeader) {
  const told = Date.parse(dateHeader) + 1000;
  if (Math.abs(told - now()) > DATE_SLACK_MS) offsetMs = told - Date.now();
}

export const now = () => Date.now() + offsetMs;

/** For how many seconds a location, or a sensor's last report, counts as current. */
export const freshS = (site) => Math.max(FRESH_S, FRESH_PERIODS * (site?.window_period_s ?? 0));

/** A window is no younger than its first capture, whatever the sensors' clocks say. */
export const takenAt = (window) => Math.min(window.date, window.opened);

export const ageS = (window) => Math.max(now() - takenAt(window), 0) / 1e3;
