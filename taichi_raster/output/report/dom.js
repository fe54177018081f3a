// What the report and the viewer share: making elements, the legend, the counts at a pixel, and an object in words.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const whole = (number) => number.toLocaleString("en-US");
const cssColor = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Text only ever enters a page through here and `textContent`, so it is never read as markup. */
function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** A button that reads as a part of a sentence. */
const link = (text, onclick) => Object.assign(element("button", "link", text), { onclick });

/** Add a bar of equal cells in [red, green, blue]. `ticks` are places from 0 to 1 with labels, the important first. */
function addColorBar(parent, colors, ticks) {
  const stops = colors.map((color, i) => {
    const [from, to] = [i, i + 1].map((edge) => (100 * edge) / colors.length);
    return `rgb(${color.join(" ")}) ${from}% ${to}%`;
  });
  parent.appendChild(element("div", "colors")).style.background = `linear-gradient(to right, ${stops})`;
  const [labels, taken] = [parent.appendChild(element("div", "ticks")), []];
  for (const [place, label] of ticks) {
    const tick = labels.appendChild(element("span", "", label));
    const [width, room] = [tick.offsetWidth, labels.offsetWidth];
    const left = clamp(place * room - width / 2, 0, room - width);
    if (taken.some(([start, end]) => left < end + 4 && start < left + width + 4)) tick.remove();
    else taken.push([left, left + width]);
    Object.assign(tick.style, { left: `${(100 * (left + width / 2)) / room}%`, translate: "-50%" });
  }
}

/** Fill the cells of the counts from values by name. One that is missing, or -1, shows as a dash. */
function showCounts(values = {}) {
  for (const cell of document.querySelectorAll("[data-probe]")) {
    const value = values[cell.dataset.probe] ?? -1;
    cell.textContent = value === -1 ? "-" : value;
  }
}

/** The `parts` of some lanes, side by side. */
function stack(lanes, parts) {
  const bar = element("div", "stack");
  for (const [part] of parts) bar.appendChild(element("i", part)).style.flex = lanes[part];
  return bar;
}

/** What to do about an object's waste, and its lanes by part. */
function diagnosis(object, { parts, causes }) {
  const lanes = parts.map(([part, label]) => `${whole(object[part])} ${label}`).join(", ");
  const { label, remedy } = causes[object.cause];
  return { advice: remedy ? ` Likely cause, ${label}: ${remedy}.` : "", lanes };
}
