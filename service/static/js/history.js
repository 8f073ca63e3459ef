// The recent windows of one site, in order of their times, within a fixed amount of memory.

import { frameOf } from "./plan/earth.js";

const MAX_WINDOWS = 3000;
const MIN_WINDOWS = 100;
const MAX_LOCATIONS = 12_000;
const LATEST_ARRIVALS = 50;
const LEADING_MS = 10_000; // for how long the newest window stays the present while older ones pour in
const RATE_SPAN_MS = 5000;
// Outside these years a window's number is a count, not a time.
const DATES = [Date.UTC(2000, 0), Date.UTC(2200, 0)];

const naturally = (a, b) => a.length - b.length || (a < b ? -1 : Number(a > b));
const order = (a, b) => a.time - b.time || naturally(a.id, b.id);

function record(result, site) {
  const { collect, queue, solve } = result.timings_ms;
  const opened = Date.parse(result.opened_at);
  const step = site.trigger === "burst" ? 1e-9 : site.window_period_s;
  const numbered = step && /^\d+$/.test(result.window);
  const time = numbered ? (result.window * step + (site.epoch_offset_s ?? 0)) * 1e3 : opened;
  return {
    id: result.window,
    revision: result.revision,
    time,
    date: time >= DATES[0] && time < DATES[1] ? Math.round(time) : opened,
    opened,
    published: parseInt(result.cursor),
    latency: collect + queue + solve,
    solve,
    method: result.method,
    failure: result.status === "failed" ? (result.reason ?? "no reason given") : null,
    missing: result.missing_sensors,
    suspects: result.suspects ?? {},
    truth: result.truth,
    locations: result.locations.map(({ source, x, y, z, z_error_m, lat, lon, quality, reason, los_sensors, bearings_deg, ellipse, track }) => (
      { source, x, y, z, z_error_m, lat, lon, quality, reason, los_sensors, bearings_deg, ellipse, track }
    )),
  };
}

/** Give a window's x and y about the site's present origin, which a new version of the site may have moved. */
function reframe({ locations, truth }, site) {
  if (!site.origin) return;
  const { toSite } = frameOf(site.origin);
  for (const location of locations) {
    const [was, real] = [{ x: location.x, y: location.y }, truth?.[location.source]];
    for (const place of [location, location.track]) if (place?.lat != null) Object.assign(place, toSite(place));
    if (real) Object.assign(real, { x: real.x + location.x - was.x, y: real.y + location.y - was.y });
  }
}

/** The location of a source, which is nearly always at its index in the site. */
export function locationOf(window, source, index) {
  const guess = window?.locations[index];
  return guess?.source === source ? guess : window?.locations.find((location) => location.source === source);
}

export class History {
  windows = [];
  #byId = new Map(); // in order of arrival
  #arrivals = []; // the latest first revisions
  #lastArrival = 0;

  /** Add a result, or replace an earlier revision. `live` is false for one that was published earlier. */
  add(result, site, live) {
    const window = record(result, site);
    reframe(window, site);
    const earlier = this.#byId.get(window.id);
    if (earlier) this.#remove(earlier);
    this.#byId.set(window.id, window);
    this.windows.splice(this.windows.findLastIndex((other) => order(other, window) < 0) + 1, 0, window);
    if (earlier?.opened !== window.opened) this.#arrivals.push(window);
    if (this.#arrivals.length > 10 * LATEST_ARRIVALS) this.#arrivals.shift();
    if (live) this.#lastArrival = performance.now();

    const capacity = Math.max(MIN_WINDOWS, Math.min(MAX_WINDOWS, MAX_LOCATIONS / site.sources.length));
    while (this.windows.length > capacity) this.#remove(this.#byId.values().next().value);
  }

  /** Follow a new version of the site. */
  reframe(site) {
    for (const window of this.windows) reframe(window, site);
  }

  #remove(window) {
    this.#byId.delete(window.id);
    this.windows.splice(this.windows.indexOf(window), 1);
  }

  /** The index of the present: the newest of the latest arrivals, even while an old recording is replayed. */
  get present() {
    if (this.lastPublished - this.windows.at(-1)?.published < LEADING_MS) return this.windows.length - 1;
    const latest = this.#arrivals.slice(-LATEST_ARRIVALS).sort(order).at(-1);
    const index = this.windows.lastIndexOf(this.#byId.get(latest?.id));
    return index < 0 ? this.windows.length - 1 : index;
  }

  /** When the center last published a window, by its clock. */
  get lastPublished() {
    return this.#arrivals.at(-1)?.published;
  }

  /** By the store's clock, so that catching up after an outage does not look like a burst. */
  get windowsPerSecond() {
    const newest = this.#arrivals.at(-1)?.published;
    const recent = this.#arrivals.filter(
      (window, index) => newest - window.published <= RATE_SPAN_MS || index === this.#arrivals.length - 2,
    );
    if (recent.length < 2 || !this.#lastArrival) return 0;
    const interval = Math.max(newest - recent[0].published, 1) / (recent.length - 1);
    return performance.now() - this.#lastArrival > Math.max(3000, 3 * interval) ? 0 : 1e3 / interval;
  }

  /** A quantile of "latency" or "solve" over the latest windows, in seconds. */
  quantile(field, share) {
    const values = this.#arrivals.slice(-100).map((window) => window[field]).sort((a, b) => a - b);
    return values.length ? values[Math.floor(share * (values.length - 1) + 0.5)] / 1e3 : null;
  }
}
