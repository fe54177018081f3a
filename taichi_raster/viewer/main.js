// The page keeps all that it wants to see as one `wish`, sends it at each change, and shows what comes back.

const words = JSON.parse(byId("data").textContent);
const canvas = byId("picture");

const REST_MS = 160;
const PATIENCE_MS = 600;
const OVERLAY = 0.7;
const [KEY_MS, MOST_KEYS] = [200, 5000];
const MOVES = { KeyW: ["ahead", 1], KeyS: ["ahead", -1], KeyD: ["right", 1], KeyA: ["right", -1], KeyE: ["rise", 1], KeyQ: ["rise", -1] };
const TURNS = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

let scene = null; // the server's description
let wish = null;
let shown = null; // the message of the picture on the canvas
let free = null; // the camera, once the user has moved it
let cameraChoice = "start";
let flight = null; // the keys so far, while a path is recorded
let unsaved = null; // those of a finished path, until its file has come
let lastPick = null;
let [measured, isPlaying, isDirty, restTimer, patienceTimer] = [-1, false, false, 0, 0];
const held = new Set();

// Wishing.

const pictureSize = () => [canvas.clientWidth, canvas.clientHeight].map((side) => clamp(side, 1, words.most_side));
const say = (text) => (byId("status").textContent = text);

/** All changes from one event make one message. */
function want(changes = {}) {
  if (!wish) return;
  Object.assign(wish, changes);
  document.body.ariaBusy = true;
  showControls();
  if (isDirty) return;
  isDirty = true;
  queueMicrotask(() => {
    isDirty = false;
    Object.assign(wish, { number: wish.number + 1, size: pictureSize() });
    server.send("wish", wish);
    patienceTimer ||= setTimeout(() => say("Working. A view's first use compiles its kernels."), PATIENCE_MS);
  });
}

/** A change that more will follow, so that a small picture does for now. */
function wantMoving(changes) {
  clearTimeout(restTimer);
  restTimer = setTimeout(() => want({ moving: false }), REST_MS);
  showCounts();
  byId("lanes").classList.add("stale");
  want({ ...changes, moving: true });
}

/** Change the free camera, which starts from whichever the picture shows. */
function steer(change) {
  if (!shown) return;
  free ??= new FreeCamera(wish.camera?.eye ? wish.camera : shown.pose);
  change(free);
  cameraChoice = "free";
  wantMoving({ camera: free.pose });
}

function chooseCamera(choice) {
  const { time = wish.time, ...spot } = scene.spots[choice.match(/^spot (\d+)/)?.[1]] ?? {};
  [free, cameraChoice] = [null, choice];
  want({ time, camera: spot.eye ? spot : choice === "start" ? scene.start.camera : Number(choice) });
}

// Objects.

function select(path) {
  table.select(path);
  want({ selected: path });
  describe();
}

function describe() {
  const object = table.objects.find(({ path }) => path === wish.selected);
  const found = object && "visible" in object && diagnosis(object, words);
  const lanes = found ? `.${found.advice} Its lanes: ${found.lanes}.` : "";
  if (wish.selected === null) byId("selection").replaceChildren("Select an object here or in the picture.");
  else byId("selection").replaceChildren(element("b", "", wish.selected), lanes);
}

function fillTable(objects) {
  table.fill(objects.map((object) => ({ ...object, index: object.path })));
  describe();
}

/** The sphere comes with the picture, so a selection that is newer has to wait for its own. */
function frame() {
  if (shown?.number !== wish?.number && !wish.moving) return setTimeout(frame, 30);
  steer((camera) => camera.frame(shown.selected ?? shown.scene, canvas.clientWidth / canvas.clientHeight));
}

function hide() {
  if (wish.selected === null) return;
  want({ hidden: [...wish.hidden, wish.selected], isolated: null });
  select(null);
}

const isolate = () => want({ isolated: wish.isolated === wish.selected ? null : wish.selected });

// The controls, which only ever show the wish.

