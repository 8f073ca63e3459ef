// Requests to the center that served the page, and the prompt for its token.

import { setClock } from "./age.js";
import { byId, remembered, setNotice } from "./dom.js";

const TIMEOUT_MS = 10_000;
const FILE_TIMEOUT_MS = 120_000;

const token = remembered("sessionStorage", "dlm-token");
let prompt = null;

export const needsToken = () => document.documentElement.dataset.access === "token";

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Why a request failed, as the end of a sentence. */
export const causeOf = (error) =>
  error instanceof Refusal ? error.message.replace(/^(window|body|polygon): /, "") : "the center did not answer";

function askForToken(why) {
  prompt ??= new Promise((resolve) => {
    const [dialog, field] = [byId("token-dialog"), byId("token")];
    setNotice(byId("token-notice"), why);
    dialog.onclose = () => prompt && dialog.showModal();
    byId("token-form").onsubmit = (event) => {
      event.preventDefault();
      const given = field.value.trim();
      if (!/^[!-~]+$/.test(given)) return setNotice(byId("token-notice"), "A token is ASCII, with no spaces.");
      token.set(given);
      field.value = "";
      prompt = null;
      dialog.close();
      resolve();
    };
    dialog.showModal();
  });
  return prompt;
}

// Addresses are relative to the page, so that it works under any prefix of a proxy.
const address = (path, query) => new URL(`${path}?${new URLSearchParams(query)}`, document.baseURI);

/** Throws a `Refusal`, or the browser's own error. */
async function send(path, { query = {}, timeoutMs, ...options }, bearer) {
  const response = await fetch(address(path, query), {
    headers: bearer ? { Authorization: `Bearer ${bearer}` } : {},
    signal: AbortSignal.timeout(timeoutMs),
    ...options,
  });
  if (response.ok) return response;
  const { detail = response.statusText } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, detail);
}

/** GET, asking for a token until one is accepted. */
async function read(path, options) {
  if (prompt || (needsToken() && !token.get())) await askForToken();
  for (;;) {
    const sent = token.get();
    try {
      return await send(path, options, sent);
    } catch (error) {
      if (error.status !== 401 && !(error.status === 403 && error.message.startsWith("token:"))) throw error;
      document.documentElement.dataset.access = "token";
      const why = sent && `That token was refused: ${error.message.replace("token: ", "")}.`;
      if (sent === token.get()) await askForToken(why);
    }
  }
}

export async function get(path, query = {}, timeoutMs = TIMEOUT_MS) {
  const response = await read(path, { query, timeoutMs, cache: "no-store" });
  setClock(response.headers.get("Date"));
  return { body: await response.json(), headers: response.headers };
}

export const getFile = async (path, query = {}, timeoutMs = FILE_TIMEOUT_MS) => (await read(path, { query, timeoutMs })).blob();

/**
 * `request` is {method, query, body}. Resolves to {answer} or {problem}. If the page's token is not enough, `field` is
 * shown, and a token typed there serves for the next request alone.
 */
export async function changeAsAdministrator(path, request, field) {
  try {
    const response = await send(path, { ...request, timeoutMs: FILE_TIMEOUT_MS }, field.value.trim() || token.get());
    field.value = "";
    field.parentElement.hidden = true;
    return { answer: response.status === 204 ? null : await response.json() };
  } catch (error) {
    const forbidden = [401, 403].includes(error.status) && error.message.startsWith("token:");
    field.parentElement.hidden &&= !forbidden;
    return { problem: forbidden ? "This takes the administrator's token." : `Nothing was changed: ${causeOf(error)}.` };
  }
}

export function subscribe(site, after) {
  const url = address("ws/locations", after ? { site, after } : { site });
  url.protocol = url.protocol.replace("http", "ws");
  const encoded = token.get() && btoa(token.get()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(url, encoded ? ["bearer", encoded] : []);
}
