// Zones, and the points that the operator sets: a zone's corners, or a ruler's.

import { fixed, length } from "../format.js";
import { palette } from "../theme.js";
import { shortened } from "./labels.js";
import { disc, fill, line, stroke, write } from "./pen.js";

const HANDLE_PX = 12;

function outline(view, points, closed) {
  const path = line(points.map((point) => view.toScreen(point)));
  if (closed) path.closePath();
  return path;
}

/** Returns their labels. */
export function drawZones(context, view, zones, show) {
  return zones.map(({ id, name, polygon }) => {
    const [path, chosen] = [outline(view, polygon, true), show === `zone:${id}`];
    fill(context, path, palette.zone, chosen ? 0.16 : 0.08);
    stroke(context, path, palette.zone, { width: chosen ? 2.5 : 1.5, dash: [7, 4] });
    const top = polygon.reduce((best, corner) => (corner.y - 0.2 * corner.x > best.y - 0.2 * best.x ? corner : best));
    const east = polygon.reduce((sum, { x }) => sum + x - top.x, 0);
    return { key: `zone ${id}`, text: shortened(name), at: view.toScreen(top), toward: [Math.sign(east), -1], colour: palette.zone };
  });
}

export const handleNear = (view, { points }, [left, top]) =>
  points.findLast((point) => Math.hypot(...view.toScreen(point).map((pixels, axis) => pixels - [left, top][axis])) < HANDLE_PX);

export function drawSketch(context, view, { points, closed }) {
  const path = outline(view, points, closed);
  if (closed) fill(context, path, palette.zone, 0.2);
  stroke(context, path, palette.area, { width: 5 });
  stroke(context, path, closed ? palette.zone : palette.ink, { width: 2 });
  for (const point of points) {
    const handle = disc(view.toScreen(point), 5);
    fill(context, handle, palette.panel);
    stroke(context, handle, palette.ink, { width: 2 });
  }
  if (closed) return;
  context.font = `600 12px ${palette.font}`;
  legs(points).forEach(({ from, to, metres }) => {
    const middle = view.toScreen({ x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 });
    write(context, length(metres), [middle[0], middle[1] - 12], palette.ink, palette.area, "center");
  });
}

const legs = (points) => points.slice(1).map((to, index) => {
  const from = points[index];
  return { from, to, metres: Math.hypot(to.x - from.x, to.y - from.y) };
});

/** What a ruler through these points reads. */
export function rulerReading(points) {
  if (points.length < 2) return `Ruler: click the ${points.length ? "next" : "first"} point.`;
  const all = legs(points);
  const total = length(all.reduce((sum, { metres }) => sum + metres, 0));
  const { from, to } = all[0];
  const bearing = ((Math.atan2(to.x - from.x, to.y - from.y) * 180) / Math.PI + 360) % 360;
  return all.length > 1 ? `${total} in ${all.length} legs` : `${total}, bearing ${fixed(bearing, 1)}°`;
}
