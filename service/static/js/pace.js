// Drawing no more often than is of use.

const DRAWING_SHARE = 0.15; // of the time; a slow device draws less often

/** Returns a function that has `draw` run in a frame soon: the next one if `urgent`. */
export function paced(draw, intervalMs) {
  let [due, timer, frame] = [0, null, null];
  const run = () => {
    const began = performance.now();
    clearTimeout(timer);
    timer = frame = null;
    draw();
    due = began + Math.max(intervalMs, (performance.now() - began) / DRAWING_SHARE);
  };
  return (urgent) => {
    const wait = urgent ? 0 : due - performance.now();
    if (wait <= 0) frame ??= requestAnimationFrame(run);
    else timer ??= setTimeout(() => (frame ??= requestAnimationFrame(run)), wait);
  };
}
