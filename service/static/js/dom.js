// Building the page. Text is only ever set as text, so no id or reason can become markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Show `text` in a node that is hidden while there is none. */
export function setNotice(node, text) {
  setText(node, text ?? "");
  node.hidden = !text;
}

export function setState(node, [text, tone]) {
  setText(node, text);
  return setTone(node, tone);
}

/** `tone` is "good", "warn", "bad" or "idle". */
export function setTone(node, tone) {
  node.classList.add("state");
  for (const each of ["good", "warn", "bad"]) node.classList.toggle(each, each === tone);
  return node;
}

/** Give `parent` exactly `count` children. Those that stay keep their focus. */
export function resize(parent, count, make) {
  while (parent.children.length > count) parent.lastChild.remove();
  while (parent.children.length < count) parent.append(make(parent.children.length));
  return [...parent.children];
}

export const isAimedAt = (node) => (matchMedia("(hover)").matches && node.matches(":hover")) || Boolean(node.querySelector(":focus-visible"));

/** One notice for each of `texts`, in a list. */
export function setNotices(list, texts) {
  resize(list, texts.length, () => html("li", { class: "notice" })).forEach((item, index) => setText(item, texts[index]));
}

/** A context in CSS pixels, on a canvas that matches its size on the screen. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, rows] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  return { context, width, height };
}

/** Browser storage that may be switched off; a value then lasts as long as the page. */
export function remembered(storage, key) {
  let value = null;
  try {
    value = window[storage].getItem(key);
  } catch {}
  return {
    get: () => value,
    set(next) {
      value = next;
      try {
        window[storage].setItem(key, next);
      } catch {}
    },
  };
}
