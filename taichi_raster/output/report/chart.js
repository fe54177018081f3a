// Lanes for each visible pixel along the views, as stacked columns. A dot marks the views that have a picture.

const MARGIN = { left: 34, top: 14, bottom: 20 };

class Chart {
  /** `onPick` is called with the index of a view that has a picture. */
  constructor(data, onPick) {
    Object.assign(this, { views: data.views, parts: data.parts, onPick, canvas: byId("chart") });
    this.pictured = data.pictures.map((picture) => picture.view);
    this.most = this.views.reduce((most, view) => Math.max(most, view.total), 1);
    this.current = this.pictured[0];
    this.canvas.onpointermove = (event) => this.pointAt(event);
    this.canvas.onclick = (event) => {
      this.pointAt(event); // a finger has not moved there first
      this.open();
    };
    this.canvas.onkeydown = (event) => this.press(event);
    new ResizeObserver(() => this.point(this.current)).observe(this.canvas);
  }

  get pitch() {
    return (this.canvas.clientWidth - MARGIN.left) / this.views.length;
  }

  pointAt(event) {
    this.point(Math.floor((event.clientX - this.canvas.getBoundingClientRect().left - MARGIN.left) / this.pitch));
  }

  open() {
    if (this.pictured.includes(this.current)) this.onPick(this.current);
  }

  press(event) {
    const steps = { ArrowRight: 1, ArrowLeft: -1, End: Infinity, Home: -Infinity };
    if (event.key in steps) this.point(this.current + steps[event.key]);
    else if (event.key === "Enter") this.open();
    else return;
    event.preventDefault();
  }

  point(index) {
    this.current = clamp(index, 0, this.views.length - 1);
    const view = this.views[this.current];
    const parts = this.parts.map(([part, label]) => `${view[part].toFixed(2)} ${label}`).join(" + ");
    const hint = this.pictured.includes(this.current) ? "Click or Enter shows its picture" : "Only views with a dot have a picture";
    byId("chart-probe").textContent = `${view.name}: ${view.total.toFixed(2)} = ${parts}. ${hint}.`;
    this.draw();
  }

  draw() {
    const [context, pitch, floor] = [freshContext(this.canvas), this.pitch, this.canvas.clientHeight - MARGIN.bottom];
    const [scale, gap] = [(floor - MARGIN.top) / this.most, pitch > 8 ? pitch / 8 : -0.25];
    const colors = Object.fromEntries(
      ["muted", "line", "accent", ...this.parts.map(([part]) => part)].map((name) => [name, cssColor(name)]),
    );
    const fill = (color, ...box) => Object.assign(context, { fillStyle: colors[color] }).fillRect(...box);
    const write = (color, textAlign, ...text) =>
      Object.assign(context, { fillStyle: colors[color], textAlign }).fillText(...text);
    Object.assign(context, { font: "11px system-ui", textBaseline: "middle" });

    fill("line", MARGIN.left + this.current * pitch, 0, Math.max(pitch, 2), floor);
    for (let level = 0; level <= this.most; level += Math.ceil(this.most / 5)) {
      fill("line", MARGIN.left, Math.round(floor - level * scale), this.canvas.clientWidth, 1);
      write("muted", "right", level, MARGIN.left - 8, floor - level * scale);
    }
    for (const [index, view] of this.views.entries()) {
      const left = MARGIN.left + index * pitch;
      let top = floor;
      for (const [part] of this.parts) {
        top -= view[part] * scale;
        fill(part, left + gap, top, pitch - 2 * gap, view[part] * scale);
      }
      if (this.pictured.includes(index)) write("accent", "center", "●", left + pitch / 2, top - 7);
      if (view.group !== this.views[index - 1]?.group)
        write("muted", "left", view.group || view.name, left + gap, floor + 12);
    }
    if (!this.views.at(-1).group) write("muted", "right", this.views.at(-1).name, this.canvas.clientWidth, floor + 12);
  }
}
