// One source on the plan: where it has been, and where it is at the chosen window.

import { palette, sourceShape } from "../theme.js";
import { disc, fill, line, placed, stroke } from "./pen.js";

const TRAIL_MS = 90_000;
const MIN_TRAIL_POINTS = 100;
const TRAIL_STEP_PX = 6;
const CALM_MS = 1000; // a trail is drawn through means over this long to either side
const FALSE_START = 8; // a track that ended within this many windows is not drawn
const FADES = 6;

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/** The points that a source's trail covers, oldest first. */
function trailPoints(points, last) {
  const within = (first) => last - first < MIN_TRAIL_POINTS || points[last].window.time - points[first].window.time < TRAIL_MS;
  let first = last;
  while (first > 0 && within(first)) first -= 1;
  return points.slice(Math.max(first, 0), last + 1);
}

/** Unbroken runs of {at, time, age}: a point of the screen, its window's time, and its age from 0 to 1. */
function runs(view, points, field) {
  const found = [];
  points.forEach(({ window, location }, index) => {
    if (!location[field]) return;
    if (!found.length || location.track?.status === "new") found.push([]);
    found.at(-1).push({ at: view.toScreen(location[field]), time: window.time, age: 1 - (index + 1) / points.length });
  });
  return found.filter((run) => run.length >= FALSE_START || run === found.at(-1)).map(thinned);
}

/** One point every few pixels, each the mean of its neighbours in time. The two ends stay where they are. */
function thinned(run) {
  const sums = [[0, 0]];
  for (const { at } of run) sums.push([sums.at(-1)[0] + at[0], sums.at(-1)[1] + at[1]]);
  const kept = [];
  let reach = 0;
  run.forEach(({ time, age }, index) => {
    const fits = (count) => time - run[index - count]?.time <= CALM_MS && run[index + count]?.time - time <= CALM_MS;
    reach += 1;
    while (reach && !fits(reach)) reach -= 1;
    const at = [0, 1].map((axis) => (sums[index + reach + 1][axis] - sums[index - reach][axis]) / (2 * reach + 1));
    if (!kept.length || index === run.length - 1 || apart(kept.at(-1).at, at) >= TRAIL_STEP_PX) kept.push({ at, age });
  });
  return kept;
}

/** Curves through the runs, as one path for each step of fading. */
function fadingCurves(allRuns) {
  const paths = Array.from({ length: FADES }, () => new Path2D());
  for (const run of allRuns) {
    let [from, current] = [run[0].at, null];
    run.forEach(({ at, age }, index) => {
      const next = run[index + 1]?.at ?? at;
      const path = paths[Math.floor(age * FADES)];
      if (path !== current) (current = path).moveTo(...from);
      from = [(at[0] + next[0]) / 2, (at[1] + next[1]) / 2];
      path.quadraticCurveTo(...at, ...from);
    });
  }
  return paths;
}

export class SourceDrawing {
  /** It stands at its last `sighting`, faded by that one's age. `emphasis` is below 1 while another has the focus. */
  constructor(context, view, { id, name, style, points, last, latest, sighting }, emphasis) {
    Object.assign(this, { context, view, id, name, style, points, last, latest, sighting });
    this.strength = Math.min(emphasis, sighting?.strength ?? 1);
    this.colour = palette.source(style);
    this.location = sighting?.location;
    this.track = latest?.track;
    this.at = sighting ? view.toScreen(this.location) : null;
    this.head = this.track ? view.toScreen(this.track) : null;
  }

  drawDirectPaths(sensors, alpha) {
    if (!this.sighting?.current || this.sighting.stale) return;
    const path = new Path2D();
    for (const { id, at } of sensors) if (this.location.los_sensors.includes(id)) line([at, this.at], path);
    stroke(this.context, path, this.colour, { alpha: alpha * this.strength });
  }

  /** The latest `count` locations as dots. Returns them as {at, window, source}, to be clicked. */
  drawDots(count) {
    const dots = [];
    this.points.slice(Math.max(this.last + 1 - count, 0), this.last + 1).forEach(({ window, location }, order, { length }) => {
      if (location.x == null) return;
      const at = this.view.toScreen(location);
      const alpha = this.strength * (0.12 + (0.4 * (order + 1)) / length);
      if (location.quality === "fix") fill(this.context, disc(at, 1.7), this.colour, alpha);
      else stroke(this.context, disc(at, 2.5), this.colour, { alpha });
      dots.push({ at, window, source: this.id });
    });
    return dots;
  }

  drawTrail() {
    const { context, view, strength } = this;
    const points = trailPoints(this.points, this.last);
    fadingCurves(runs(view, points, "track")).forEach((path, fade) => {
      stroke(context, path, this.colour, { width: 2.5, alpha: strength * (1 - (0.8 * fade) / FADES) });
    });
    fadingCurves(runs(view, points, "truth")).forEach((path, fade) => {
      stroke(context, path, palette.ink, { alpha: 0.6 * strength * (1 - fade / FADES), dash: [1.5, 3.5] });
    });
  }

  #outline(at, ellipse) {
    const [major, minor] = [ellipse.semi_major_m, ellipse.semi_minor_m].map((m) => Math.min(m * this.view.scale, 2e4));
    const path = new Path2D();
    path.ellipse(...at, minor, major, (ellipse.orientation_deg * Math.PI) / 180, 0, 2 * Math.PI);
    return path;
  }

  /** The location's, and the track's while that does not follow the locations. */
  drawEllipse() {
    if (["coasting", "outlier"].includes(this.track?.status)) {
      stroke(this.context, this.#outline(this.head, this.track.ellipse), this.colour, { alpha: this.strength, dash: [1, 3] });
    }
    const ellipse = this.at && this.location.ellipse;
    if (!ellipse) return;
    const path = this.#outline(this.at, ellipse);
    const sure = this.location.quality === "fix";
    if (sure) fill(this.context, path, this.colour, 0.14 * this.strength);
    stroke(this.context, path, this.colour, { width: 1.25, alpha: this.strength, dash: sure ? [] : [4, 4] });
  }

  /** Among a crowd: a small disc, which is hollow if it is no fix. */
  drawSpeck() {
    if (!this.at) return;
    const path = disc(this.at, Math.min(1 + this.view.width / 400, 3.2));
    if (this.location.quality === "fix") fill(this.context, path, this.colour, this.strength);
    else stroke(this.context, path, this.colour, { width: 1.25, alpha: this.strength });
  }

  drawMarks() {
    const { context, colour, at, head, strength: alpha } = this;
    if (head && at) stroke(context, line([head, at]), colour, { alpha: 0.6 * alpha, dash: [1, 3] });
    if (head) fill(context, disc(head, 3), colour, alpha);
    if (at) {
      const shape = placed(sourceShape(this.style), at);
      const sure = this.location.quality === "fix";
      stroke(context, shape, palette.area, { width: 3, alpha });
      fill(context, shape, sure ? colour : palette.area, alpha);
      if (!sure) stroke(context, shape, colour, { width: 1.75, alpha });
    }
    const truth = this.latest?.truth;
    if (truth) {
      const cross = placed("M-4-4 4 4M4-4-4 4", this.view.toScreen(truth));
      stroke(context, cross, palette.area, { width: 3, alpha: 0.7 * alpha });
      stroke(context, cross, palette.ink, { width: 1.5, alpha });
    }
  }
}
