// The form that tasks the sensors with a frequency, and the tasks' answers.

import { now } from "../age.js";
import { causeOf, changeAsAdministrator, get, getFile } from "../api.js";
import { byId, html, setNotice, setText } from "../dom.js";
import { length, position } from "../format.js";

const POLL_MS = 1000;
const SHOWN = 10;
const FILES = { html: "Report", kml: "KML", geojson: "GeoJSON" };

function outcome({ status, reason, ends_at: ends, answer }, site) {
  if (status === "listening") return [`Listening for ${Math.max(Math.ceil((Date.parse(ends) - now()) / 1000), 0)} s more`];
  if (!answer) return [status === "failed" ? `Failed: ${reason}` : "Summing the windows"];
  return answer.locations.map((each) => {
    if (each.x === null) return `${each.source}: ${each.reason}`;
    const doubt = each.reason ? ` (no fix: ${each.reason})` : "";
    return `${each.source}: ${position(each, site)}, within ${length(each.ellipse.semi_major_m)}, from ${answer.windows} windows${doubt}`;
  });
}

export class Tasks {
  #subject;
  #rows = new Map();

  /** `subject` gives the page's {name, site}. */
  constructor(subject) {
    this.#subject = subject;
    byId("task-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#start();
    });
    setInterval(() => this.refresh(), POLL_MS);
  }

  async #start() {
    const [megahertz, kilohertz, seconds] = ["frequency", "width", "duration"].map((id) => byId(`task-${id}`).valueAsNumber);
    const body = JSON.stringify({ frequency_hz: Math.round(megahertz * 1e6), bandwidth_hz: kilohertz * 1e3, duration_s: seconds });
    const request = { method: "POST", query: { site: this.#subject().name }, body };
    setNotice(byId("task-notice"), (await changeAsAdministrator("tasks", request, byId("task-token"))).problem ?? null);
    this.refresh();
  }

  async refresh() {
    const { name, site } = this.#subject();
    if (byId("task").hidden || !site) return;
    const tasks = (await get("tasks", { site: name, limit: SHOWN }).catch(() => null))?.body;
    if (!tasks || name !== this.#subject().name) return;
    const keyOf = (task) => `${name} ${task.begun_at} ${task.status}`;
    const known = this.#rows;
    this.#rows = new Map(tasks.map((task) => [keyOf(task), known.get(keyOf(task)) ?? this.#row(task, name, site)]));
    for (const task of tasks) setText(this.#rows.get(keyOf(task)).querySelector("p"), outcome(task, site).join("; "));
    // Rows that are put back would lose the focus.
    if (`${[...known.keys()]}` !== `${[...this.#rows.keys()]}`) byId("task-list").replaceChildren(...this.#rows.values());
  }

  #row(task, name, site) {
    const band = task.frequency_hz ? `${task.frequency_hz / 1e6} MHz, ${task.bandwidth_hz / 1e3} kHz wide` : "the site's sources";
    const formats = Object.keys(FILES).filter((format) => task.answer && (site.origin || format === "html"));
    const buttons = formats.map((format) => {
      const button = html("button", {}, FILES[format]);
      button.addEventListener("click", () => this.#download(task.id, name, format));
      return button;
    });
    return html("section", {}, html("strong", {}, `Task ${task.id}: ${band}`), html("p"), ...buttons.flatMap((each) => [each, " "]));
  }

  async #download(id, name, format) {
    try {
      const href = URL.createObjectURL(await getFile(`tasks/${id}`, { site: name, format }));
      html("a", { href, download: `${name}-task-${id}.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      setNotice(byId("task-notice"), `Nothing was downloaded: ${causeOf(error)}.`);
    }
  }
}
