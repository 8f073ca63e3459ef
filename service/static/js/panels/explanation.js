// Why a window has its locations. A worker computes the evidence when it is asked for.

import { causeOf, get } from "../api.js";
import { byId, html, setNotice, setState, setText } from "../dom.js";
import { clock, fixed, moment, offsets, particulars, position, quality, suspicions } from "../format.js";
import { floorOf, paintRamp } from "../plan/likelihood.js";
import { nameIn, styleOf } from "../sources.js";
import { sourceVariable } from "../theme.js";
import { profileFigure, sharedAxes } from "./profile.js";

const TIMEOUT_MS = 40_000;

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

export class Explanation {
  #onChange;
  #subject = null; // {name, site, window, source}
  #answer = null; // {window, body} or {window, problem}
  #asking = false;

  constructor(onChange) {
    this.#onChange = onChange;
    let width = 0;
    new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width !== width) requestAnimationFrame(() => this.render());
      width = contentRect.width;
    }).observe(byId("profiles"));
  }

  get #evidence() {
    if (!this.#subject || this.#answer?.window !== this.#subject.window) return undefined;
    return this.#answer.body?.sources.find((each) => each.source === this.#subject.source);
  }

  get likelihood() {
    return this.#evidence?.likelihood;
  }

  /** For each sensor with antennas that heard the source: {sensor, direction}. */
  get directions() {
    return this.#evidence?.sensors.filter((each) => each.direction) ?? [];
  }

  /** Explain a source in a window; with null, nothing. */
  follow(subject) {
    const same = (field) => subject?.[field] === this.#subject?.[field];
    if (same("window") && same("source")) return;
    this.#subject = subject;
    if (!subject) this.#answer = null;
    this.render();
    this.#ask();
  }

  /** One question at a time, so that scrubbing does not flood the workers. */
  async #ask() {
    const { name, window } = this.#subject ?? {};
    if (!window || window.failure || this.#asking || this.#answer?.window === window) return;
    this.#asking = true;
    try {
      const { body } = await get(`locations/${window.id}/explanation`, { site: name }, TIMEOUT_MS);
      this.#answer = { window, body };
    } catch (error) {
      this.#answer = { window, problem: `No explanation: ${causeOf(error)}.` };
    }
    this.#asking = false;
    this.render();
    this.#onChange();
    this.#ask();
  }

  #notice() {
    const { window } = this.#subject;
    if (window.failure) return `This window failed: ${window.failure}.`;
    if (this.#answer?.window !== window) return "A worker is computing the explanation…";
    const revision = this.#answer.body?.revision;
    return revision > window.revision ? `This explains the later revision ${revision}.` : this.#answer.problem;
  }

  render() {
    if (!this.#subject) return;
    const { site, window, source } = this.#subject;
    const picker = byId("explanation-source");
    picker.replaceChildren(...window.locations.map(({ source: id }) => new Option(nameIn(site.sources, id), id, false, id === source)));
    picker.hidden = window.locations.length < 2;
    setText(byId("explanation-title"), `Window of ${clock(window.date)}`);
    byId("explanation").style.setProperty("--tint", sourceVariable(styleOf(site, source ?? "")));
    byId("verdict").replaceChildren(...verdict(site, window, nameIn(site.sources, source ?? ""), window.locations.find((each) => each.source === source)));
    setNotice(byId("explanation-notice"), this.#notice());

    const evidence = this.#evidence;
    byId("evidence").hidden = !evidence;
    if (!evidence) return;
    paintRamp(byId("ramp"));
    setText(byId("ramp-floor"), fixed(floorOf(evidence.likelihood), 0));
    const profiled = evidence.sensors.filter((sensor) => sensor.delays_s.length); // a report of a range has no profile
    setText(byId("profiles-title"), profiled.length ? "Delay profiles" : "Sensors");
    for (const id of ["profiles-unit", "profile-legend"]) byId(id).hidden = !profiled.length;
    const [axes, width] = [sharedAxes(profiled), Math.max(byId("profiles").clientWidth, 200)];
    byId("profiles").replaceChildren(...evidence.sensors.map((sensor) => profileFigure({ ...sensor, sensor: nameIn(site.sensors, sensor.sensor) }, axes, width)));
  }
}

function verdict(site, window, source, location) {
  const headline = location?.x == null ? source : `${source} at ${position(location, site)}`;
  const lines = [
    `${moment(window.date)}, window ${window.id}`,
    location?.lat != null && `x, y: ${offsets(location, site)}`,
    particulars(location).join(" · "),
    location?.reason && sentence(location.reason),
    location?.track?.status === "outlier" && "The track left this location out, as too far from its course.",
    window.missing.length && `Nothing came from ${window.missing.map((id) => nameIn(site.sensors, id)).join(", ")}.`,
    ...suspicions(window, site),
  ];
  return [
    html("span", {}, html("strong", {}, headline), setState(html("span"), quality(location))),
    ...lines.filter(Boolean).map((line) => html("span", { class: "muted" }, line)),
  ];
}
