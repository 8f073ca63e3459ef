// The plan: draws a scene, layer by layer, and tells which location was clicked.

import { byId, setNotice, setText, surface } from "../dom.js";
import { age, altitude, offsets, position } from "../format.js";
import { palette } from "../theme.js";
import { drawBearings, drawLobes, northOf } from "./bearings.js";
import { frameOf, wrapped } from "./earth.js";
import { drawArea, drawGrid, drawScale, gridOf } from "./frame.js";
import { Labels, shortened } from "./labels.js";
import { drawLikelihood } from "./likelihood.js";
import { fill, placed, stroke } from "./pen.js";
import { SourceDrawing, trailWindows } from "./source.js";
import { Tiles } from "./tiles.js";
import { steer, View } from "./view.js";

const SENSOR = "M0-8 7.5 5.5h-15Z";
const REACH_PX = 14;
const DOTS = 160; // shared among the sources
const MOVING_M_S = 1;
const DIMMED = 0.22;
const TILES_ALPHA = { light: 0.75, dark: 0.3 }; // so that the marks stand out

function include(bounds, { x, y }, margin = 0) {
  if (x < bounds.x_min) bounds.x_min = x - margin;
  if (x > bounds.x_max) bounds.x_max = x + margin;
  if (y < bounds.y_min) bounds.y_min = y - margin;
  if (y > bounds.y_max) bounds.y_max = y + margin;
}

export class Plan {
  #canvas = byId("plan");
  #view = new View();
  #labels = new Labels();
  #dots = [];
  #site = null;
  #frame = null;
  #bounds = null;
  #tiles;

  /** `onPick` gets the window and the source of a location that was clicked. */
  constructor({ onChange, onPick }) {
    this.#tiles = new Tiles(onChange);
    const actions = steer(this.#view, this.#canvas, {
      onMove: onChange,
      onClick: (at) => {
        const dot = this.#dotNear(at);
        if (dot) onPick(dot.window, dot.source);
      },
      onHover: (at) => {
        this.#canvas.classList.toggle("over-mark", Boolean(at && this.#dotNear(at)));
        setText(byId("pointer"), at && this.#site ? this.#describe(this.#view.toSite(...at)) : "");
      },
    });
    byId("zoom-in").addEventListener("click", actions.zoomIn);
    byId("zoom-out").addEventListener("click", actions.zoomOut);
    byId("zoom-fit").addEventListener("click", () => {
      this.#bounds = null;
      actions.fit();
    });
    new ResizeObserver(onChange).observe(this.#canvas);
  }

  reset() {
    this.#view.automatic = true;
  }

  #describe(point) {
    const place = this.#frame?.toEarth(point);
    const metres = offsets(point, this.#site);
    return place ? `${position({ lat: place.lat, lon: wrapped(place.lon) }, this.#site)} (${metres})` : metres;
  }

  #dotNear([left, top]) {
    let [nearest, least] = [null, REACH_PX];
    for (const dot of this.#dots) {
      const distance = Math.hypot(dot.at[0] - left, dot.at[1] - top) - (dot.current ? 6 : 0);
      if (distance <= least) [nearest, least] = [dot, distance];
    }
    return nearest;
  }

