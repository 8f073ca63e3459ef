// Each source as of the chosen window, and which of them the operator has asked for.

import { ageS, freshS, takenAt } from "./age.js";
import { hasPosition, lastUpTo } from "./history.js";

const FRESH_GAPS = 3;
const LONGEST_FRESH_S = 3600;
const [FADED, FAINTEST] = [0.6, 0.35];

const COLLATOR = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });

/** For searching: no case, no accents, and one width of letters. */
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

/** A number that gives a source its colour and shape: its place in the site, or else a hash of its id. */
export function styleOf(site, id) {
  const listed = site.sources.findIndex((source) => source.id === id);
  return listed >= 0 ? listed : [...id].reduce((hash, letter) => (hash * 31 + letter.codePointAt(0)) % 65521, 0);
}

export const nameIn = (listed, id) => listed.find((each) => each.id === id)?.name ?? id;

/** What does not change from one drawing to the next, for each version of a site. */
const identities = new WeakMap();
function identity(site, id) {
  if (!identities.has(site) || identities.get(site).size > 20_000) identities.set(site, new Map());
  const known = identities.get(site);
  if (!known.has(id)) {
    const name = nameIn(site.sources, id);
    const listed = site.sources.some((source) => source.id === id);
    known.set(id, { id, name, listed, style: styleOf(site, id), words: folded(`${name} ${id}`) });
  }
  return known.get(id);
}

/** Where windows have no period, a source that reports seldom is current for a few of its own intervals. */
function patienceS(site, points, last) {
  if (site.window_period_s || last < 2) return freshS(site);
  const gaps = [0, 1].map((back) => (points[last - back].window.time - points[last - back - 1].window.time) / 1e3);
  return Math.max(freshS(site), Math.min(FRESH_GAPS * Math.min(...gaps), LONGEST_FRESH_S));
}

/**
 * Each source as {id, name, style, points, last, latest, sighting}. `last` is the index of its last point up to the
 * chosen window, and `latest` that point's location. `sighting` is its last position, if it has had one:
 * {window, location, current, ageS, stale, strength}. Unless the map is `live`, it is judged as of the chosen window.
 */
export function sourcesAt({ site, history, index, live }) {
  if (!site) return [];
  const chosen = history.windows[index];
  const ids = new Set([...site.sources.map(({ id }) => id), ...history.sources.keys()]);
  const found = [];
  for (const id of ids) {
    const [known, points] = [identity(site, id), history.sources.get(id) ?? []];
    const last = chosen ? lastUpTo(points, chosen) : points.length - 1;
    if (last < 0 && !known.listed) continue;
    const failed = chosen?.failure && (chosen.source ?? id) === id;
    let seen = last;
    while (seen >= 0 && !hasPosition(points[seen])) seen -= 1;
    let sighting = null;
    if (seen >= 0) {
      const { window, location } = points[seen];
      const current = seen === last && !failed;
      const behindS = chosen ? Math.max(takenAt(chosen) - takenAt(window), 0) / 1e3 : 0;
      const age = live ? ageS(window) : behindS;
      const overdue = age / patienceS(site, points, last);
      const strength = overdue > 1 || !current ? Math.max(FADED / Math.max(overdue, 1) ** 0.25, FAINTEST) : 1;
      sighting = { window, location, current, ageS: age, behindS, stale: overdue > 1, strength };
    }
    found.push({ ...known, points, last, latest: failed ? undefined : points[last]?.location, sighting });
  }
  return found;
}

const isCurrent = ({ sighting }) => Boolean(sighting?.current && !sighting.stale);

const FILTERS = {
  all: () => true,
  current: isCurrent,
  fix: (source) => isCurrent(source) && source.latest.quality === "fix",
  ambiguous: (source) => isCurrent(source) && source.latest.quality === "ambiguous",
  lost: (source) => !isCurrent(source),
};

/** `show` is a key of FILTERS, or "zone:" and a zone's id. Every word of `search` must be in the name or the id. */
export function matching(sources, { search, show }, zones) {
  const words = folded(search).split(/\s+/).filter(Boolean);
  const inside = zones.find(({ id }) => `zone:${id}` === show)?.inside;
  const passes = inside ? ({ id }) => inside.has(id) : (FILTERS[show] ?? FILTERS.all);
  return sources.filter((source) => passes(source) && words.every((word) => source.words.includes(word)));
}

const speed = (track) => track && Math.hypot(track.vx_m_s, track.vy_m_s);

const LARGEST_FIRST = {
  latest: ({ sighting }) => sighting?.window.time,
  oldest: ({ sighting }) => (sighting ? -sighting.window.time : Number.MAX_VALUE),
  uncertainty: ({ sighting }) => sighting?.location.ellipse?.semi_major_m,
  speed: (source) => (isCurrent(source) ? speed(source.latest.track) : null),
};

export function sorted(sources, by) {
  const value = (source) => LARGEST_FIRST[by]?.(source) ?? -Number.MAX_VALUE;
  return sources.toSorted((a, b) => value(b) - value(a) || COLLATOR.compare(a.name, b.name));
}
