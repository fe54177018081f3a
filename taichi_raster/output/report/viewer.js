// The picture: heat maps coloured from the exact counts, zoom to single pixels, and the counts under the pointer.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const cssColor = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const packColor = ([red, green, blue]) => red | (green << 8) | (blue << 16);
const isLight = (color) => 3 * (color & 255) + 6 * ((color >> 8) & 255) + ((color >> 16) & 255) > 1200;

const MOST_ZOOM = 64;
const NUMBERS_FROM_ZOOM = 24;
const MOST_LEGEND_CELLS = 24;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** Text only ever enters the page through here and `textContent`, so it is never read as markup. */
function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** A cleared context that draws in CSS pixels at the screen's resolution. */
function freshContext(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

/** A plane is stored deflated: the lowest byte of all values, then the next byte of all, and so on. */
async function unpack({ least, data }, count) {
  const text = atob(data);
  const deflated = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Int32Array(count).fill(least);
  for (let start = 0, shift = 0; start < bytes.length; start += count, shift += 8) {
    for (let i = 0; i < count; i++) values[i] += bytes[start + i] << shift;
  }
  return values;
}

class Viewer {
  /** `paths` are the objects' by index. `onPick` is called with an object's index, or -1. */
  constructor(data, paths, onPick) {
    Object.assign(this, { data, paths, onPick, canvas: byId("picture"), image: document.createElement("canvas") });
    Object.assign(this, { picture: null, planes: null, cursor: null, selected: -1, ownedPixels: 0 });
    for (const [place, { view }] of data.pictures.entries()) byId("view").add(new Option(data.views[view].name, place));
    this.listenToTools();
    this.listenToPointer();
    this.canvas.onkeydown = (event) => this.press(event);
    new ResizeObserver(() => this.fit()).observe(this.canvas);
  }

  async show(place) {
    const picture = this.data.pictures[place];
    const [width, height] = this.data.views[picture.view].size;
    byId("view").value = place;
    byId("viewer").ariaBusy = "true";
    const unpacking = Object.entries(picture.planes).map(async ([name, plane]) => [
      name,
      await unpack(plane, width * height),
    ]);
    const planes = Object.fromEntries(await Promise.all(unpacking));
    if (Number(byId("view").value) !== place) return; // another was chosen meanwhile
    Object.assign(this, { picture, planes, width, height });
    Object.assign(this.image, { width, height });
    this.probe(null);
    this.fit();
    this.onPick(this.selected);
    byId("viewer").ariaBusy = "false";
  }

  /** A function from a value of the current map to its colour. */
  palette() {
    const { empty, overflow, ramp } = this.data.palette;
    const [map, top] = [byId("map").value, clamp(Math.round(byId("max").valueAsNumber) || 12, 1, 65535)];
    byId("legend").replaceChildren();
    if (map === "color") return (value) => value;
    if (map === "object_id")
      return (id) => (id < 0 ? packColor(empty) : (Math.imul(id + 1, 0x9e3779b1) >>> 8) | 0x404040);
    const levels = Array.from({ length: top }, (_, level) => ramp[Math.round((255 * level) / Math.max(top - 1, 1))]);
    const colors = [empty, ...levels, overflow].map(packColor);
    const step = Math.ceil(top / MOST_LEGEND_CELLS);
    for (const [level, color] of colors.entries()) {
      if (level % step && level <= top) continue;
      const cell = element("span", "", level > top ? `>${top}` : `${level}`);
      cell.style.background = `rgb(${color & 255} ${(color >> 8) & 255} ${color >> 16})`;
      cell.style.color = isLight(color) ? "#000" : "#fff";
      byId("legend").append(cell);
    }
    return (count) => colors[Math.min(count, top + 1)];
  }

  /** Colour the whole image. All but the selected object is dimmed, if it owns a pixel. */
  paint() {
    if (!this.planes) return;
    const [values, ids, colorOf] = [this.planes[byId("map").value], this.planes.object_id, this.palette()];
    const image = new ImageData(this.width, this.height);
    const pixels = (this.pixels = new Int32Array(image.data.buffer));
    const selected = this.selected;
    this.ownedPixels = selected < 0 ? 0 : ids.reduce((sum, id) => sum + (id === selected), 0);
    const dims = this.ownedPixels > 0;
    for (let i = 0; i < pixels.length; i++) {
      const color = colorOf(values[i]);
      pixels[i] = 0xff000000 | (dims && ids[i] !== selected ? (color >> 2) & 0x3f3f3f : color);
    }
    this.image.getContext("2d").putImageData(image, 0, 0);
    this.draw();
  }

  select(index) {
    this.selected = index;
    this.paint();
  }

  draw() {
    const [context, { zoom, left, top }] = [freshContext(this.canvas), this];
    context.imageSmoothingEnabled = zoom * devicePixelRatio < 1;
    context.drawImage(this.image, left, top, this.width * zoom, this.height * zoom);
    if (zoom >= NUMBERS_FROM_ZOOM && this.pixels && byId("map").value !== "color") this.drawNumbers(context);
    const outline = ([x0, y0, x1, y1]) =>
      context.strokeRect(left + x0 * zoom, top + y0 * zoom, (x1 - x0) * zoom, (y1 - y0) * zoom);
    Object.assign(context, { strokeStyle: cssColor("accent"), lineWidth: 2 });
    if (this.cursor) outline([...this.cursor, this.cursor[0] + 1, this.cursor[1] + 1]);
    context.setLineDash([6, 4]);
    if (this.selected in this.picture.boxes) outline(this.picture.boxes[this.selected]);
    byId("zoom").value = `${Math.round(100 * zoom)}%`;
  }

  /** Each pixel's value, and the borders of the quads. */
  drawNumbers(context) {
    const { zoom, left, top } = this;
    const values = this.planes[byId("map").value];
    const [x0, y0] = this.pixelAt(0, 0).map((first) => Math.max(first, 0) & -2);
    const [x1, y1] = this.pixelAt(this.canvas.clientWidth, this.canvas.clientHeight);
    Object.assign(context, {
      font: "11px system-ui",
      textAlign: "center",
      textBaseline: "middle",
      strokeStyle: "#0006",
    });
    for (let y = y0; y <= Math.min(y1, this.height - 1); y++) {
      for (let x = x0; x <= Math.min(x1, this.width - 1); x++) {
        context.fillStyle = isLight(this.pixels[y * this.width + x]) ? "#000" : "#fff";
        context.fillText(values[y * this.width + x], left + (x + 0.5) * zoom, top + (y + 0.5) * zoom);
        if (!((x | y) & 1)) context.strokeRect(left + x * zoom, top + y * zoom, 2 * zoom, 2 * zoom);
      }
    }
  }

  pixelAt(x, y) {
    return [Math.floor((x - this.left) / this.zoom), Math.floor((y - this.top) / this.zoom)];
  }

  /** Move and scale the image, keeping some of it under the canvas's centre. */
  place(zoom, left, top) {
    const [x, y] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    Object.assign(this, {
      zoom,
      left: clamp(left, x - this.width * zoom, x),
      top: clamp(top, y - this.height * zoom, y),
    });
    this.draw();
  }

  fit() {
    if (!this.planes) return;
    const { clientWidth, clientHeight } = this.canvas;
    const zoom = (this.fitting = Math.min(clientWidth / this.width, clientHeight / this.height, MOST_ZOOM));
    this.place(zoom, (clientWidth - this.width * zoom) / 2, (clientHeight - this.height * zoom) / 2);
  }

  /** About a point of the canvas: by default the cursor, or else the centre. */
  zoomBy(factor, about = this.cursorOnCanvas()) {
    if (!this.planes) return;
    const [x, y] = about ?? [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    const zoom = clamp(this.zoom * factor, Math.min(this.fitting, 1), MOST_ZOOM);
    this.place(zoom, x - ((x - this.left) * zoom) / this.zoom, y - ((y - this.top) * zoom) / this.zoom);
  }

  cursorOnCanvas() {
    return (
      this.cursor && [this.left + (this.cursor[0] + 0.5) * this.zoom, this.top + (this.cursor[1] + 0.5) * this.zoom]
    );
  }

  valueAtCursor(plane) {
    return this.cursor ? this.planes[plane][this.cursor[1] * this.width + this.cursor[0]] : -1;
  }

  /** Put the cursor on a pixel, or nowhere, and show the counts there. */
  probe(pixel) {
    const inside = pixel && pixel[0] >= 0 && pixel[1] >= 0 && pixel[0] < this.width && pixel[1] < this.height;
    this.cursor = inside ? pixel : null;
    const words = { pixel: this.cursor?.join(", "), object: this.paths[this.valueAtCursor("object_id")] };
    for (const cell of document.querySelectorAll("[data-probe]")) {
      const name = cell.dataset.probe;
      const value = name in words ? words[name] : this.valueAtCursor(name);
      cell.textContent = value === undefined || value === -1 ? "-" : value;
    }
  }

  /** Move the cursor, and the image with it at the canvas's edge. */
  step(dx, dy) {
    const { clientWidth, clientHeight } = this.canvas;
    const [x, y] = this.cursor ?? this.pixelAt(clientWidth / 2, clientHeight / 2);
    this.probe([clamp(x + dx, 0, this.width - 1), clamp(y + dy, 0, this.height - 1)]);
    const [[atX, atY], half] = [this.cursorOnCanvas(), this.zoom / 2];
    const [panX, panY] = [clamp(atX, half, clientWidth - half) - atX, clamp(atY, half, clientHeight - half) - atY];
    this.place(this.zoom, this.left + panX, this.top + panY);
  }

  press(event) {
    const reach = event.shiftKey ? 16 : 1;
    if (!this.planes || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.step(...ARROWS[event.key].map((unit) => unit * reach));
    else if (event.key === "+" || event.key === "=") this.zoomBy(2);
    else if (event.key === "-") this.zoomBy(1 / 2);
    else if (event.key === "0") this.fit();
    else if (event.key === "Enter") this.onPick(this.valueAtCursor("object_id"));
    else return;
    event.preventDefault();
  }

  listenToTools() {
    byId("view").onchange = (event) => this.show(Number(event.target.value));
    byId("map").onchange = byId("max").oninput = () => this.paint();
    byId("zoom-in").onclick = () => this.zoomBy(2);
    byId("zoom-out").onclick = () => this.zoomBy(1 / 2);
    byId("fit").onclick = () => this.fit();
  }

  listenToPointer() {
    const pointOf = (event) => {
      const box = this.canvas.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    let grip = null;
    this.canvas.onpointerdown = (event) => {
      if (!this.planes || event.button) return;
      grip = { point: pointOf(event), left: this.left, top: this.top, dragged: false };
      this.probe(this.pixelAt(...grip.point));
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      if (!this.planes) return;
      const [x, y] = pointOf(event);
      if (grip && (grip.dragged ||= Math.hypot(x - grip.point[0], y - grip.point[1]) > 3)) {
        this.place(this.zoom, grip.left + x - grip.point[0], grip.top + y - grip.point[1]);
      } else {
        this.probe(this.pixelAt(x, y));
        this.draw();
      }
    };
    this.canvas.onpointerup = () => {
      if (grip && !grip.dragged) this.onPick(this.valueAtCursor("object_id"));
    };
    this.canvas.onlostpointercapture = () => (grip = null);
    const onWheel = (event) => {
      event.preventDefault();
      this.zoomBy(2 ** clamp(-event.deltaY / 200, -0.5, 0.5), pointOf(event));
    };
    this.canvas.addEventListener("wheel", onWheel, { passive: false });
  }
}
