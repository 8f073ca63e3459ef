// The lists of zones and of their events, and the form with which a zone is drawn or changed.

import { now } from "../age.js";
import { changeAsAdministrator } from "../api.js";
import { byId, html, isAimedAt, resize, setNotice, setState, setText } from "../dom.js";
import { clock, day, moment } from "../format.js";
import { timeOf } from "../history.js";
import { nameIn } from "../sources.js";
import { newZoneId } from "../zones.js";

const span = (name) => html("span", { class: name });

export class ZoneList {
  #actions;
  #events = [];

  /** `onChoose` and `onEdit` get a zone's id, and `onEvent` an event. */
  constructor(actions) {
    this.#actions = actions;
  }

  show({ site, zones, events, query }) {
    setText(byId("zone-note"), zones.length ? "" : "none");
    resize(byId("zones"), zones.length, () => this.#zoneRow()).forEach((row, index) => {
      const { id, name, inside } = zones[index];
      const [choose, edit] = row.children;
      row.dataset.zone = id;
      choose.setAttribute("aria-pressed", query.show === `zone:${id}`);
      edit.setAttribute("aria-label", `Edit ${name}`);
      setText(choose.firstChild, name);
      setText(choose.lastChild, `${inside.size} inside`);
    });
    if (!isAimedAt(byId("events"))) this.#events = events;
    resize(byId("events"), this.#events.length, (index) => this.#eventRow(index)).forEach((row, index) => {
      const event = this.#events[index];
      const [time, [when, source, kind, zone]] = [timeOf(event), row.firstChild.children];
      row.firstChild.title = `Replay from just before ${moment(time)}`;
      setText(when, day(time) === day(now()) ? clock(time).slice(0, 8) : `${day(time).slice(5)} ${clock(time).slice(0, 5)}`);
      setText(source, nameIn(site?.sources ?? [], event.source));
      setState(kind, event.kind === "entry" ? ["entered", "good"] : ["left", "idle"]);
      setText(zone, event.zone_name ?? event.zone);
    });
  }

  #zoneRow() {
    const choose = html("button", { title: "Show only the sources in it" }, span("name"), span("muted"));
    const edit = html("button", { class: "quiet" }, "Edit");
    const row = html("li", {}, choose, edit);
    choose.addEventListener("click", () => this.#actions.onChoose(row.dataset.zone));
    edit.addEventListener("click", () => this.#actions.onEdit(row.dataset.zone));
    return row;
  }

  #eventRow(index) {
    const button = html("button", {}, span("muted"), span("name"), span("state"), span("name"));
    button.addEventListener("click", () => this.#actions.onEvent(this.#events[index]));
    return html("li", {}, button);
  }
}

export class ZoneForm {
  /** What the plan draws and changes: {zone, closed, points}. */
  sketch = null;
  #feed = null;
  #onDone;

  constructor({ onChange, onDone }) {
    this.#onDone = onDone;
    byId("zone-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#save();
    });
    byId("zone-undo").addEventListener("click", () => {
      this.sketch.points.pop();
      onChange();
    });
    byId("zone-delete").addEventListener("click", () => {
      if (confirm("Delete this zone? Its events are kept.")) this.#send(this.sketch.zone, { method: "DELETE" });
    });
  }

  /** With no `id`, a new zone. */
  open(feed, id) {
    const zone = feed.zones.find((each) => each.id === id);
    this.#feed = feed;
    this.sketch = { zone: zone?.id, closed: true, points: zone?.polygon.map(({ x, y }) => ({ x, y })) ?? [] };
    byId("zone-name").value = zone ? (zone.name ?? zone.id) : "";
    byId("zone-delete").hidden = !zone;
    setText(byId("zone-title"), zone ? "Edit the zone" : "New zone");
    setNotice(byId("zone-notice"), null);
  }

  show() {
    const { length } = this.sketch.points;
    setText(byId("zone-corners"), `${length} corner${length === 1 ? "" : "s"}`);
    byId("zone-undo").disabled = !length;
    byId("zone-save").disabled = length < 3;
  }

  #save() {
    const name = byId("zone-name").value.trim();
    const polygon = this.sketch.points.map(({ x, y }) => ({ x: Number(x.toFixed(3)), y: Number(y.toFixed(3)) }));
    const id = this.sketch.zone ?? newZoneId(name, this.#feed.zones);
    this.#send(id, { method: "PUT", body: JSON.stringify({ name: name || null, polygon }) });
  }

  async #send(id, request) {
    const feed = this.#feed;
    const { problem } = await changeAsAdministrator(`zones/${id}`, { ...request, query: { site: feed.name } }, byId("zone-token"));
    setNotice(byId("zone-notice"), problem);
    if (problem) return;
    await feed.checkZones();
    this.#onDone();
  }
}
