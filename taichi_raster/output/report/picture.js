// The picture: heat maps coloured from the exact counts, zoom to single pixels, and the counts under the pointer.

const packColor = ([red, green, blue]) => red | (green << 8) | (blue << 16);
const isLight = (color) => 3 * (color & 255) + 6 * ((color >> 8) & 255) + ((color >> 16) & 255) > 1200;

const MOST_ZOOM = 64;
const NUMBERS_FROM_ZOOM = 24;
const MOST_TICKS = 12;
const MOST_LEGEND_CELLS = 256;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** A cleared context that draws in CSS pixels at the screen's resolution. */
function freshContext(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

class Picture {
  /** `objects` are by index. `onPick` is called with an object's index, or null, and `onShow` after each new view. */
  constructor(data, objects, onPick, onShow) {
    Object.assign(this, { data, objects, onPick, onShow, canvas: byId("picture"), image: element("canvas") });
    Object.assign(this, { planes: null, cursor: null, selected: null, mask: null, litPixels: 0 });
    this.scales = { ...data.scales };
    /** Null if the image is fitted. Else its point at the canvas's centre, from 0 to 1, and its height there. */
    this.place = null;
    for (const { view } of data.pictures) {
      const isWorst = view === data.worst_view && data.views.length > 1;
      const remark = isWorst ? " (worst)" : data.failed_views.includes(view) ? " (over budget)" : "";
      byId("view").add(new Option(data.views[view].name + remark, view));
    }
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  get state() {
    return { view: Number(byId("view").value), map: byId("map").value, scales: this.scales, place: this.place };
  }

  async restore({ view, map, scales, place }) {
    Object.assign(this, { scales, place });
    byId("map").value = map;
    await this.show(view);
  }

  has(view) {
    return this.data.pictures.some((picture) => picture.view === view);
  }

  async show(view) {
    const picture = this.data.pictures.find((each) => each.view === view);
    byId("view").value = view;
    byId("viewer").ariaBusy = "true";
    const planes = await Planes.of(picture, this.data.views[view].size);
    if (Number(byId("view").value) !== view) return; // another was chosen meanwhile
    this.planes = planes;
    Object.assign(this.image, { width: planes.width, height: planes.height });
    this.probe(null);
    this.showScale();
    this.select(this.selected);
    this.onShow();
    byId("viewer").ariaBusy = "false";
  }

  showScale() {
    const top = this.scales[byId("map").value];
    Object.assign(byId("max"), { value: top ?? "", disabled: !top });
  }

  /** A function from a value of the current map to its colour. */
  palette() {
    const { empty, overflow, ramp } = this.data.palette;
    const [map, top] = [byId("map").value, this.scales[byId("map").value]];
    byId("legend").replaceChildren();
    if (map === "color") return (value) => value;
    if (map === "object_id")
      return (id) => (id < 0 ? packColor(empty) : (Math.imul(id + 1, 0x9e3779b1) >>> 8) | 0x404040);
    const levels = Array.from({ length: top }, (_, level) => ramp[Math.round((255 * level) / Math.max(top - 1, 1))]);
    const colors = [empty, ...levels, overflow];
    const [step, stride] = [Math.ceil(top / MOST_TICKS), Math.ceil(top / MOST_LEGEND_CELLS)];
    const marked = [top + 1, ...colors.keys()].filter((level) => level % step === 0 || level > top);
    const ticks = marked.map((level) => [(level + 0.5) / colors.length, level > top ? `>${top}` : `${level}`]);
    const cells = colors.filter((_, level) => level % stride === 0 || level > top);
    addColorBar(byId("legend"), cells, ticks);
    const packed = colors.map(packColor);
    return (count) => packed[Math.min(count, top + 1)];
  }

  /** Colour the whole image. All but the selected object is dimmed, if it shows. */
  paint() {
    if (!this.planes) return;
    const [values, colorOf] = [this.planes.maps[byId("map").value], this.palette()];
    const image = new ImageData(this.planes.width, this.planes.height);
    const [pixels, mask] = [(this.pixels = new Int32Array(image.data.buffer)), this.litPixels ? this.mask : null];
    for (let i = 0; i < pixels.length; i++) {
      const color = colorOf(values[i]);
      pixels[i] = 0xff000000 | (mask && !mask[i] ? (color >> 2) & 0x3f3f3f : color);
    }
    this.image.getContext("2d").putImageData(image, 0, 0);
    this.draw();
  }

  select(index) {
    this.selected = index;
    if (!this.planes) return;
    this.mask = index === null ? null : this.planes.maskOf(index);
    this.litPixels = this.mask?.reduce((sum, lit) => sum + lit, 0) ?? 0;
    this.paint();
  }

  /** If none of the selected object is in sight, pan to its pixel nearest the middle of its box. */
  panToSelected() {
    const box = this.planes?.boxes[this.selected];
    if (!this.place || !box) return;
    const [[x0, y0], [x1, y1]] = [this.pixelAt(0, 0), this.pixelAt(this.canvas.clientWidth, this.canvas.clientHeight)];
    const { width, height } = this.planes;
    const middle = [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2];
    let [goal, least] = [middle, Infinity];
    for (let i = this.mask.indexOf(1); i >= 0; i = this.mask.indexOf(1, i + 1)) {
      const [x, y] = [i % width, Math.floor(i / width)];
      if (x > x0 && x < x1 && y > y0 && y < y1) return;
      const distance = Math.hypot(x - middle[0], y - middle[1]);
      if (distance < least) [goal, least] = [[x + 0.5, y + 0.5], distance];
    }
    this.moveTo({ ...this.place, x: goal[0] / width, y: goal[1] / height });
  }

  get fitting() {
    const [{ clientWidth, clientHeight }, { width, height }] = [this.canvas, this.planes];
    return Math.min(clientWidth / width, clientHeight / height, MOST_ZOOM);
  }

  /** The size of a pixel, and where the image's corner lies on the canvas. */
  get layout() {
    const [{ width, height }, { x, y }] = [this.planes, this.place ?? { x: 0.5, y: 0.5 }];
    const zoom = this.place ? Math.min(this.place.height / height, MOST_ZOOM) : this.fitting;
    const [across, down] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    return { zoom, left: across - x * width * zoom, top: down - y * height * zoom };
  }

  draw() {
    if (!this.planes) return;
    const [context, { zoom, left, top }] = [freshContext(this.canvas), this.layout];
    context.imageSmoothingEnabled = zoom * devicePixelRatio < 1;
    context.drawImage(this.image, left, top, this.planes.width * zoom, this.planes.height * zoom);
    if (zoom >= NUMBERS_FROM_ZOOM && byId("map").value !== "color") this.drawNumbers(context);
    const outline = ([x0, y0, x1, y1]) =>
      context.strokeRect(left + x0 * zoom, top + y0 * zoom, (x1 - x0) * zoom, (y1 - y0) * zoom);
    Object.assign(context, { strokeStyle: cssColor("accent"), lineWidth: 2 });
    if (this.cursor) outline([...this.cursor, this.cursor[0] + 1, this.cursor[1] + 1]);
    context.setLineDash([6, 4]);
    if (this.selected in this.planes.boxes) outline(this.planes.boxes[this.selected]);
    byId("zoom").value = `${Math.round(100 * zoom)}%`;
  }

  /** Each pixel's value, and the borders of the quads. */
  drawNumbers(context) {
    const [{ zoom, left, top }, { width, height, maps }] = [this.layout, this.planes];
    const values = maps[byId("map").value];
    const [x0, y0] = this.pixelAt(0, 0).map((first) => Math.max(first, 0) & -2);
    const [x1, y1] = this.pixelAt(this.canvas.clientWidth, this.canvas.clientHeight);
    Object.assign(context, {
      font: "11px system-ui",
      textAlign: "center",
      textBaseline: "middle",
      strokeStyle: "#0006",
    });
    for (let y = y0; y <= Math.min(y1, height - 1); y++) {
      for (let x = x0; x <= Math.min(x1, width - 1); x++) {
        context.fillStyle = isLight(this.pixels[y * width + x]) ? "#000" : "#fff";
        context.fillText(values[y * width + x], left + (x + 0.5) * zoom, top + (y + 0.5) * zoom);
        if (!((x | y) & 1)) context.strokeRect(left + x * zoom, top + y * zoom, 2 * zoom, 2 * zoom);
      }
    }
  }

  pixelAt(x, y) {
    const { zoom, left, top } = this.layout;
    return [Math.floor((x - left) / zoom), Math.floor((y - top) / zoom)];
  }

  /** Some of the image stays under the canvas's centre. */
  moveTo(place) {
    this.place = place && { x: clamp(place.x, 0, 1), y: clamp(place.y, 0, 1), height: place.height };
    this.draw();
  }

  /** By CSS pixels, after zooming about the centre. */
  pan(dx, dy, zoom = this.layout.zoom) {
    const [{ width, height }, { x, y }] = [this.planes, this.place ?? { x: 0.5, y: 0.5 }];
    this.moveTo({ x: x - dx / (width * zoom), y: y - dy / (height * zoom), height: height * zoom });
  }

  /** About a point of the canvas, or else its centre. */
  zoomBy(factor, about) {
    if (!this.planes) return;
    const [before, centre] = [this.layout.zoom, [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2]];
    const zoom = clamp(before * factor, Math.min(this.fitting, 1), MOST_ZOOM);
    const [dx, dy] = (about ?? centre).map((value, axis) => (value - centre[axis]) * (1 - zoom / before));
    this.pan(dx, dy, zoom);
  }

  cursorOnCanvas() {
    const { zoom, left, top } = this.layout;
    return this.cursor && [left + (this.cursor[0] + 0.5) * zoom, top + (this.cursor[1] + 0.5) * zoom];
  }

  /** Put the cursor on a pixel, or nowhere, and show the counts there. */
  probe(pixel) {
    const { width, height, maps } = this.planes;
    const inside = pixel && pixel[0] >= 0 && pixel[1] >= 0 && pixel[0] < width && pixel[1] < height;
    const number = inside && pixel[1] * width + pixel[0];
    [this.cursor, this.underCursor] = inside ? [pixel, this.planes.objectsAt(number)] : [null, []];
    if (!inside) return showCounts();
    const counts = Object.fromEntries(Object.entries(maps).map(([name, values]) => [name, values[number]]));
    const object = this.underCursor.map((index) => this.objects[index].path).join(", over ") || -1;
    showCounts({ ...counts, pixel: pixel.join(", "), object });
  }

  /** Each further pick at a pixel takes the next object behind. */
  pick() {
    const under = this.underCursor;
    this.onPick(under[(under.indexOf(this.selected) + 1) % under.length] ?? null);
  }

  /** Move the cursor, and the image with it at the canvas's edge. */
  step(dx, dy) {
    const { clientWidth, clientHeight } = this.canvas;
    const [x, y] = this.cursor ?? this.pixelAt(clientWidth / 2, clientHeight / 2);
    this.probe([clamp(x + dx, 0, this.planes.width - 1), clamp(y + dy, 0, this.planes.height - 1)]);
    const [[atX, atY], half] = [this.cursorOnCanvas(), this.layout.zoom / 2];
    if (!this.place) return this.draw();
    this.pan(clamp(atX, half, clientWidth - half) - atX, clamp(atY, half, clientHeight - half) - atY);
  }

  press(event) {
    const reach = event.shiftKey ? 16 : 1;
    if (!this.planes || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.step(...ARROWS[event.key].map((unit) => unit * reach));
    else if (event.key === "+" || event.key === "=") this.zoomBy(2, this.cursorOnCanvas());
    else if (event.key === "-") this.zoomBy(1 / 2, this.cursorOnCanvas());
    else if (event.key === "0") this.moveTo(null);
    else if (event.key === "Enter") this.pick();
    else return;
    event.preventDefault();
  }

  listen() {
    byId("view").onchange = (event) => this.show(Number(event.target.value));
    byId("map").onchange = () => {
      this.showScale();
      this.paint();
    };
    byId("max").oninput = () => {
      const map = byId("map").value;
      this.scales[map] = clamp(Math.round(byId("max").valueAsNumber) || this.data.scales[map], 1, 65535);
      this.paint();
    };
    byId("max").onchange = () => this.showScale();
    byId("zoom-in").onclick = () => this.zoomBy(2);
    byId("zoom-out").onclick = () => this.zoomBy(1 / 2);
    byId("fit").onclick = () => this.moveTo(null);
    this.canvas.onkeydown = (event) => this.press(event);
    listenToGestures(this.canvas, {
      hover: (point) => {
        if (!this.planes) return;
        this.probe(this.pixelAt(...point));
        this.draw();
      },
      tap: () => this.planes && this.pick(),
      drag: (dx, dy) => this.planes && this.pan(dx, dy),
      zoom: (factor, point) => this.zoomBy(factor, point),
    });
  }
}
