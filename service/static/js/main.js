// The page's state, what changes it, and when it is drawn.

import { sightings } from "./age.js";
import { causeOf } from "./api.js";
import { byId, setNotice } from "./dom.js";
import { Feed } from "./feed.js";
import { Explanation } from "./panels/explanation.js";
import { showEmptiness, showHeader } from "./panels/header.js";
import { Overview } from "./panels/overview.js";
import { linkTo, readLink, Share, windowsAround } from "./panels/share.js";
import { showTimeline } from "./panels/timeline.js";
import { Underlay } from "./panels/underlay.js";
import { Plan } from "./plan/plan.js";
import { startTheme } from "./theme.js";

// However fast results come, the plan is drawn and the text is rewritten no more often than this.
const PLAN_INTERVAL_MS = 45;
const TEXT_INTERVAL_MS = 240;
const DRAWING_SHARE = 0.15; // and a slow device draws less often still
const AGE_INTERVAL_MS = 1000;
const ADDRESS_DELAY_MS = 300; // browsers limit how often the address may change
const PANELS = ["overview", "explanation", "underlay", "share"];

const state = {
  feed: null,
  held: null, // while paused: the windows as they were, and the index of the chosen one
  linked: null, // what the address asks for, until it is shown
  focus: null, // a source's id
  panel: "overview",
  opener: null, // where the keyboard's focus returns when the panel closes
};

function scene() {
  const { name, site, history, sensors, baseMap } = state.feed;
  const focus = site?.sources.some(({ id }) => id === state.focus) ? state.focus : null;
  const shown = state.held ?? { windows: history.windows, index: history.present };
  const view = { name, site, focus, health: sensors, baseMap, paused: Boolean(state.held), ...shown };
  return { ...view, sightings: sightings(view) };
}

