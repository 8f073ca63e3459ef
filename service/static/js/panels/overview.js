// The lists of sources, sensors and recent windows.

import { ageS, freshS } from "../age.js";
import { byId, html, resize, setNotice, setNotices, setState, setText, svg } from "../dom.js";
import { ago, clock, day, duration, moment, NOTHING, offsets, outcome, particulars, position, quality, suspicions } from "../format.js";
import { locationOf } from "../history.js";
import { sourceShape, sourceVariable } from "../theme.js";

const LISTED_WINDOWS = 8;
const SENSORS_AT_A_GLANCE = 8; // of more, those in trouble are listed first

const span = (name, ...children) => html("span", { class: name }, ...children);

function sensorState(health, patienceS, suspect) {
  if (!health?.last_report) return ["No data", "idle"];
  if (health.flagged) return [health.flag[0].toUpperCase() + health.flag.slice(1), "bad"];
  if (health.silent_s > patienceS) return ["Silent", "warn"];
  if (suspect) return ["Suspect", "warn"];
  return health.missed_windows > 0.1 * health.windows ? ["Patchy", "warn"] : ["OK", "good"];
}

export class Overview {
  #onFocus;
  #onPick;
  #listed = [];

  /** `onFocus` gets the index of a source, and `onPick` a window. */
  constructor({ onFocus, onPick }) {
    [this.#onFocus, this.#onPick] = [onFocus, onPick];
  }

  show({ site, windows, index, paused, focus, health, sightings }) {
    this.#showSources(site, windows[index], sightings, focus);
    this.#showSensors(site, health, windows[index]?.suspects ?? {});
    this.#showWindows(windows, index, paused ? Infinity : freshS(site));
  }

  #sourceRow(index) {
    const glyph = svg("svg", { viewBox: "-8 -8 16 16" }, svg("path", { d: sourceShape(index) }));
    glyph.style.color = sourceVariable(index);
    const title = span("title", span("name"), span("state"));
    const button = html("button", {}, glyph, title, span("position"), span("detail"), span("age"));
    button.addEventListener("click", () => this.#onFocus(index));
    return html("li", {}, button);
  }

  #showSources(site, window, sightings, focus) {
    setText(byId("method"), window ? `method: ${window.method}` : "");
    setNotice(byId("failure"), window?.failure && `Window ${window.id} failed: ${window.failure}`);
    setNotices(byId("suspects"), suspicions(window));
    resize(byId("sources"), sightings.length, (index) => this.#sourceRow(index)).forEach((row, index) => {
      const { id } = site.sources[index];
      const [location, last] = [locationOf(window, id, index), sightings[index]];
      const part = (selector) => row.querySelector(selector);
      const details = last?.current ? particulars(location, window.truth?.[id]) : [];
      if (last && (last.stale || !last.current)) details.unshift(`last ${last.location.quality === "fix" ? "fix" : "heard, ambiguous"}`);
      part("button").setAttribute("aria-pressed", focus === id);
      part("button").classList.toggle("faded", Boolean(last && last.strength < 1));
      part("button").title = [id, last && `x, y ${offsets(last.location, site)}`, location?.reason].filter(Boolean).join("; ");
      part("path").classList.toggle("solid", last?.location.quality === "fix");
      part(".age").title = last ? moment(last.window.date) : "";
      setText(part(".name"), id);
      setState(part(".state"), last?.stale && last.current ? ["Stale", "idle"] : quality(location));
      setText(part(".position"), last ? position(last.location, site) : "");
      setText(part(".detail"), details.join(" · ") || (location?.reason ?? NOTHING));
      setText(part(".age"), last ? ago(last.ageS) : "");
    });
  }

  #showSensors(site, health, suspects) {
    const cell = (...children) => html("td", {}, ...children);
    const make = () => html("tr", {}, cell(), cell(span("state")), cell(), cell(), cell());
    const byName = new Map(health.map((each) => [each.sensor, each]));
    const verdictOn = (id) => sensorState(byName.get(id), freshS(site), Object.hasOwn(suspects, id));
    const sensors = (site?.sensors ?? []).map(({ id }) => ({ id, verdict: verdictOn(id) }));
    const trouble = ({ verdict }) => ["good", "idle", "warn", "bad"].indexOf(verdict[1]);
    if (sensors.length > SENSORS_AT_A_GLANCE) sensors.sort((a, b) => trouble(b) - trouble(a));
    resize(byId("sensors"), sensors.length, make).forEach((row, index) => {
      const { id, verdict } = sensors[index];
      const each = byName.get(id);
      const [name, state, direct, missed, timing] = row.children;
      row.title = [
        id,
        each?.last_report && `last report ${duration(each.silent_s)} ago`,
        each?.noise_variance && `noise variance ${each.noise_variance.toPrecision(3)}`,
      ].filter(Boolean).join(", ");
      setText(name, id);
      setState(state.firstChild, verdict);
      setText(direct, each?.los_share == null ? NOTHING : `${Math.round(100 * each.los_share)}%`);
      setText(missed, each?.windows ? String(each.missed_windows) : NOTHING);
      setText(timing, duration(each?.timing_residual_s));
    });
    const count = Math.max(0, ...health.map((each) => each.windows));
    const sound = `${sensors.filter((sensor) => !trouble(sensor)).length} of ${sensors.length} OK`;
    setText(byId("sensor-note"), count ? `${sound} · last ${count} window${count > 1 ? "s" : ""}` : "");
    setNotices(byId("flags"), health.filter((each) => each.flagged).map((each) => `${each.sensor}: ${each.reason}`));
  }

  #windowRow(index) {
    const button = html("button", {}, span("name"), span("muted"), span("state"), span("muted"));
    button.addEventListener("click", () => this.#onPick(this.#listed[index]));
    return html("li", {}, button);
  }

  /** A full list holds still under the pointer or the keyboard's focus, so that a row can be chosen. */
  #showWindows(windows, index, patienceS) {
    const list = byId("windows");
    list.classList.toggle("faded", index >= 0 && ageS(windows[index]) > patienceS);
    const aimedAt = (matchMedia("(hover)").matches && list.matches(":hover")) || list.querySelector(":focus-visible");
    if (aimedAt && this.#listed.length === LISTED_WINDOWS && windows.includes(this.#listed[0])) return;
    this.#listed = windows.slice(Math.max(index + 1 - LISTED_WINDOWS, 0), index + 1).reverse();
    const days = [...new Set(this.#listed.map((window) => day(window.date)))];
    setText(byId("window-days"), days.length > 1 ? `${days.at(-1)} to ${days[0]}` : days.join());
    resize(list, this.#listed.length, (row) => this.#windowRow(row)).forEach((item, row) => {
      const window = this.#listed[row];
      const [name, time, state, latency] = item.firstChild.children;
      item.firstChild.title = `Explain window ${window.id}, of ${moment(window.date)}`;
      setText(name, window.id + (window.revision > 1 ? ` (rev. ${window.revision})` : ""));
      setText(time, clock(window.date));
      setState(state, outcome(window));
      setText(latency, duration(window.latency / 1e3));
    });
  }
}
