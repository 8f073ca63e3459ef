// What makes the plan a drawing to scale: the search area, the grid, its numbers and the scale bar.

import { roundStep, tickLabel, ticks } from "../format.js";
import { palette } from "../theme.js";
import { extent, wrapped } from "./earth.js";
import { fill, line, placed, stroke, write } from "./pen.js";

const GRID_PX = 56;
const DEGREES_PX = 90;
const BENDS = 8;

/** Columns and rows are {label, points}: a line on the screen, from south to north or from west to east. */
function metreGrid(view) {
  const [low, high] = [view.toSite(0, view.height), view.toSite(view.width, 0)];
  const digits = Math.max(...[low.x, high.x].map((x) => x.toFixed(0).length));
  const step = roundStep(Math.max(GRID_PX, 9 * digits + 20) / view.scale);
  const crisp = (x, y) => view.toScreen({ x, y }).map((pixels) => Math.round(pixels) + 0.5);
  const between = (value, ...points) => ({ label: tickLabel(value, step), points });
  return {
    step,
    columns: ticks(low.x, high.x, step).map((x) => between(x, crisp(x, low.y), crisp(x, high.y))),
    rows: ticks(low.y, high.y, step).map((y) => between(y, crisp(low.x, y), crisp(high.x, y))),
  };
}

function degreeGrid(view, frame, { west, east, south, north }) {
  const lines = (low, high, pixels, placeAt, shown) => {
    const step = roundStep(((high - low) * DEGREES_PX) / Math.max(pixels, DEGREES_PX));
    return ticks(low, high, step).map((value) => ({
      label: `${tickLabel(shown(value), step)}°`,
      points: Array.from({ length: BENDS + 1 }, (_, bend) => view.toScreen(frame.toSite(placeAt(value, bend / BENDS)))),
    }));
  };
  return {
    step: roundStep(GRID_PX / view.scale),
    columns: lines(west, east, view.width, (lon, share) => ({ lon, lat: south + share * (north - south) }), wrapped),
    rows: lines(south, north, view.height, (lat, share) => ({ lat, lon: west + share * (east - west) }), Number),
  };
}

/** Latitude and longitude with a `frame`, and otherwise metres. `step` is the scale bar's length. */
export function gridOf(view, frame) {
  const box = frame && view.width && view.height && extent(view, frame);
  return box ? degreeGrid(view, frame, box) : metreGrid(view);
}

/** Where a line crosses `value` along `axis`, as its other coordinate. */
function crossing(points, axis, value) {
  const after = points.findIndex((point, index) => index && point[axis] > value !== points[index - 1][axis] > value);
  if (after < 0) return NaN;
  const [from, to] = [points[after - 1], points[after]];
  return from[1 - axis] + ((value - from[axis]) / (to[axis] - from[axis])) * (to[1 - axis] - from[1 - axis]);
}

/** `beneath` draws what lies between the area's ground and its outline. */
export function drawArea(context, view, area, beneath) {
  const path = new Path2D();
  path.rect(...view.rectangle(area));
  fill(context, path, palette.area);
  stroke(context, path, beneath() ? palette.muted : palette.edge);
}

export function drawGrid(context, { columns, rows }) {
  const path = new Path2D();
  for (const { points } of [...columns, ...rows]) line(points, path);
  stroke(context, path, palette.grid);
}

/** Returns the boxes that it covered, for labels to avoid. */
export function drawScale(context, view, { step, columns, rows }) {
  const { width, height } = view;
  const covered = [[0, 0, 32, 44], [0, height - 18, width, 18]];
  context.font = `10px ${palette.font}`;
  for (const { label, points } of columns) {
    const [left, half] = [crossing(points, 1, height - 10), context.measureText(label).width / 2];
    if (left > 32 + half && left < width - 8 - half) write(context, label, [left, height - 10], palette.muted, palette.area, "center");
  }
  for (const { label, points } of rows) {
    const top = crossing(points, 0, 7);
    if (!(top > 52 && top < height - 58)) continue;
    write(context, label, [7, top], palette.muted, palette.area);
    covered.push([0, top - 6, context.measureText(label).width + 9, 12]);
  }

  const length = step * view.scale;
  const [left, top] = [16, height - 28];
  const bar = line([[left, top - 5], [left, top], [left + length, top], [left + length, top - 5]]);
  stroke(context, bar, palette.area, { width: 4.5 });
  stroke(context, bar, palette.ink, { width: 1.5 });
  context.font = `600 11px ${palette.font}`;
  const text = step >= 1000 ? `${step / 1000} km` : `${tickLabel(step, step)} m`;
  write(context, text, [left + length / 2, top - 11], palette.ink, palette.area, "center");
  fill(context, placed("M0-7 5 7 0 4-5 7Z", [20, 34]), palette.muted);
  write(context, "N", [20, 18], palette.muted, palette.area, "center");
  return [...covered, [0, top - 20, left + length + 6, 26]];
}
