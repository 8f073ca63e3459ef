// Where each antenna array heard a source from.

import { fill, line, stroke } from "./pen.js";

const [FROM_PX, TO_PX, BARB_PX] = [10, 52, 7];
const LOBE_PX = 44;
const LOBE_DEPTH = 10; // how far ln likelihood falls from a lobe's tip to its root
const RADIANS = Math.PI / 180;

/** The point so many pixels away along a bearing, which is clockwise from +y. */
const along = ([left, top], degrees, pixels) => [
  left + pixels * Math.sin(degrees * RADIANS),
  top - pixels * Math.cos(degrees * RADIANS),
];

/** The bearing of true north at a sensor with antennas. */
export function northOf({ x, y, antennas }, frame) {
  if (!frame || !antennas) return 0;
  const { lat, lon } = frame.toEarth({ x, y });
  const [south, north] = [-1e-4, 1e-4].map((step) => frame.toSite({ lat: lat + step, lon }));
  return Math.atan2(north.x - south.x, north.y - south.y) / RADIANS;
}

/** An arrow from each array. It is dashed where the first arrival was not the direct path. */
export function drawBearings({ context, sighting, location, colour, strength }, sensors) {
  if (!sighting?.current || sighting.stale) return;
  const bearings = location.bearings_deg ?? {};
  for (const { id, at, north } of sensors.filter((sensor) => Object.hasOwn(bearings, sensor.id))) {
    const bearing = bearings[id] + north;
    const tip = along(at, bearing, TO_PX);
    const direct = location.los_sensors.includes(id);
    const style = { width: direct ? 2 : 1.25, alpha: strength };
    stroke(context, line([along(at, bearing, FROM_PX), tip]), colour, { ...style, dash: direct ? [] : [3, 3] });
    stroke(context, line([along(tip, bearing + 150, BARB_PX), tip, along(tip, bearing - 150, BARB_PX)]), colour, style);
  }
}

/** About each array, how likely its first arrival is to come from each side. */
export function drawLobes(context, sensors, directions, colour) {
  for (const { sensor, direction: { log_values: values } } of directions) {
    const at = sensors.find(({ id }) => id === sensor)?.at;
    if (!at) continue;
    const radius = (value) => LOBE_PX * Math.max(1 + value / LOBE_DEPTH, 0);
    fill(context, line(values.map((value, step) => along(at, (360 * step) / values.length, radius(value)))), colour, 0.3);
  }
}
