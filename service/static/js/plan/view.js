// Which part of the site the canvas shows, and the gestures and keys that change it.

const ZOOM_STEP = 1.5;
const PAN_PX = 60;
const CLICK_PX = 5;
const TOOLS_PX = 16; // more margin on the right, where the buttons are
const SCALES = [1e-5, 1e4]; // pixels a metre

export class View {
  width = 1;
  height = 1;
  centre = { x: 0, y: 0 };
  scale = 3;
  /** True until the user moves the view. */
  automatic = true;

  toScreen({ x, y }) {
    return [this.width / 2 + (x - this.centre.x) * this.scale, this.height / 2 - (y - this.centre.y) * this.scale];
  }

  toSite(left, top) {
    const { centre, scale } = this;
    return { x: centre.x + (left - this.width / 2) / scale, y: centre.y - (top - this.height / 2) / scale };
  }

  /** Left, top, width and height on the screen of a rectangle of the site. */
  rectangle({ x_min, x_max, y_min, y_max }) {
    return [...this.toScreen({ x: x_min, y: y_max }), (x_max - x_min) * this.scale, (y_max - y_min) * this.scale];
  }

  fit({ x_min, x_max, y_min, y_max }) {
    const margin = 34 + 0.035 * Math.min(this.width, this.height);
    const room = (pixels, metres) => Math.max(pixels - 2 * margin, 40) / metres;
    this.#setScale(Math.min(room(this.width - TOOLS_PX, x_max - x_min), room(this.height, y_max - y_min)));
    this.centre = { x: (x_min + x_max + TOOLS_PX / this.scale) / 2, y: (y_min + y_max) / 2 };
  }

  pan(right, down) {
    this.centre = this.toSite(this.width / 2 - right, this.height / 2 - down);
    this.automatic = false;
  }

  /** Zoom about a point of the screen, which stays where it is. */
  zoom(factor, left = this.width / 2, top = this.height / 2) {
    const anchor = this.toSite(left, top);
    this.#setScale(this.scale * factor);
    const [movedLeft, movedTop] = this.toScreen(anchor);
    this.pan(left - movedLeft, top - movedTop);
  }

  #setScale(scale) {
    this.scale = Math.min(Math.max(scale, SCALES[0]), SCALES[1]);
  }
}

/** Drag, pinch, wheel and keys. `grab` may give a point of the site to drag in place of the view. Returns the actions. */
export function steer(view, canvas, { onMove, onClick, onHover, grab }) {
  const pointers = new Map();
  let [travelled, grabbed] = [0, null];
  const moving = (action) => () => {
    action();
    onMove();
  };
  const actions = {
    zoomIn: moving(() => view.zoom(ZOOM_STEP)),
    zoomOut: moving(() => view.zoom(1 / ZOOM_STEP)),
    fit: moving(() => (view.automatic = true)),
  };
  const keys = {
    "+": actions.zoomIn,
    "=": actions.zoomIn,
    "-": actions.zoomOut,
    0: actions.fit,
    ArrowLeft: moving(() => view.pan(PAN_PX, 0)),
    ArrowRight: moving(() => view.pan(-PAN_PX, 0)),
    ArrowUp: moving(() => view.pan(0, PAN_PX)),
    ArrowDown: moving(() => view.pan(0, -PAN_PX)),
  };

  canvas.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    view.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    onMove();
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    travelled = pointers.size > 1 ? Infinity : 0;
    grabbed = pointers.size === 1 && grab([event.offsetX, event.offsetY]);
  });
  canvas.addEventListener("pointermove", ({ pointerId, offsetX: left, offsetY: top }) => {
    const last = pointers.get(pointerId);
    if (!last) return onHover([left, top]);
    pointers.set(pointerId, [left, top]);
    travelled += Math.hypot(left - last[0], top - last[1]);
    if (travelled < CLICK_PX) return;
    if (grabbed) return onMove(Object.assign(grabbed, view.toSite(left, top)));
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    view.pan((left - last[0]) / pointers.size, (top - last[1]) / pointers.size);
    if (other) {
      const apart = ([x, y]) => Math.max(Math.hypot(x - other[0], y - other[1]), 1);
      view.zoom(apart([left, top]) / apart(last), (left + other[0]) / 2, (top + other[1]) / 2);
    }
    onMove();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled < CLICK_PX && !grabbed) onClick([event.offsetX, event.offsetY]);
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => onHover(null));
  return actions;
}
