// Plays a site's history from a chosen time, at a chosen speed, fetching it a page ahead.

import { causeOf, get } from "./api.js";
import { History, MAX_SOURCES, timeOf, TRAIL_POINTS } from "./history.js";

const PAGE = 500;
const TICK_MS = 50;
const RETRY_MS = 2000;
const LONGEST_WAIT_MS = 2000; // a longer silence is skipped
const LOOKBACK_MS = 3_600_000; // a source last seen longer before the start is left out
const TIMEOUT_MS = 30_000;
export const LISTED_EVENTS = 50;

const stamp = (milliseconds) => new Date(Math.max(milliseconds, 0)).toISOString();

export class Replay {
  history = new History();
  speed = 1;
  playing = false;
  /** Why it cannot go on just now. */
  problem = null;

  #feed;
  #onChange;
  #from;
  #time;
  #ahead = [];
  #events = []; // oldest first
  #cursor = null;
  #exhausted = false;
  #fetching = false;
  #timer;

  constructor(feed, from, onChange) {
    [this.#feed, this.#from, this.#time, this.#onChange] = [feed, from, from, onChange];
  }

  get ended() {
    return this.#exhausted && !this.#ahead.length;
  }

  /** Those up to the time that it has reached, newest first. */
  get events() {
    return this.#events.filter((event) => timeOf(event) <= this.#time).slice(-LISTED_EVENTS).reverse();
  }

  async #get(path, query) {
    return (await get(path, { site: this.#feed.name, ...query }, TIMEOUT_MS)).body;
  }

  /** Load what led up to the start, and the first page. Throws as `get` does. */
  async load() {
    const [from, to] = [stamp(this.#from - LOOKBACK_MS), stamp(this.#from)];
    const [sources, trail, events] = await Promise.all([
      this.#get("sources", { from, to, limit: MAX_SOURCES }),
      this.#get("locations", { from, to, limit: TRAIL_POINTS }),
      this.#get("events", { to, limit: LISTED_EVENTS }),
    ]);
    for (const result of trail.reverse()) this.history.add(result, this.#feed.site, false);
    this.history.fillIn(sources, this.#feed.site);
    this.#events = events.reverse();
    await this.#fetch();
    let last = performance.now();
    this.#timer = setInterval(() => this.#tick(Math.min(-last + (last = performance.now()), 10 * TICK_MS)), TICK_MS);
  }

  close() {
    clearInterval(this.#timer);
  }

  async #fetch() {
    const query = { from: stamp(this.#from), order: "oldest" };
    const page = await this.#get("locations", { ...query, limit: PAGE, ...(this.#cursor && { after: this.#cursor }) });
    if (page.length && this.#feed.events.length) {
      const span = { from: stamp(Math.floor(timeOf(page[0]))), to: stamp(timeOf(page.at(-1)) + 1) };
      const known = new Set(this.#events.map(({ cursor }) => cursor));
      const more = (await this.#get("events", { ...query, ...span })).filter(({ cursor }) => !known.has(cursor));
      this.#events = [...this.#events.slice(-4 * PAGE), ...more];
    }
    this.#ahead.push(...page);
    this.#cursor = page.at(-1)?.cursor ?? this.#cursor;
    this.#exhausted = page.length < PAGE;
  }

  async #refill() {
    this.#fetching = true;
    try {
      await this.#fetch();
      this.problem = null;
    } catch (error) {
      this.problem = `The replay is held up: ${causeOf(error)}.`;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    this.#fetching = false;
  }

  /** Show every result up to a time. */
  advance(time) {
    const due = this.#ahead.findIndex((result) => timeOf(result) > time);
    const results = this.#ahead.splice(0, due < 0 ? Infinity : due);
    for (const result of results) this.history.add(result, this.#feed.site, false);
    this.#time = due < 0 && results.length ? timeOf(results.at(-1)) : time;
    if (results.length) this.#onChange();
  }

  #tick(elapsedMs) {
    if (!this.#exhausted && !this.#fetching && this.#ahead.length < PAGE) this.#refill();
    if (!this.playing || !this.#ahead.length) return;
    const [next, time] = [timeOf(this.#ahead[0]), this.#time + elapsedMs * this.speed];
    this.advance(next - time > LONGEST_WAIT_MS * this.speed ? next : time);
  }
}