/** Returns a function that has `draw` run in a frame soon: the next one if `urgent`. */
function paced(draw, intervalMs) {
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

const drawPlan = paced(() => {
  underlay.follow(state.feed);
  plan.draw({ ...scene(), likelihood: explanation.likelihood, directions: explanation.directions, floor: underlay.floor });
}, PLAN_INTERVAL_MS);

const drawText = paced(() => {
  const now = scene();
  showHeader(state.feed, now.paused);
  showEmptiness(state.feed);
  showTimeline(now);
  overview.show(now);
}, TEXT_INTERVAL_MS);

function refresh() {
  if (state.linked && state.feed.loaded) followLink();
  drawPlan();
  drawText();
}

/** The address names the window while the map is paused, so that it is always a link to what is shown. */
let addressTimer = null;
function updateAddress() {
  const { name, windows, index, focus, paused } = scene();
  if (state.linked || !(paused || location.search)) return;
  history.replaceState(null, "", linkTo({ site: name, window: paused && windows[index].id, source: paused && focus }));
}

async function followLink() {
  const { feed, linked } = state;
  if (linked.asked) return;
  linked.asked = true;
  const windows = await windowsAround(feed, linked.window).catch((error) => {
    setNotice(byId("link-notice"), `The linked window ${linked.window} cannot be shown: ${causeOf(error)}.`);
  });
  if (linked !== state.linked) return;
  state.linked = null;
  if (!windows) return;
  state.held = { windows, index: windows.findIndex(({ id }) => id === linked.window) };
  setFocus(linked.source);
}

function redraw() {
  const { site, windows, index, focus } = scene();
  const explaining = state.panel === "explanation" && site;
  const source = focus ?? site?.sources[0].id;
  explanation.follow(explaining ? { name: state.feed.name, site, window: windows[index], source } : null);
  if (state.panel === "share" && site) share.show({ name: state.feed.name, site, window: windows[index], focus });
  clearTimeout(addressTimer);
  addressTimer = setTimeout(updateAddress, ADDRESS_DELAY_MS);
  drawPlan(true);
  drawText(true);
}

function showPanel(name) {
  const previous = state.panel;
  if (previous === "overview") state.opener = document.activeElement;
  if (previous === "explanation" && name !== previous) state.focus = null;
  state.panel = name;
  for (const each of PANELS) byId(each).hidden = each !== name;
  redraw();
  if (name === previous) return;
  if (name === "overview") return state.opener?.focus({ preventScroll: true });
  byId(`${name}-title`).focus();
}

function hold(index) {
  setNotice(byId("link-notice"), null);
  const { windows } = state.held ?? { windows: [...state.feed.history.windows] };
  if (windows.length) state.held = { windows, index: Math.min(Math.max(index, 0), windows.length - 1) };
  redraw();
}

function togglePause() {
  if (!state.held) return hold(scene().index);
  state.held = null;
  showPanel(state.panel === "underlay" ? state.panel : "overview");
}

function explain(window, source = state.focus) {
  const { site, windows, index } = scene();
  if (!site || !windows.length) return;
  const found = windows.findLastIndex(({ id }) => id === window?.id);
  state.focus = source ?? site.sources[0].id;
  hold(found < 0 ? index : found);
  showPanel("explanation");
}

function setFocus(source) {
  state.focus = source;
  redraw();
}

function openSite(name, linked = null) {
  state.feed?.close();
  Object.assign(state, { held: null, focus: null, linked, feed: new Feed(name, refresh) });
  setNotice(byId("link-notice"), null);
  plan.reset();
  showPanel("overview");
}

const step = (by) => hold(scene().index + by);
const closePanel = () => showPanel("overview");

const plan = new Plan({ onChange: () => drawPlan(true), onPick: explain });
const underlay = new Underlay(() => drawPlan(true));
const explanation = new Explanation(() => drawPlan(true));
const share = new Share();
const overview = new Overview({
  onPick: explain,
  onFocus(index) {
    const { id } = state.feed.site.sources[index];
    setFocus(id === state.focus ? null : id);
  },
});

const CLICKS = {
  earlier: () => step(-1),
  later: () => step(1),
  pause: togglePause,
  explain: () => explain(),
  "explanation-close": closePanel,
  "share-close": closePanel,
  "share-open"() {
    step(0);
    showPanel(state.panel === "share" ? "overview" : "share");
  },
  "underlay-close": closePanel,
  "underlay-open": () => showPanel(state.panel === "underlay" ? "overview" : "underlay"),
};
for (const [id, action] of Object.entries(CLICKS)) byId(id).addEventListener("click", action);

const KEYS = { " ": togglePause, "[": CLICKS.earlier, "]": CLICKS.later, e: CLICKS.explain, Escape: closePanel };
document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  const typing = key !== "Escape" && target.matches("select, input:not([type=range])");
  const pressing = key === " " && target.matches("button");
  const chord = (event.ctrlKey || event.metaKey || event.altKey) && !"[]".includes(key); // some layouts need AltGr
  if (!KEYS[key] || typing || pressing || chord || target.closest("dialog")) return;
  event.preventDefault();
  KEYS[key]();
});

byId("scrub").addEventListener("pointerdown", () => step(0));
byId("scrub").addEventListener("input", ({ target }) => hold(target.valueAsNumber));
byId("explanation-source").addEventListener("change", ({ target }) => setFocus(target.value));
byId("site").addEventListener("change", ({ target }) => {
  history.replaceState(null, "", linkTo({ site: target.value }));
  openSite(target.value);
});
byId("plan").addEventListener("dragover", (event) => event.preventDefault());
byId("plan").addEventListener("drop", (event) => {
  event.preventDefault();
  const [file] = event.dataTransfer.files;
  if (!file || !state.feed.site) return;
  showPanel("underlay");
  underlay.open(file);
});
addEventListener("resize", redraw);
setInterval(refresh, AGE_INTERVAL_MS);

const link = readLink();
openSite(link.site, link.window ? link : null);
startTheme(byId("theme"), () => {
  explanation.render();
  redraw();
});
