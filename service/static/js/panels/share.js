// A link to a window, and results as files.

import { causeOf, getFile } from "../api.js";
import { byId, html, setNotice, setText } from "../dom.js";
import { localTime } from "../format.js";

const SUGGESTED_SPAN_MS = 600_000;
const SUFFIXES = { csv: "csv", geojson: "geojson", json: "json", "3gpp": "3gpp.json" };

/** Only a valid site and window are taken from the address, since they go into paths and into a command to copy. */
export function readLink() {
  const query = new URLSearchParams(location.search);
  const id = (name) => (/^[A-Za-z0-9][\w.-]{0,63}$/.test(query.get(name) ?? "") ? query.get(name) : undefined);
  return { site: id("site"), window: id("window"), source: query.get("source") };
}

export function linkTo(fields) {
  return new URL(`?${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`, document.baseURI).href;
}

export class Share {
  #subject = null;

  constructor() {
    byId("share-copy").addEventListener("click", () => this.#copy());
    byId("share-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#export(byId("share-extent").value === "window", byId("share-format").value);
    });
    byId("share-extent").addEventListener("change", ({ target }) => (byId("share-span").hidden = target.value === "window"));
  }

  show({ name, site, window, focused }) {
    const focus = focused?.id;
    this.#subject = { name, window, focus };
    const link = linkTo({ site: name, window: window.id, source: focus });
    if (byId("share-link").value !== link) {
      byId("share-link").value = link;
      setText(byId("share-copy"), "Copy");
      byId("share-from").value = localTime(Math.max(window.time - SUGGESTED_SPAN_MS, 0));
      byId("share-to").value = localTime(window.time + 1000);
      setText(byId("share-whose"), focused ? `Only ${focused.name}, the chosen source.` : "All sources.");
      setNotice(byId("share-notice"), null);
    }
    const format = byId("share-format");
    for (const option of format.querySelectorAll("[data-geographic]")) option.disabled = !site.origin;
    if (format.selectedOptions[0].disabled) format.value = "csv";
  }

  /** A page that is not on https or loopback has no `navigator.clipboard`. */
  async #copy() {
    const field = byId("share-link");
    field.select();
    const copied = await (navigator.clipboard?.writeText(field.value).then(() => true, () => false) ?? false);
    if (copied || document.execCommand("copy")) setText(byId("share-copy"), "Copied");
  }

  async #export(single, format) {
    const { name, window, focus } = this.#subject;
    const [from, to] = ["share-from", "share-to"].map((id) => new Date(byId(id).value).toJSON() ?? "");
    const [path, query] = single ? [`locations/${window.id}`, {}] : ["locations", { from, to, order: "oldest", ...(focus && { source: focus }) }];
    try {
      const href = URL.createObjectURL(await getFile(path, { site: name, format, ...query }));
      html("a", { href, download: `${name}-${single ? window.id : from.slice(0, 19).replaceAll(":", "")}.${SUFFIXES[format]}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      setNotice(byId("share-notice"), null);
    } catch (error) {
      setNotice(byId("share-notice"), `Nothing was exported: ${causeOf(error)}.`);
    }
  }
}