function showControls() {
  const isScaled = words.scaled.includes(wish.view);
  for (const name of ["view", "lighting", "time"]) byId(name).value = wish[name];
  for (const name of ["max", "hiz_level"]) if (document.activeElement !== byId(name)) byId(name).value = wish[name] ?? "";
  byId("camera").value = cameraChoice;
  byId("overlay").checked = wish.overlay !== null;
  Object.assign(byId("ground"), { checked: wish.ground, disabled: wish.lighting === "none" });
  [byId("scale").hidden, byId("fit").hidden, byId("level").hidden] = [!isScaled, !isScaled, wish.view !== "hiz"];
  byId("seconds").value = `${wish.time.toFixed(2)} s`;
  byId("play").textContent = isPlaying ? "Pause" : "Play";
  for (const id of ["frame-selected", "hide", "isolate"]) byId(id).disabled = wish.selected === null;
  byId("isolate").ariaPressed = wish.isolated !== null;
  byId("show-all").disabled = !wish.hidden.length && wish.isolated === null;
  byId("show-all").textContent = wish.hidden.length ? `Show all (${wish.hidden.length} hidden)` : "Show all";
}

function showPipeline() {
  showSwitches(scene, wish.pipeline, (name, value) => {
    const { [name]: _, ...others } = wish.pipeline;
    want({ pipeline: value === scene.pipeline[name] ? others : { ...others, [name]: value } });
  });
}

// What the server sends.

const memory = `viewer ${location.search}`;

/** What this tab showed before it was reloaded, or left and returned to. */
function remembered() {
  try {
    return JSON.parse(sessionStorage.getItem(memory));
  } catch {
    return null; // a notebook's frame may have no storage
  }
}

addEventListener("pagehide", () => {
  try {
    sessionStorage.setItem(memory, JSON.stringify({ wish, cameraChoice, mode: byId("mode").value }));
  } catch {}
});

function takeScene(description) {
  const [isFirst, before] = [!wish, remembered()];
  scene = description;
  if (isFirst) {
    const blank = { number: 0, pipeline: {}, hidden: [], isolated: null, selected: null };
    wish = { ...blank, ...scene.start, ...before?.wish, moving: false };
    cameraChoice = before?.cameraChoice ?? (typeof wish.camera === "number" ? `${wish.camera}` : "start");
    byId("mode").value = before?.mode ?? (scene.flies ? "fly" : "orbit");
    table.select(wish.selected);
  }
  if (typeof wish.camera === "number" && wish.camera >= scene.cameras.length)
    [wish.camera, cameraChoice] = shown ? [shown.pose, "free"] : [scene.start.camera, "start"];
  if (!scene.lightings.includes(wish.lighting)) wish.lighting = scene.start.lighting;
  byId("broken").textContent = scene.problem && `${scene.problem}. This is the last scene that loaded.`;
  byId("warnings").replaceChildren(...scene.warnings.map((text) => element("li", "warning", `warning: ${text}`)));
  byId("lighting").replaceChildren(...scene.lightings.map((name) => new Option(name)));
  Object.assign(byId("time"), { min: scene.span[0], max: scene.span[1] });
  byId("timeline").hidden = !scene.moves;
  showCameras(scene);
  showPipeline();
  describe();
  isPlaying &&= scene.moves;
  want({ time: scene.moves ? wish.time : scene.start.time });
  if (unsaved) server.send("flight", unsaved);
}

function answered() {
  patienceTimer = clearTimeout(patienceTimer);
  say("");
  document.body.ariaBusy = isDirty || shown?.number !== wish.number || measured !== wish.number;
}

let [decoding, arrivals] = [Promise.resolve(), []];

/** The next picture is asked for as this one starts to decode, so at most one ever waits. A hidden tab asks for none. */
async function takePicture(message, file) {
  if (document.hidden) await new Promise((go) => document.addEventListener("visibilitychange", go, { once: true }));
  server.send("ready");
  const image = await createImageBitmap(file);
  if (canvas.width !== image.width || canvas.height !== image.height) [canvas.width, canvas.height] = message.size;
  const context = canvas.getContext("2d");
  context.globalCompositeOperation = "copy";
  context.drawImage(image, 0, 0);
  image.close();
  canvas.style.imageRendering = message.exact ? "pixelated" : "auto";
  if (JSON.stringify(message.legend) !== JSON.stringify(shown?.legend)) showLegend(message.legend);
  shown = message;
  arrivals = [...arrivals.filter((at) => at > performance.now() - 1000), performance.now()];
  const haste = `${message.shadowless ? " without shadows" : ""}, ${arrivals.length} a second`;
  byId("rate").value = message.size.join("×") + (message.exact ? "" : haste);
  byId("flags").value = message.flags;
  byId("fit").disabled = message.fitting_max === null;
  if (message.number > (byId("problem").dataset.number ?? 0)) byId("problem").textContent = "";
  answered();
  canvas.dispatchEvent(new CustomEvent("picture", { detail: message }));
}

