// The site's floor plan. A new file or a change is a draft, which this browser keeps until it is saved for everyone.

import { changeAsAdministrator, getFile } from "../api.js";
import { byId, setNotice, setText } from "../dom.js";
import { Floor, readFloor } from "../plan/floor.js";

const RETRY_MS = 10_000;

/** Run one request on the browser's drafts. Resolves to undefined where there is no database to be had. */
async function drafts(request) {
  const done = (pending) =>
    new Promise((resolve, reject) => {
      pending.onsuccess = () => resolve(pending.result);
      pending.onerror = reject;
    });
  try {
    const opening = indexedDB.open("dlm-fusion", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("underlays");
    const database = await done(opening);
    const pending = request(database.transaction("underlays", "readwrite").objectStore("underlays"));
    database.close();
    return await done(pending);
  } catch {
    return undefined;
  }
}

export class Underlay {
  #form = byId("underlay-form");
  #onChange;
  #feed = null;
  #site = null;
  #about = null; // the center's description of its plan, as JSON
  #shared = null; // each a Floor
  #draft = null;

  constructor(onChange) {
    this.#onChange = onChange;
    byId("underlay-file").addEventListener("change", ({ target }) => target.files[0] && this.open(target.files[0]));
    byId("underlay-discard").addEventListener("click", () => this.#setDraft(null));
    byId("underlay-remove").addEventListener("click", () => this.#publish(null));
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#draft) this.#publish(this.#draft);
    });
    this.#form.addEventListener("input", ({ target: { name, value, validity } }) => {
      if (!name || value === "" || !validity.valid) return;
      const { content, placement } = this.floor;
      this.#draft = new Floor(content, { ...placement, [name]: name === "units" ? value : Number(value) }, this.#site);
      this.#show({ typing: true });
    });
    this.#form.addEventListener("change", ({ target }) => target.name && this.#keepDraft());
  }

  get floor() {
    return this.#draft ?? this.#shared;
  }

  follow(feed) {
    if (!feed.site) return;
    if (feed.site !== this.#site) {
      [this.#feed, this.#site] = [feed, feed.site];
      this.#about = this.#shared = this.#draft = null;
      this.#show();
      this.#loadDraft();
    }
    const about = feed.floorPlan && JSON.stringify(feed.floorPlan);
    if (about === this.#about) return;
    this.#about = about;
    this.#loadShared(feed.floorPlan);
  }

  async open(file) {
    const site = this.#site;
    const { area, origin } = site;
    const placement = { x: area.x_min, y: area.y_min, width: area.x_max - area.x_min, turn: 0, opacity: 0.6 };
    try {
      const floor = new Floor(await readFloor(file), { ...placement, units: origin ? "degrees" : "metres" }, site);
      if (site === this.#site) this.#setDraft(floor);
    } catch (error) {
      setNotice(byId("underlay-notice"), `${file.name}: ${error.message}`);
    }
  }

  async #loadDraft() {
    const site = this.#site;
    const saved = await drafts((store) => store.get(this.#feed.name));
    const content = saved && (await readFloor(saved.file).catch(() => null));
    if (!content || site !== this.#site) return;
    this.#draft ??= new Floor(content, saved.placement, site);
    this.#show();
  }

  async #loadShared(plan) {
    const [site, about] = [this.#site, this.#about];
    let [floor, problem] = [null, null];
    try {
      const file = plan && new Blob([await this.#download(about)], { type: plan.media_type });
      floor = file && new Floor(await readFloor(file), plan.placement, site);
    } catch (error) {
      problem = `The site's floor plan cannot be shown: ${error.message}`;
    }
    if (site !== this.#site || about !== this.#about) return;
    this.#shared = floor;
    this.#show({ typing: Boolean(this.#draft), problem });
  }

  async #download(about) {
    try {
      return await getFile(`sites/${this.#feed.name}/floor-plan/file`);
    } catch (error) {
      setTimeout(() => about === this.#about && (this.#about = undefined), RETRY_MS);
      throw error;
    }
  }

  /** Make `floor` the site's plan. A plan that is removed becomes the draft, so that a slip loses nothing. */
  async #publish(floor) {
    const [feed, site, field] = [this.#feed, this.#site, byId("underlay-token")];
    const path = `sites/${feed.name}/floor-plan`;
    const request = floor ? { method: "PUT", query: floor.placement, body: floor.content.file } : { method: "DELETE" };
    const { answer, problem } = await changeAsAdministrator(path, request, field);
    if (problem) return setNotice(byId("underlay-notice"), problem);
    feed.floorPlan = answer;
    if (site !== this.#site) return;
    const draft = floor ? null : this.floor;
    [this.#shared, this.#about] = [floor, floor && JSON.stringify(feed.floorPlan)];
    this.#setDraft(draft);
  }

  #setDraft(floor) {
    this.#draft = floor;
    if (!floor) byId("underlay-file").value = "";
    this.#keepDraft();
    this.#show();
  }

  #keepDraft() {
    const [name, draft] = [this.#feed.name, this.#draft];
    drafts((store) => (draft ? store.put({ file: draft.content.file, placement: draft.placement }, name) : store.delete(name)));
  }

  #show({ typing = false, problem = null } = {}) {
    const { floor } = this;
    const shown = [floor && (floor.content.image ? "image" : "outlines"), this.#draft && "draft", this.#about && "shared"];
    for (const field of this.#form.querySelectorAll("[data-for]")) {
      field.hidden = !field.dataset.for.split(" ").some((kind) => shown.includes(kind));
    }
    this.#form.elements.units.options[0].disabled = !this.#site.origin;
    if (floor && !typing) for (const [name, value] of Object.entries(floor.placement)) this.#form.elements[name].value = value;
    const state = this.#shared ? "Everyone who opens this site sees this plan." : "This site has no floor plan.";
    setText(byId("underlay-state"), this.#draft ? "This is a draft, which only this browser shows." : state);
    setNotice(byId("underlay-notice"), problem ?? this.#doubt());
    this.#onChange();
  }

  #doubt() {
    if (!this.floor?.content.shapes) return null;
    if (this.floor.isFarAway) return "These outlines lie far from the site. Are the coordinates in other units?";
    return this.#site.origin ? null : "This site has no latitude and longitude, so coordinates are read as metres.";
  }
}
