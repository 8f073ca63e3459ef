// One sensor's delay profile, as a chart.

import { html, setState, svg } from "../dom.js";
import { fixed, roundStep, tickLabel, ticks, timeUnit } from "../format.js";

const HEIGHT = 84;
const [LEFT, RIGHT, TOP, BOTTOM] = [22, 6, 6, 16];

/** Axes that all of a source's charts share: every path, with some room around, from the noise up. */
export function sharedAxes(sensors) {
  const [first, last] = [Math.min(...sensors.map((s) => s.delays_s[0])), Math.max(...sensors.map((s) => s.delays_s.at(-1)))];
  const marked = sensors.flatMap((s) => [...s.paths.map((path) => path.delay_s), s.direct_delay_s ?? []].flat());
  const room = marked.length ? 0.12 * (last - first) : Infinity;
  const powers = sensors.flatMap((s) => [...s.power_db, ...s.cleaned_power_db, ...s.paths.map((path) => path.power_db)]);
  return {
    start: Math.max(first, Math.min(...marked, last) - room),
    end: Math.min(last, Math.max(...marked, first) + room),
    ceiling: 10 * Math.ceil(powers.reduce((a, b) => Math.max(a, b), 10) / 10),
  };
}

function axisMarks({ start, end, ceiling }, x, y, width) {
  const [size, unit] = timeUnit(Math.max(Math.abs(start), Math.abs(end)) / 3);
  const step = roundStep(((end - start) / size) * (52 / width));
  const text = (left, top, anchor, content) => svg("text", { x: left, y: top, "text-anchor": anchor }, content);
  return [
    ...ticks(0, ceiling, roundStep(ceiling / 3)).flatMap((level) => [
      svg("path", { class: "axis", d: `M${LEFT} ${y(level)}H${width - RIGHT}` }),
      text(LEFT - 5, y(level) + 3, "end", String(level)),
    ]),
    ...ticks(start / size, end / size, step)
      .filter((delay) => x(delay * size) < width - 40)
      .flatMap((delay) => [
        svg("path", { class: "axis", d: `M${x(delay * size)} ${y(0)}v3` }),
        text(x(delay * size), HEIGHT - 3, "middle", tickLabel(delay, step)),
      ]),
    text(width - RIGHT, HEIGHT - 3, "end", unit),
  ];
}

const degrees = (bearing) => `${Math.round(bearing) % 360}°`;

function bearingText({ bearing_deg: bearing, error_deg: error, direct_bearing_deg: direct }) {
  const measured = `First arrival from ${degrees(bearing)} ± ${fixed(error, Number(error < 1))}°`;
  return direct == null ? measured : `${measured}; the location is at ${degrees(direct)}`;
}

export function profileFigure(sensor, axes, width) {
  const { start, end, ceiling } = axes;
  const round = (value) => Math.round(10 * value) / 10;
  const x = (delay) => round(LEFT + ((delay - start) / (end - start)) * (width - LEFT - RIGHT));
  const y = (power) => round(TOP + (1 - Math.max(power, 0) / ceiling) * (HEIGHT - TOP - BOTTOM));
  const inside = (delay) => delay != null && delay >= start && delay <= end;
  const curve = (powers) =>
    sensor.delays_s.flatMap((delay, index) => (inside(delay) ? `${x(delay)} ${y(powers[index])}` : [])).join("L");
  const shown = sensor.delays_s.filter(inside);

  const marks = axisMarks(axes, x, y, width);
  if (shown.length) {
    const [left, right] = [x(shown[0]), x(shown.at(-1))];
    marks.push(svg("path", { class: "received", d: `M${left} ${y(0)}L${curve(sensor.power_db)}L${right} ${y(0)}` }));
    marks.push(svg("path", { class: "cleaned", d: `M${curve(sensor.cleaned_power_db)}` }));
  }
  if (inside(sensor.direct_delay_s)) {
    const d = `M${x(sensor.direct_delay_s)} ${TOP - 2}V${y(0)}`;
    marks.push(svg("path", { class: sensor.los ? "direct" : "direct blocked", d }));
  }
  for (const { delay_s: delay, power_db: power, removed, bearing_deg: bearing } of sensor.paths.filter((path) => inside(path.delay_s))) {
    const from = bearing == null ? "" : `, from ${degrees(bearing)}`;
    const title = svg("title", {}, `${removed ? "Removed" : "Kept"}: ${fixed(delay * 1e9, 1)} ns, ${fixed(power, 1)} dB${from}`);
    marks.push(
      removed
        ? svg("path", { class: "removed", d: `M${x(delay) - 3} ${y(power) - 3}l6 6m0-6-6 6` }, title)
        : svg("circle", { class: "kept", cx: x(delay), cy: y(power), r: 3.5 }, title),
    );
  }

  const verdict = sensor.los ? ["Direct path", "good"] : ["No direct path", "idle"];
  const removed = `${sensor.paths.filter((path) => path.removed).length} removed`;
  const label = `Delay profile of ${sensor.sensor}: ${verdict[0]}, ${removed}`;
  return html(
    "figure",
    {},
    html(
      "figcaption",
      {},
      html("span", { class: "name" }, sensor.sensor),
      setState(html("span"), verdict),
      html("span", { class: "muted" }, sensor.delays_s.length ? removed : ""),
    ),
    ...(sensor.direction ? [html("p", { class: "bearing muted" }, bearingText(sensor.direction))] : []),
    ...(sensor.delays_s.length ? [svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label }, ...marks)] : []),
  );
}