function takeHistory(message) {
  showHistory(message, select);
  if (lastPick === "look" && message.position) {
    steer((camera) => Object.assign(camera, new FreeCamera({ ...camera.pose, target: message.position })));
  } else if (lastPick === "select") {
    select(message.objects[(message.objects.indexOf(wish.selected) + 1) % message.objects.length] ?? null);
    if (byId("objects").hidden || message.fragments) openPanel("pixel");
  }
}

const table = new ObjectTable(words, select);
const server = new Link({
  open: () => say(""),
  close: (reason) => {
    patienceTimer = clearTimeout(patienceTimer) ?? -1;
    say(`The viewer's process cannot be reached${reason && `: ${reason}`}. Trying again…`);
  },
  scene: takeScene,
  picture: (message, file) => (decoding = decoding.finally(() => takePicture(message, file))),
  estimate: ({ objects }) => {
    byId("objects").querySelector("h2").textContent = "Roughly";
    fillTable(objects);
  },
  measure: (message) => {
    byId("objects").querySelector("h2").textContent = "Worst";
    fillTable(message.objects);
    showLanes(message, Object.keys(wish.pipeline).length || wish.hidden.length || wish.isolated !== null);
    byId("lanes").classList.toggle("stale", message.number !== wish.number);
    measured = message.number;
    answered();
  },
  counts: (values) => showCounts(hasCounts() && !wish.moving ? values : {}),
  history: takeHistory,
  snapshot: download,
  flight: (message, file) => {
    unsaved = null;
    download(message, file);
  },
  problem: ({ number, text }) => {
    Object.assign(byId("problem"), { textContent: text }).dataset.number = number;
    answered();
    document.body.ariaBusy = number !== wish.number;
  },
});

// Keys that are held, and the clock.

let lastTick = null;

function tick(now) {
  const seconds = Math.min((now - (lastTick ?? now - 16)) / 1000, 0.25);
  const speed = seconds * (held.has("Shift") ? 4 : 1);
  for (const code of held) {
    if (code in MOVES) steer((camera) => camera.move({ [MOVES[code][0]]: 0.5 * MOVES[code][1] * speed }));
    if (code in TURNS) turn(...TURNS[code].map((unit) => unit * speed));
  }
  if (isPlaying) {
    const [start, end] = scene.span;
    wantMoving({ time: Number((start + ((wish.time - start + seconds) % (end - start))).toFixed(4)) });
  }
  lastTick = isPlaying || held.size ? now : null;
  if (lastTick !== null) requestAnimationFrame(tick);
}

function startTicking() {
  if (lastTick === null) tick(performance.now());
}

const turn = (right, up) => steer((camera) => camera.turn(right, up, byId("mode").value === "fly"));

document.onkeydown = (event) => {
  if (!wish || event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented) return;
  if (event.target.matches("input[type=search], input[type=number]")) return;
  if (event.code in TURNS && event.target.matches("select, input, textarea")) return;
  const command = { f: frame, h: hide, i: isolate, escape: () => select(null) }[event.key.toLowerCase()];
  held[event.shiftKey ? "add" : "delete"]("Shift");
  if (event.code in MOVES || event.code in TURNS) held.add(event.code) && startTicking();
  else if (command) command();
  else return;
  event.preventDefault();
};
document.onkeyup = (event) => held.delete(event.key === "Shift" ? "Shift" : event.code);
addEventListener("blur", () => held.clear());

// The pointer.

function pixelAt([x, y]) {
  const [width, height] = wish.size;
  const [column, row] = [(x * width) / canvas.clientWidth, (y * height) / canvas.clientHeight].map(Math.floor);
  return { x: clamp(column, 0, width - 1), y: clamp(row, 0, height - 1) };
}

/** The view `culled` is a map, whose pixels are not the camera's. */
const hasCounts = () => shown && wish.view !== "culled";
let lastTap = { at: -Infinity };

