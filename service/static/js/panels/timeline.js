// The strip of recent windows, and the slider that lies over it.

import { byId, setNotice, setText, surface } from "../dom.js";
import { clock, day, moment, outcome, zoneOf } from "../format.js";
import { palette } from "../theme.js";

const BAR_PX = 3;
const THUMB_PX = 4;
const MARKS_PX = 11;

/** A bar's height is the latency. Above it, a dot says that a source had no fix and a block that it failed. */
function drawStrip(windows) {
  const { context, width, height } = surface(byId("strip"));
  const bars = Math.min(windows.length, Math.floor(width / BAR_PX));
  const latencies = Float32Array.from(windows, (window) => window.latency).sort();
  const tallest = 1.5 * latencies[Math.floor(0.95 * latencies.length)] || 1;
  for (let bar = 0; bar < bars; bar += 1) {
    const group = windows.slice(...[bar, bar + 1].map((edge) => Math.floor((edge * windows.length) / bars)));
    const left = Math.round(1 + (bars > 1 ? bar / (bars - 1) : 0) * (width - THUMB_PX));
    const latency = group.reduce((sum, window) => sum + window.latency, 0) / group.length;
    const size = Math.max(Math.min(latency / tallest, 1) * (height - MARKS_PX), 2);
    Object.assign(context, { fillStyle: palette.edge, globalAlpha: 1 });
    context.fillRect(left, height - size, 2, size);

    const locations = group.flatMap((window) => window.locations);
    const unsure = locations.filter((location) => location.quality !== "fix").length;
    if (group.some((window) => window.failure)) {
      context.fillStyle = palette.bad;
      context.fillRect(left, 1, 2, MARKS_PX - 2);
    } else if (unsure) {
      Object.assign(context, { fillStyle: palette.warn, globalAlpha: 0.3 + (0.7 * unsure) / locations.length });
      context.fillRect(left, 4, 2, 3);
    }
  }
}

export function showTimeline({ site, windows, index, window, paused, replay }) {
  const slider = byId("scrub");
  drawStrip(windows);
  Object.assign(slider, { max: Math.max(windows.length - 1, 0), value: index });
  slider.setAttribute("aria-valuetext", window ? `${moment(window.date)}, ${outcome(window)[0]}` : "No window");
  for (const id of ["scrub", "earlier", "pause", "later", "share-open", "explain"]) byId(id).disabled = !window;
  setText(byId("pause"), paused ? "Resume" : "Pause");
  setText(byId("window"), window ? clock(window.date) : "No window");
  byId("window").title = window ? `Window ${window.id}` : "";
  setText(byId("window-time"), window ? `${day(window.date)} ${zoneOf(window.date)}` : "");
  byId("window-time").title = window ? `It opened at the center at ${moment(window.opened)}` : "";
  byId("legend-truth").hidden = !window?.locations.some(({ truth }) => truth);
  byId("replay-open").disabled = !site;
  setText(byId("replay-end"), replay ? "Back to live" : "Close");
  setNotice(byId("replay-notice"), replay?.problem);
}