  /** The sensors and every place that a track has settled on. It only grows, so the view stays calm. */
  #interest(site, trail) {
    const fresh = site !== this.#site || !this.#bounds;
    if (fresh) {
      this.#bounds = { x_min: Infinity, x_max: -Infinity, y_min: Infinity, y_max: -Infinity };
      for (const sensor of site.sensors) include(this.#bounds, sensor);
    }
    const margin = 0.1 * (this.#bounds.x_max - this.#bounds.x_min);
    for (const window of fresh ? trail : trail.slice(-1)) {
      for (const { track } of window.locations) {
        if (track && (track.status === "updated" || trail.length < 5)) include(this.#bounds, track, margin);
      }
    }
    return this.#bounds;
  }

  draw({ name, site, windows, index, focus, health, sightings, likelihood, directions = [], floor, baseMap }) {
    const { context, width, height } = surface(this.#canvas);
    const view = Object.assign(this.#view, { width, height });
    this.#dots = [];
    byId("plan-tools").hidden = !site;
    byId("legend-bearing").hidden = !site?.sensors.some((sensor) => sensor.antennas);
    if (!site) {
      setNotice(byId("credit"), null);
      return drawGrid(context, gridOf(view));
    }

    const trail = trailWindows(windows, index);
    const bounds = { ...this.#interest(site, trail) };
    if (site !== this.#site) [this.#site, this.#frame] = [site, site.origin && frameOf(site.origin)];
    if (likelihood) {
      include(bounds, { x: likelihood.x_min, y: likelihood.y_min });
      include(bounds, { x: likelihood.x_max, y: likelihood.y_max });
    }
    if (view.automatic) view.fit(bounds);

    const grid = gridOf(view, this.#frame);
    drawArea(context, view, site.area, () => this.#drawBaseMap(context, name, baseMap));
    floor?.draw(context, view);
    drawGrid(context, grid);
    if (likelihood) drawLikelihood(context, view, likelihood);

    const sensors = site.sensors.map((sensor) => ({ id: sensor.id, at: view.toScreen(sensor), north: northOf(sensor, this.#frame) }));
    const sources = site.sources.map(({ id }, order) => {
      const emphasis = !focus || focus === id ? 1 : DIMMED;
      return new SourceDrawing(context, view, { id, index: order, windows: trail, sighting: sightings[order], emphasis });
    });
    drawLobes(context, sensors, directions, sources.find(({ id }) => id === focus)?.colour ?? sources[0].colour);
    this.#drawSources(sources, sensors, { focus, explaining: Boolean(likelihood) });
    const middle = view.toScreen({ x: (bounds.x_min + bounds.x_max) / 2, y: (bounds.y_min + bounds.y_max) / 2 });
    const labels = [
      ...sensors.map((sensor) => drawSensor(context, sensor, trail.at(-1), health, middle)),
      ...sources.filter((source) => source.head ?? source.at).map(sourceLabel),
    ];
    const marks = [...labels, ...sources].map(({ at }) => at).filter(Boolean);
    const tools = [width - 50, 0, 50, 158];
    this.#labels.draw(context, view, labels, marks, [tools, ...drawScale(context, view, grid)]);
  }

  /** Returns whether there is one. */
  #drawBaseMap(context, siteName, source) {
    const shown = Boolean(source && this.#frame);
    const alpha = TILES_ALPHA[document.documentElement.dataset.theme];
    if (shown) this.#tiles.draw(context, this.#view, { source, siteName, origin: this.#site.origin, frame: this.#frame, alpha });
    setNotice(byId("credit"), shown ? (this.#tiles.problem ?? source.attribution) : null);
    return shown;
  }

  #drawSources(sources, sensors, { focus, explaining }) {
    const crowded = sources.length > 2 && !focus;
    for (const source of sources) {
      if (focus && focus !== source.id) continue;
      source.drawDirectPaths(sensors, crowded ? 0.22 : 0.5);
      drawBearings(source, sensors);
    }
    for (const source of sources) {
      const dots = source.drawDots(explaining ? 1 : Math.ceil(DOTS / sources.length));
      this.#dots.push(...dots.map((dot) => ({ ...dot, current: dot.window === source.window })));
      if (!explaining) source.drawTrail();
    }
    for (const source of sources) source.drawEllipse();
    for (const source of sources) source.drawMarks();
  }
}

/** A sensor that missed the window is hollow, a flagged one has a "!" and a suspect a "?". Returns its label. */
function drawSensor(context, { id, at }, window, health, middle) {
  const missing = window?.missing.includes(id);
  const flagged = health.some((each) => each.sensor === id && each.flagged);
  const suspect = Object.hasOwn(window?.suspects ?? {}, id);
  const colour = flagged ? palette.bad : suspect ? palette.warn : missing ? palette.muted : palette.ink;
  const shape = placed(SENSOR, at);
  stroke(context, shape, palette.area, { width: 4 });
  fill(context, shape, missing ? palette.area : colour);
  stroke(context, shape, colour, { width: 1.25 });
  const toward = [at[0] - middle[0], at[1] - middle[1]];
  return { key: `sensor ${id}`, text: shortened(id) + (flagged ? " !" : suspect ? " ?" : ""), at, toward, colour };
}

/** It goes ahead of a source that moves, clear of the trail. */
function sourceLabel({ id, head, at, location, track, sighting, colour, strength }) {
  const old = sighting?.stale ? ` · ${age(sighting.ageS)} ago` : "";
  const aloft = [track, location].find((place) => place?.z_error_m != null);
  const up = aloft ? ` ↑${altitude(aloft)}` : "";
  const text = shortened(id) + (location?.quality === "ambiguous" ? " ?" : "") + up + old;
  const { vx_m_s: east = 0, vy_m_s: north = 0 } = track ?? {};
  const toward = Math.hypot(east, north) > MOVING_M_S ? [east, -north] : [0, 0];
  return { key: `source ${id}`, text, at: head ?? at, toward, colour: strength < 1 ? palette.muted : colour };
}
