// The site picker, the state of the connection, the figures, and what an empty map says.

import { ageS, freshS, now } from "../age.js";
import { needsToken } from "../api.js";
import { byId, html, setText, setTone } from "../dom.js";
import { age, duration, fixed, NOTHING } from "../format.js";

/** A word, its tone, and for how long it has been so. "Live" is said of the data, not of the connection. */
function status({ site, link, history }, { paused, replay }) {
  if (replay && !paused) return [replay.ended ? "Replay ended" : "Replay", "warn"];
  if (link !== "live") return link === "connecting" ? ["Connecting", "idle"] : ["Reconnecting", "bad"];
  if (paused) return ["Paused", "warn"];
  const present = history.windows[history.present];
  if (!present) return ["Waiting", "idle"];
  if (ageS(present) <= freshS(site)) return ["Live", "good"];
  const silentS = (now() - history.lastPublished) / 1e3;
  return silentS > freshS(site) ? ["Silent", "warn", silentS] : ["Behind", "warn", ageS(present)];
}

export function showHeader({ name, names, site, link, history }, shown) {
  const picker = byId("site");
  const choices = name && !names.includes(name) ? [name, ...names] : names;
  if (picker.dataset.choices !== choices.join()) {
    picker.dataset.choices = choices.join();
    picker.replaceChildren(...(choices.length ? choices : ["None yet"]).map((each) => new Option(each)));
    picker.disabled = !choices.length;
    if (name) picker.value = name;
  }

  const rate = history.windowsPerSecond;
  const [word, tone, seconds] = status({ site, link, history }, shown);
  const [said, since] = setTone(byId("status"), tone).children;
  setText(said, word);
  setText(since, seconds ? ` ${age(seconds)}` : "");
  setText(byId("rate"), site && link === "live" ? fixed(rate, rate < 99.5 ? 1 : 0) : NOTHING);
  setText(byId("latency"), duration(history.quantile("latency", 0.5)));
  setText(byId("latency-tail"), duration(history.quantile("latency", 0.95)));
  setText(byId("solve"), duration(history.quantile("solve", 0.5)));
}

export function showEmptiness({ name = "default", site, link, history }, busy) {
  const empty = !busy && link === "live" && !history.windows.length;
  byId("empty").hidden = !empty;
  if (!empty) return;
  const real = site && !site.description.includes("sensor_client simulate");
  const samples = site?.sample_rate_hz;
  const own = samples ? ["sensor_client send RECORDING", `--sensor ${site.sensors[0].id}`] : ["sensor_client report FILE"];
  const parts = [
    needsToken() && "FUSION_TOKEN=TOKEN",
    ...(real ? own : ["sensor_client simulate", "--sensors 5", "--forever", "--speed 1.5"]),
    `--url ${new URL(".", document.baseURI).href.slice(0, -1)}`,
    name !== "default" && `--site ${name}`,
  ].filter(Boolean);
  const advice = samples ? "Send each sensor's recording:" : "Send the sensors' reports:";
  setText(byId("empty-title"), site ? `No results from ${name} yet` : "Nothing to show yet");
  setText(byId("empty-text"), real ? advice : "Feed this center with simulated sensors:");
  const command = byId("empty-command");
  if (command.textContent.trim() !== parts.join(" ")) {
    command.replaceChildren(...parts.flatMap((part) => [html("span", {}, part), " "]));
  }
}
