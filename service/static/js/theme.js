// Light and dark, and the colour and shape that tell each source from the others.

import { html, remembered } from "./dom.js";

const NAMES = ["panel", "ground", "area", "grid", "edge", "ink", "muted", "accent", "warn", "bad", "zone"];
const HEAT = ["heat-low", "heat-middle", "heat-high"];

const polygon = (corners, radius, turn = 0, inner = radius) =>
  `M${Array.from({ length: corners }, (_, corner) => {
    const angle = (2 * Math.PI * (corner + turn)) / corners;
    const length = corner % 2 ? inner : radius;
    return `${(length * Math.sin(angle)).toFixed(2)} ${(-length * Math.cos(angle)).toFixed(2)}`;
  }).join("L")}Z`;

const SHAPES = [
  "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0Z",
  polygon(4, 6.3, 0.5),
  polygon(4, 6.4),
  polygon(3, 6.6, 0.5),
  polygon(10, 7, 0, 3.4),
  polygon(5, 5.8),
  "M-2-6h4v4h4v4h-4v4h-4v-4h-4v-4h4Z",
  "M-5-5h10l-3 5 3 5h-10l3-5Z",
];

export const sourceShape = (index) => SHAPES[(index + Math.floor(index / SHAPES.length)) % SHAPES.length];
export const sourceVariable = (index) => `var(--source-${index % SHAPES.length})`;

/** The style sheet's colours as a canvas takes them. */
export const palette = {};

function readPalette() {
  const probe = document.body.appendChild(html("span", { hidden: "" }));
  const read = (name) => {
    probe.style.color = `var(--${name})`;
    return getComputedStyle(probe).color;
  };
  for (const name of NAMES) palette[name] = read(name);
  const sources = SHAPES.map((_, index) => read(`source-${index}`));
  palette.source = (index) => sources[index % sources.length];
  palette.heat = HEAT.map(read);
  palette.font = getComputedStyle(document.body).fontFamily;
  probe.remove();
}

/** Follow the system's scheme until `button` is pressed. */
export function startTheme(button, onChange) {
  const choice = remembered("localStorage", "dlm-theme");
  const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
  const apply = () => {
    document.documentElement.dataset.theme = choice.get() ?? (systemIsDark.matches ? "dark" : "light");
    readPalette();
    onChange();
  };
  systemIsDark.addEventListener("change", apply);
  button.addEventListener("click", () => {
    choice.set(document.documentElement.dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
  apply();
}
