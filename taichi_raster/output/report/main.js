// Joining the picture, the table and the chart.

const data = JSON.parse(byId("data").textContent);
const objects = [];
for (const object of data.objects) objects[object.index] = object;

const PLAIN_SHARE = 0.002; // of a picture's pixels, from which an object is easy to see

const bringIntoSight = () => byId("bench").scrollIntoView({ block: "nearest" });

function showView(view) {
  bringIntoSight();
  return picture.show(view);
}

function whereabouts(object) {
  if (picture.litPixels) return `It shows in ${whole(picture.litPixels)} pixels of this view.`;
  const drawn = picture.planes && object.index in picture.planes.boxes;
  return drawn ? "It is hidden in this view, within the dashed box." : "It is not drawn in this view.";
}

function worstView({ worst_view: view }) {
  if (view === null || data.views.length === 1) return [];
  if (view === picture.planes?.view) return [" It wastes most in this view."];
  const name = data.views[view].name;
  if (!picture.has(view)) return [` It wastes most in ${name}, which has no picture here.`];
  return [" It wastes most in ", link(name, () => find(picture.selected, view)), "."];
}

function describe() {
  const object = objects[picture.selected];
  if (!object) return byId("selection").replaceChildren("Select an object to find it in the picture.");
  const { advice, lanes } = diagnosis(object, data);
  const sum = data.views.length > 1 ? ` over all ${data.views.length} views` : "";
  const sorted = object.sorted === object.wasted ? "" : ` Sorted from front to back, it wastes ${whole(object.sorted)}.`;
  const cost = object.cost === object.wasted ? "" : ` Its wasted lanes cost ${whole(object.cost)}.`;
  byId("selection").replaceChildren(
    element("b", "", object.path),
    `.${advice} ${whereabouts(object)}`,
    ...worstView(object),
    ` Its lanes${sum}: ${lanes}.${sorted}${cost}`,
  );
}

function select(index) {
  picture.select(index);
  describe();
  table.select(index);
  if (index !== null) bringIntoSight();
}

/** Select an object from outside the picture, and turn to where it shows: by default, only if it hardly does here. */
async function find(index, view) {
  select(index);
  if (index === null) return;
  view ??= picture.litPixels > PLAIN_SHARE * picture.mask?.length ? null : objects[index].worst_view;
  if (picture.has(view) && view !== picture.planes?.view) await picture.show(view);
  picture.panToSelected();
}

const picture = new Picture(data, objects, select, describe);
const table = new ObjectTable(data, find);
table.fill(data.objects);
if (byId("chart")) new Chart(data, showView);
document.addEventListener("keydown", (event) => event.key === "Escape" && select(null));

for (const button of document.querySelectorAll("#summary .link")) {
  const { object, view, pattern } = button.dataset;
  button.onclick = () => {
    if (pattern) table.state = { key: "wasted", ascending: false, filter: pattern };
    if (object) find(Number(object), Number(view));
    else showView(Number(view));
  };
}

// On Back a browser may restore the controls, or all but them, or nothing. So the page restores all of it itself.
const memory = `${location.pathname} ${data.digest}`;

addEventListener("pagehide", () => {
  const state = { picture: picture.state, table: table.state, selected: picture.selected };
  try {
    sessionStorage.setItem(memory, JSON.stringify(state));
  } catch {} // a sandboxed frame has no storage, and then starts afresh
});

function remembered(event) {
  try {
    const isBack = event.persisted || performance.getEntriesByType("navigation")[0].type === "back_forward";
    return isBack ? JSON.parse(sessionStorage.getItem(memory)) : null;
  } catch {
    return null;
  }
}

addEventListener("pageshow", (event) => {
  const state = remembered(event);
  picture.selected = table.selected = state?.selected ?? null;
  table.state = state?.table ?? { filter: "" };
  picture.restore(state?.picture ?? { ...picture.state, view: data.worst_view });
});