listenToGestures(canvas, {
  hover: (point) => hasCounts() && server.send("probe", pixelAt(point)),
  tap: (point) => {
    if (!hasCounts()) return;
    const isDouble = performance.now() - lastTap.at < 300 && Math.hypot(...plus(point, lastTap.point, -1)) < 12;
    [lastTap, lastPick] = [{ at: performance.now(), point }, isDouble ? "look" : "select"];
    server.send("pick", pixelAt(point));
  },
  drag: (dx, dy, sideways) => {
    const [across, down] = [dx, dy].map((pixels) => pixels / canvas.clientHeight);
    if (sideways) steer((camera) => camera.move({ right: -2 * camera.slope * across, up: 2 * camera.slope * down }));
    else turn(3 * across, -3 * down);
  },
  zoom: (factor) =>
    steer((camera) => {
      if (byId("mode").value === "fly") camera.move({ ahead: 0.3 * Math.log2(factor) });
      else camera.standBack(camera.distance / Math.sqrt(factor));
    }),
});
new ResizeObserver(() => wish?.size && `${pictureSize()}` !== `${wish.size}` && wantMoving()).observe(canvas);

// Recording.

function addKey() {
  const { eye, target, fov } = wish.camera?.eye ? wish.camera : shown.pose;
  const time = Number((flight.time + (performance.now() - flight.start) / 1000).toFixed(3));
  if (!flight.keys.length || time > flight.keys.at(-1).time) flight.keys.push({ time, eye, target, fov });
  byId("record").textContent = `Stop and save (${(time - flight.time).toFixed(0)} s)`;
}

function record() {
  if (!shown) return;
  if (flight) {
    addKey();
    clearInterval(flight.timer);
    server.send("flight", (unsaved = { keys: flight.keys }));
    [flight, byId("record").textContent] = [null, "Record a path"];
  } else {
    const timer = setInterval(() => (flight.keys.length < MOST_KEYS ? addKey() : record()), KEY_MS);
    flight = { keys: [], time: wish.time, start: performance.now(), timer };
    addKey();
  }
  byId("record").ariaPressed = flight !== null;
}

// The buttons and fields.

const kindOfScale = (view) => (view.includes("depth") && view !== "depth_complexity") || view === "hiz";
const actions = {
  view: ({ value }) => want({ view: value, max: kindOfScale(value) === kindOfScale(wish.view) ? wish.max : null }),
  max: ({ value }) => want({ max: value === "" ? null : Number(value) }),
  hiz_level: ({ value }) => want({ hiz_level: clamp(Math.round(Number(value)), 0, 31) }),
  overlay: ({ checked }) => want({ overlay: checked ? OVERLAY : null }),
  camera: ({ value }) => chooseCamera(value),
  lighting: ({ value }) => want({ lighting: value }),
  ground: ({ checked }) => want({ ground: checked }),
  fit: () => want({ max: shown.fitting_max }),
  frame,
  "frame-selected": frame,
  hide,
  isolate,
  "show-all": () => want({ hidden: [], isolated: null }),
  reset: () => {
    want({ pipeline: {} });
    showPipeline();
  },
  play: () => {
    isPlaying = !isPlaying;
    startTicking();
    showControls();
  },
  copy: () => {
    byId("flags").select();
    navigator.clipboard.writeText(byId("flags").value).catch(() => say("Press Ctrl-C to copy the selected flags."));
  },
  snapshot: () => server.send("snapshot"),
  record,
};
for (const [id, action] of Object.entries(actions))
  byId(id).addEventListener(byId(id).matches("button") ? "click" : "change", () => wish && action(byId(id)));
// After a choice with the pointer, the arrow keys steer again. After one with those keys, they go on choosing.
let usesPointer = false;
for (const kind of ["pointerdown", "keydown"]) addEventListener(kind, () => (usesPointer = kind !== "keydown"), true);
addEventListener("change", ({ target }) => usesPointer && target.matches("select") && canvas.focus());
byId("time").oninput = ({ target }) => wantMoving({ time: Number(target.valueAsNumber.toFixed(4)) });
for (const button of document.querySelectorAll("[data-panel]")) button.onclick = () => openPanel(button.dataset.panel);
openPanel("objects");
