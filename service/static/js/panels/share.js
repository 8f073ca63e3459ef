// A link to a window, and results as files.

import { causeOf, get, getFile, Refusal } from "../api.js";
import { byId, html, setNotice, setText } from "../dom.js";
import { History } from "../history.js";

const EXPORTED_WINDOWS = 1000; // the most that the center gives at once
const TRAIL_WINDOWS = 200;
const SUFFIXES = { csv: "csv", geojson: "geojson", json: "json", "3gpp": "3gpp.json" };

/** Only valid ids are taken from the address, since they go into paths and into a command to copy. */
export function readLink() {
  const query = new URLSearchParams(location.search);
  const id = (name) => (/^[A-Za-z0-9][\w.-]{0,63}$/.test(query.get(name) ?? "") ? query.get(name) : undefined);
  return { site: id("site"), window: id("window"), source: id("source") };
}

export function linkTo(fields) {
  return new URL(`?${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`, document.baseURI).href;
}

/** The windows to hold for a link: the feed's, or for an older window those that led up to it. */
export async function windowsAround({ name, site, history }, id) {
  if (history.windows.some((window) => window.id === id)) return [...history.windows];
  const { body: result } = await get(`locations/${id}`, { site: name });
  if (!result.cursor) throw new Refusal(202, `'${id}' has no result yet`);
  const { body: earlier } = await get("locations", { site: name, before: result.cursor, limit: TRAIL_WINDOWS });
  const past = new History();
  for (const each of [...earlier.reverse(), result]) past.add(each, site, false);
  return past.windows;
}

export class Share {
  #subject = null;

  constructor() {
    byId("share-copy").addEventListener("click", () => this.#copy());
    byId("share-form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#export(byId("share-extent").value === "window", byId("share-format").value);
    });
  }

  show({ name, site, window, focus }) {
    this.#subject = { name, window };
    const link = linkTo({ site: name, window: window.id, source: focus });
    if (byId("share-link").value !== link) {
      byId("share-link").value = link;
      setText(byId("share-copy"), "Copy");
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
    const { name, window } = this.#subject;
    const [path, query] = single ? [`locations/${window.id}`, {}] : ["locations", { limit: EXPORTED_WINDOWS }];
    try {
      const href = URL.createObjectURL(await getFile(path, { site: name, format, ...query }));
      html("a", { href, download: `${name}-${single ? window.id : "latest"}.${SUFFIXES[format]}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      setNotice(byId("share-notice"), null);
    } catch (error) {
      setNotice(byId("share-notice"), `Nothing was exported: ${causeOf(error)}.`);
    }
  }
}
