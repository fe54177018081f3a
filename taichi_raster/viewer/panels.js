// Filling the parts around the picture from the server's messages.

const RESULTS = { depth: "failed depth", stencil: "failed stencil" };

function openPanel(name) {
  for (const button of document.querySelectorAll("[data-panel]")) {
    button.ariaPressed = button.dataset.panel === name;
    byId(button.dataset.panel).hidden = button.dataset.panel !== name;
  }
}

function showLegend({ title, note, bar, ticks, keys }) {
  const rows = keys.map(([color, text]) => {
    const swatch = element("i", "swatch");
    swatch.style.background = color && `rgb(${color.join(" ")})`;
    return element("p", "", color ? swatch : "", text);
  });
  byId("legend").replaceChildren();
  if (note || rows.length || bar.length) byId("legend").append(element("b", "", title), element("p", "", note), ...rows);
  if (bar.length) addColorBar(byId("legend"), bar, ticks);
}

/** The lanes for each visible pixel. If the page's switches have changed anything, also those without them. */
function showLanes({ before, after }, isSwitched) {
  const sumOf = ({ lanes, prepass_lanes }) => lanes.total + prepass_lanes;
  const perPixel = (lanes, { lanes: { visible } }) => (lanes / Math.max(visible, 1)).toFixed(2);
  const row = (label, totals) => {
    const bar = stack(totals.lanes, totals.parts);
    bar.style.width = `${(100 * totals.lanes.total) / Math.max(before.lanes.total, after.lanes.total, 1)}%`;
    const figure = Object.assign(element("span", "", whole(sumOf(totals))), { title: `lanes ${label}` });
    figure.dataset.lanes = label;
    return element("div", "row", figure, bar);
  };
  const change = (100 * (sumOf(after) - sumOf(before))) / Math.max(sumOf(before), 1);
  const [was, is] = [before, after].map((totals) => perPixel(sumOf(totals), totals));
  const verdict = `, ${Math.abs(change).toFixed(0)}% ${change > 0 ? "more" : "fewer"} lanes`;
  const key = after.parts.map(([part, label]) =>
    element("span", "", element("i", `swatch ${part}`), `${label} ${perPixel(after.lanes[part], after)}`),
  );
  if (after.prepass_lanes) key.push(element("span", "", `pre-pass ${perPixel(after.prepass_lanes, after)}`));
  byId("lanes").replaceChildren(
    element("p", "", element("strong", "", isSwitched ? `${was} → ${is}` : is), isSwitched ? ` a pixel${verdict}` : " lanes for each visible pixel"),
    ...(isSwitched ? [row("before", before)] : []),
    row("after", after),
    element("p", "key", ...key),
  );
}

function showHistory({ x, y, fragments, events }, onPick) {
  const count = `${whole(fragments)} fragment${fragments === 1 ? "" : "s"}`;
  const cut = events.length < fragments ? ` These are the last ${whole(events.length)}.` : "";
  byId("pixel-title").textContent = `Pixel ${x}, ${y} has ${count}.${cut}`;
  const rows = events.map(({ path, triangle, depth, reason, blended }) =>
    element(
      "tr",
      reason === "passed" ? "" : "failed",
      element("td", "", link(path, () => onPick(path))),
      element("td", "number", `${triangle}`),
      element("td", "number", depth.toPrecision(7)),
      element("td", "", blended && reason === "passed" ? "blended" : (RESULTS[reason] ?? reason)),
    ),
  );
  document.querySelector("#pixel table").hidden = !rows.length;
  document.querySelector("#pixel tbody").replaceChildren(...rows);
}

/** A control for each of the pipeline's switches. `onChange` is called with a field and its value. */
function showSwitches({ switches, pipeline }, changes, onChange) {
  const controls = Object.entries(switches).map(([name, choices]) => {
    const value = changes[name] ?? pipeline[name];
    const control = choices
      ? element("select", "", ...choices.map((choice) => new Option(choice, choice, false, choice === value)))
      : Object.assign(element("input"), { type: "checkbox", checked: value });
    const label = element("label", value === pipeline[name] ? "" : "changed", name, control);
    control.name = name;
    control.onchange = () => {
      const chosen = choices ? choices[control.selectedIndex] : control.checked;
      label.classList.toggle("changed", chosen !== pipeline[name]);
      onChange(name, chosen);
    };
    return label;
  });
  byId("pipeline").replaceChildren(...controls);
}

function showCameras({ cameras, spots, start }) {
  const group = (label, options) => (options.length ? [Object.assign(element("optgroup", "", ...options), { label })] : []);
  byId("camera").replaceChildren(
    Object.assign(new Option("free camera", "free"), { disabled: true }),
    ...(typeof start.camera === "number" ? [] : [new Option("first camera", "start")]),
    ...group("The file's", cameras.map((name, index) => new Option(name, index))),
    ...group("The scan's", spots.map((_, index) => new Option(`spot ${index + 1}`, `spot ${index}`))),
  );
}

function download({ name }, file) {
  const anchor = Object.assign(element("a"), { href: URL.createObjectURL(file), download: name });
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60_000);
}
