// The recent windows of one site and each source's recent points, in order of time, within a fixed amount of memory.

import { frameOf } from "./plan/earth.js";

const MAX_LOCATIONS = 12_000; // in the windows
const MIN_WINDOWS = 100;
const MAX_POINTS = 24_000; // shared among the sources
const [MIN_POINTS_EACH, MAX_POINTS_EACH] = [8, 3000];
export const MAX_SOURCES = 3000;
export const TRAIL_POINTS = 200;
const SLACK = 1.2; // lists grow by this much between trimmings
const LATEST_ARRIVALS = 50;
const LEADING_MS = 10_000; // for how long the newest window stays the present while older ones pour in
const RATE_SPAN_MS = 5000;
// Outside these years a window's time is counted from the start of a recording.
const DATES = [1e12, Date.UTC(2200, 0)];

const naturally = (a, b) => a.length - b.length || (a < b ? -1 : Number(a > b));
const order = (a, b) => a.time - b.time || naturally(a.id, b.id);

export const timeOf = ({ time_ns }) => Number(time_ns) / 1e6;
export const hasPosition = ({ location }) => location.x != null;

/** The index of the last item whose window is not after `window`. */
export function lastUpTo(items, window, windowOf = (point) => point.window) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (order(windowOf(items[middle]), window) <= 0) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** Put an item in its place, or in that of its window's earlier revision, which is returned. */
function insert(items, item, windowOf) {
  const last = lastUpTo(items, windowOf(item), windowOf);
  const same = last >= 0 && order(windowOf(items[last]), windowOf(item)) === 0;
  return items.splice(same ? last : last + 1, Number(same), item)[0];
}

function record(result, serial) {
  const { collect, queue, solve } = result.timings_ms ?? {};
  const time = timeOf(result);
  const opened = result.opened_at ? Date.parse(result.opened_at) : time;
  const truth = new Map(Object.entries(result.truth ?? {}));
  return {
    id: result.window,
    serial,
    source: result.source,
    revision: result.revision,
    time,
    date: time >= DATES[0] && time < DATES[1] ? Math.round(time) : opened,
    opened,
    published: parseInt(result.cursor),
    latency: collect + queue + solve,
    solve,
    method: result.method,
    failure: result.status === "failed" ? (result.reason ?? "no reason given") : null,
    missing: result.missing_sensors ?? [],
    suspects: result.suspects ?? {},
    locations: result.locations.map(({ source, x, y, z, z_error_m, lat, lon, quality, reason, los_sensors, bearings_deg, ellipse, track }) => (
      { source, x, y, z, z_error_m, lat, lon, quality, reason, los_sensors, bearings_deg, ellipse, track, truth: truth.get(source) }
    )),
  };
}

/** Give x and y about the site's present origin, which a new version of the site may have moved. */
function reframe(locations, site) {
  if (!site.origin) return;
  const { toSite } = frameOf(site.origin);
  for (const location of locations) {
    const { x, y, truth } = location;
    for (const place of [location, location.track]) if (place?.lat != null) Object.assign(place, toSite(place));
    if (truth) Object.assign(truth, { x: truth.x + location.x - x, y: truth.y + location.y - y });
  }
}

/** The `count` items that came last, in their order. So an old recording that is sent again is not dropped at once. */
function newest(items, count, serialOf) {
  const least = Float64Array.from(items, serialOf).sort().at(-count) ?? 0;
  return items.filter((item) => serialOf(item) >= least);
}

export class History {
  windows = [];
  /** By source, its points: {window, location}. The source that was heard last comes last. */
  sources = new Map();
  /** A source whose points are kept for longer. */
  favourite = null;
  #serial = 0;
  #locations = 0;
  #arrivals = []; // the latest first revisions
  #lastArrival = 0;

  /** Add a result, or replace an earlier revision. `live` is false for one that was published earlier. */
  add(result, site, live) {
    const window = record(result, (this.#serial += 1));
    reframe(window.locations, site);
    const earlier = insert(this.windows, window, (each) => each);
    for (const { source } of earlier?.locations ?? []) {
      const points = this.sources.get(source)?.filter((point) => point.window !== earlier);
      if (points) this.sources.set(source, points);
    }
    this.#addPoints(window);
    if (earlier?.opened !== window.opened) this.#arrivals.push(window);
    if (this.#arrivals.length > 10 * LATEST_ARRIVALS) this.#arrivals.shift();
    if (live) this.#lastArrival = performance.now();

    this.#locations += (window.locations.length || 1) - (earlier ? earlier.locations.length || 1 : 0);
    const room = Math.min(MAX_LOCATIONS, MAX_POINTS_EACH * (this.sources.size || 1));
    if (this.#locations > SLACK * room && this.windows.length > SLACK * MIN_WINDOWS) {
      const count = Math.max(Math.round((this.windows.length * room) / this.#locations), MIN_WINDOWS);
      this.windows = newest(this.windows, count, ({ serial }) => serial);
      this.#locations = this.windows.reduce((sum, { locations }) => sum + (locations.length || 1), 0);
    }
  }

  /** Add to the sources' points alone, where they lack them: earlier results, or entries of GET /sources. */
  fillIn(items, site) {
    for (const item of items) {
      const window = record(item.locations ? item : { ...item, window: item.window ?? "", locations: [item] }, 0);
      window.locations = window.locations.filter(({ source }) => {
        const points = this.sources.get(source) ?? [];
        const nearest = points[lastUpTo(points, window)];
        return !nearest || order(nearest.window, window) !== 0;
      });
      reframe(window.locations, site);
      this.#addPoints(window);
    }
  }

  #addPoints(window) {
    const share = Math.floor(MAX_POINTS / (this.sources.size || 1));
    for (const location of window.locations) {
      const { source } = location;
      let points = this.sources.get(source) ?? [];
      insert(points, { window, location }, (point) => point.window);
      const room = Math.min(Math.max(share, source === this.favourite ? 2 * TRAIL_POINTS : MIN_POINTS_EACH), MAX_POINTS_EACH);
      if (points.length > SLACK * room) {
        const lastSeen = points.findLast(hasPosition);
        const age = (point, index) => (point === lastSeen ? Infinity : point.window.serial + index / points.length);
        const ages = new Map(points.map((point, index) => [point, age(point, index)]));
        points = newest(points, room, (point) => ages.get(point));
      }
      this.sources.delete(source);
      this.sources.set(source, points);
    }
    while (this.sources.size > MAX_SOURCES) this.sources.delete(this.sources.keys().next().value);
  }

  /** Follow a new version of the site. */
  reframe(site) {
    for (const window of this.windows) reframe(window.locations, site);
    for (const points of this.sources.values()) reframe(points.map(({ location }) => location), site);
  }

  /** A copy that later results leave as it is. */
  frozen() {
    const copy = new History();
    copy.windows = [...this.windows];
    copy.sources = new Map([...this.sources].map(([source, points]) => [source, [...points]]));
    return copy;
  }

  /** The index of the present: the newest of the latest arrivals, even while an old recording is sent. */
  get present() {
    if (this.lastPublished - this.windows.at(-1)?.published < LEADING_MS) return this.windows.length - 1;
    const latest = this.#arrivals.slice(-LATEST_ARRIVALS).sort(order).at(-1);
    const index = latest ? lastUpTo(this.windows, latest, (each) => each) : -1;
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
