// Between a site's x and y and longitude and latitude: the azimuthal equidistant frame of dlm's `Origin`.

const WGS84_RADIUS_M = 6378137;
const WGS84_ECCENTRICITY_SQUARED = 0.00669437999014;
const MEAN_RADIUS_M = 6371000;
const CORRECTIONS = 4; // each leaves under a hundredth of the error

export const RADIANS = Math.PI / 180;

/** Degrees east, from −180 up to 180. */
export const wrapped = (lon) => lon - 360 * Math.floor((lon + 180) / 360);

function earthCentred(lon, lat) {
  const [sine, cosine] = [Math.sin(lat * RADIANS), Math.cos(lat * RADIANS)];
  const normal = WGS84_RADIUS_M / Math.sqrt(1 - WGS84_ECCENTRICITY_SQUARED * sine ** 2);
  const z = normal * (1 - WGS84_ECCENTRICITY_SQUARED) * sine;
  return [normal * cosine * Math.cos(lon * RADIANS), normal * cosine * Math.sin(lon * RADIANS), z];
}

/** Longitudes stay within 180° of the origin's, so that nothing jumps at the antimeridian. */
export function frameOf({ lat: lat0, lon: lon0, height_m: height = 0 }) {
  const [sine, cosine] = [Math.sin(lat0 * RADIANS), Math.cos(lat0 * RADIANS)];
  const [x0, , z0] = earthCentred(0, lat0);
  const stretch = 1 + height / MEAN_RADIUS_M;

  /** Along the arc that leaves the origin level and passes through the point. */
  function toSite({ lat, lon }) {
    const [x, east, z] = earthCentred(lon - lon0, lat);
    const [north, up] = [cosine * (z - z0) - sine * (x - x0), cosine * (x - x0) + sine * (z - z0)];
    const level = Math.hypot(east, north);
    const dip = Math.atan2(-up, level);
    const factor = stretch * (level > 1 ? (2 * dip) / Math.sin(2 * dip) : 1);
    return { x: east * factor, y: north * factor };
  }

  function onSphere({ x, y }) {
    const [arc, azimuth] = [Math.hypot(x, y) / MEAN_RADIUS_M / stretch, Math.atan2(x, y)];
    const [east, north] = [Math.sin(arc) * Math.sin(azimuth), Math.sin(arc) * Math.cos(azimuth)];
    const [out, z] = [cosine * Math.cos(arc) - sine * north, sine * Math.cos(arc) + cosine * north];
    return { lat: Math.atan2(z, Math.hypot(out, east)) / RADIANS, lon: lon0 + Math.atan2(east, out) / RADIANS };
  }

  function toEarth({ x, y }) {
    let aim = { x, y };
    for (let round = 0; round < CORRECTIONS; round += 1) {
      const reached = toSite(onSphere(aim));
      aim = { x: aim.x + x - reached.x, y: aim.y + y - reached.y };
    }
    return onSphere(aim);
  }

  return { toSite, toEarth };
}

/** The latitudes and longitudes in view; null if it reaches a pole, or the far side of the earth. */
export function extent(view, frame) {
  const rim = [0, 0.5, 1].flatMap((across) => [0, 0.5, 1].map((down) => view.toSite(across * view.width, down * view.height)));
  if (rim.some(({ x, y }) => Math.hypot(x, y) > 1.5 * MEAN_RADIUS_M)) return null;
  const places = rim.map(frame.toEarth);
  const [lats, lons] = [places.map(({ lat }) => lat), places.map(({ lon }) => lon)];
  const [west, east] = [Math.min(...lons), Math.max(...lons)];
  return east - west < 180 ? { west, east, south: Math.min(...lats), north: Math.max(...lats) } : null;
}
