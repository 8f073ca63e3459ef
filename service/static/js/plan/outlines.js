// GeoJSON as lines and points of the site.

/** Each geometry as {lines, closed}, where a line is a list of coordinate pairs. Throws if there is none. */
export function readOutlines(text) {
  let document;
  try {
    document = JSON.parse(text);
  } catch {
    throw new Error("This is neither an image that the browser can show nor JSON.");
  }
  const shapes = shapesOf(document);
  const isPair = (pair) => Number.isFinite(pair?.[0]) && Number.isFinite(pair[1]);
  const isLine = (line) => Array.isArray(line) && line.every(isPair);
  if (!shapes.length) throw new Error("This JSON holds no GeoJSON geometry.");
  if (!shapes.every(({ lines }) => Array.isArray(lines) && lines.every(isLine))) {
    throw new Error("Some coordinates in this GeoJSON are not pairs of numbers.");
  }
  return shapes;
}

function shapesOf(node) {
  const each = (list) => (Array.isArray(list) ? list : []);
  const { type, coordinates } = node ?? {};
  switch (type) {
    case "FeatureCollection": return each(node.features).flatMap(shapesOf);
    case "GeometryCollection": return each(node.geometries).flatMap(shapesOf);
    case "Feature": return shapesOf(node.geometry);
    case "Point": return [{ lines: [[coordinates]] }];
    case "MultiPoint": return [{ lines: each(coordinates).map((point) => [point]) }];
    case "LineString": return [{ lines: [coordinates] }];
    case "MultiLineString": return [{ lines: coordinates }];
    case "Polygon": return [{ lines: coordinates, closed: true }];
    case "MultiPolygon": return each(coordinates).map((lines) => ({ lines, closed: true }));
    default: return [];
  }
}

/** Paths in metres from `centre` (a path keeps few digits), and whether any point lies in reach of it. */
export function outlinePaths(shapes, toSite, centre, reach) {
  const [edges, insides] = [new Path2D(), new Path2D()];
  let near = false;
  for (const { lines, closed } of shapes) {
    const path = new Path2D();
    for (const line of lines) {
      const points = line.map(toSite).map(({ x, y }) => [x - centre.x, y - centre.y]);
      near ||= points.some((point) => Math.hypot(...point) < reach);
      points.forEach((point, index) => (index ? path.lineTo(...point) : path.moveTo(...point)));
      if (points.length === 1) path.lineTo(points[0][0] + reach * 1e-6, points[0][1]);
    }
    edges.addPath(path);
    if (closed) insides.addPath(path);
  }
  return { edges, insides, near };
}
