// The operator's base map: Web Mercator tiles, laid into the site's frame.

import { getFile } from "../api.js";
import { html } from "../dom.js";
import { extent, RADIANS } from "./earth.js";

const EQUATOR_PX_M = 156543; // a pixel of a 256-pixel tile at zoom 0
const MAX_LATITUDE = 85.05;
const FLAT_ZOOM = 9; // a coarser tile bends in the site's frame, and is drawn in pieces
const MAX_PIECES = 1200;
const MAX_TILES_IN_VIEW = 150;
const MAX_KEPT = 400;
const MAX_LOADING = 6;
const RETRY_MS = 30_000;
const TIMEOUT_MS = 20_000;
const OVERLAP = 0.003; // of a piece, so that no seam shows

const columnOf = (lon, zoom) => Math.floor(((lon + 180) / 360) * 2 ** zoom);

function rowOf(lat, zoom) {
  const bounded = Math.min(Math.max(lat, -MAX_LATITUDE), MAX_LATITUDE);
  return Math.floor(((1 - Math.asinh(Math.tan(bounded * RADIANS)) / Math.PI) / 2) * 2 ** zoom);
}

const cornerOf = (zoom, column, row) => ({
  lon: (column / 2 ** zoom) * 360 - 180,
  lat: Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / 2 ** zoom))) / RADIANS,
});

/** Resolves to null where the center's file has no tile. Another host is sent no token. */
async function load(url, site, z, x, y) {
  if (!url) {
    const file = await getFile(`base-map/${z}/${x}/${y}`, { site }, TIMEOUT_MS);
    return file.size ? createImageBitmap(file) : null;
  }
  const fields = { z, x, y, "-y": 2 ** z - 1 - y };
  const image = Object.assign(new Image(), { src: url.replace(/\{(z|x|-?y)\}/g, (_, name) => fields[name]) });
  const timer = setTimeout(() => image.removeAttribute("src"), TIMEOUT_MS);
  await image.decode().finally(() => clearTimeout(timer));
  return image;
}

export class Tiles {
  /** Why nothing is drawn, if that is so. */
  problem = null;

  #onChange;
  #source = null;
  #siteName = null;
  #kept = new Map(); // "z/x/y" to {image, loading, retryAt}, the least recently used first
  #loading = 0;
  #sheet = html("canvas"); // the tiles in view, painted again only when they or the view change
  #painted = null;

  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** `source` is what GET /base-map gave. */
  draw(context, view, { source, siteName, origin, frame, alpha }) {
    if (source !== this.#source) this.#kept.clear();
    [this.#source, this.#siteName] = [source, siteName];
    const { width, height } = context.canvas;
    const state = JSON.stringify([view, width, height, origin, source, Math.floor(performance.now() / RETRY_MS)]);
    if (!width || !height) return;
    if (state !== this.#painted) {
      this.#painted = state;
      this.problem = this.#paint(Object.assign(this.#sheet, { width, height }).getContext("2d"), view, frame);
    }
    context.globalAlpha = alpha;
    context.drawImage(this.#sheet, 0, 0, view.width, view.height);
  }

  #paint(context, view, frame) {
    const box = extent(view, frame);
    if (!box || box.south > MAX_LATITUDE || box.north < -MAX_LATITUDE) return "No base map in this view";
    const { min_zoom: least, max_zoom: most } = this.#source;
    const fitting = Math.round(Math.log2(EQUATOR_PX_M * Math.cos(frame.toEarth(view.centre).lat * RADIANS) * view.scale));
    const level = Math.min(Math.max(fitting, least), most);
    const zoom = Math.max(level, fitting, Math.min(fitting + 2, FLAT_ZOOM));
    const [left, right] = [columnOf(box.west, zoom), columnOf(box.east, zoom)];
    const [top, bottom] = [rowOf(box.north, zoom), rowOf(box.south, zoom)];
    const pieces = (right - left + 1) * (bottom - top + 1);
    if (pieces > MAX_PIECES || pieces / 4 ** (zoom - level) > MAX_TILES_IN_VIEW) return "Zoom in for the base map";

    let drawn = false;
    const onScreen = (column, row) => view.toScreen(frame.toSite(cornerOf(zoom, column, row)));
    for (let row = top; row <= bottom; row += 1) {
      for (let column = left; column <= right; column += 1) {
        const part = this.#best(zoom, column - 2 ** zoom * Math.floor(column / 2 ** zoom), row, level);
        if (!part) continue;
        const [corner, across, down] = [onScreen(column, row), onScreen(column + 1, row), onScreen(column, row + 1)];
        const sides = [across, down].flatMap(([x, y]) => [x - corner[0], y - corner[1]]);
        context.setTransform(...[...sides, ...corner].map((value) => value * devicePixelRatio));
        const spare = zoom > FLAT_ZOOM ? OVERLAP : 8 * OVERLAP;
        context.drawImage(...part, -spare, -spare, 1 + 2 * spare, 1 + 2 * spare);
        drawn = true;
      }
    }
    return drawn || this.#loading ? null : "No tiles for this view";
  }

  /** The image and rectangle for one piece. A coarser tile stands in while a tile loads, or where there is none. */
  #best(zoom, column, row, level) {
    let wanted = true;
    for (let z = level; z >= this.#source.min_zoom; z -= 1) {
      const parts = 2 ** (zoom - z);
      const tile = this.#tile(z, Math.floor(column / parts), Math.floor(row / parts), wanted);
      if (tile?.image) {
        const [width, height] = [tile.image.width / parts, tile.image.height / parts];
        return [tile.image, (column % parts) * width, (row % parts) * height, width, height];
      }
      wanted &&= Boolean(tile) && !tile.loading;
    }
    return null;
  }

  #tile(z, x, y, wanted) {
    const key = `${z}/${x}/${y}`;
    let tile = this.#kept.get(key);
    if (wanted && (!tile || tile.retryAt < performance.now()) && this.#loading < MAX_LOADING) tile = this.#ask(z, x, y);
    if (!tile) return null;
    this.#kept.delete(key);
    this.#kept.set(key, tile);
    if (this.#kept.size > MAX_KEPT) this.#kept.delete(this.#kept.keys().next().value);
    return tile;
  }

  #ask(z, x, y) {
    const tile = { image: null, loading: true, retryAt: Infinity };
    this.#loading += 1;
    load(this.#source.url, this.#siteName, z, x, y)
      .then((image) => (tile.image = image), () => (tile.retryAt = performance.now() + RETRY_MS))
      .then(() => {
        [tile.loading, this.#painted] = [false, null];
        this.#loading -= 1;
        this.#onChange();
      });
    return tile;
  }
}
