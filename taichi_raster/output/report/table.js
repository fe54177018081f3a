// The objects: sorted and filtered as data, with one page of rows in the document at a time.

const PAGE_ROWS = 100;
const whole = (number) => number.toLocaleString("en-US");
const byWords = new Intl.Collator("en", { numeric: true }).compare;

class ObjectTable {
  /** `onPick` is called with an object's index, or -1. */
  constructor(data, onPick) {
    Object.assign(this, { data, onPick, body: document.querySelector("#objects tbody") });
    Object.assign(this, { key: "wasted", ascending: false, first: 0, selected: -1 });
    for (const button of document.querySelectorAll("[data-sort]"))
      button.onclick = () => this.sortBy(button.dataset.sort);
    byId("filter").oninput = () => this.arrange();
    byId("previous").onclick = () => this.turnTo(this.first - PAGE_ROWS);
    byId("next").onclick = () => this.turnTo(this.first + PAGE_ROWS);
    this.body.onclick = (event) => this.toggle(event.target.closest("tr"));
    this.body.onkeydown = (event) => this.press(event);
    this.arrange();
  }

  valueOf(object, key) {
    return key === "cause" ? this.data.causes[object.cause].label : object[key];
  }

  sortBy(key) {
    this.ascending = key === this.key ? !this.ascending : key === "path" || key === "cause";
    this.key = key;
    this.arrange();
  }

  arrange() {
    const wanted = byId("filter").value.toLowerCase();
    const matches = (object) =>
      ["path", "cause"].some((key) => this.valueOf(object, key).toLowerCase().includes(wanted));
    const compare = (a, b) => (typeof a === "string" ? byWords(a, b) : a - b) * (this.ascending ? 1 : -1);
    this.rows = this.data.objects.filter(matches);
    this.rows.sort((a, b) => compare(this.valueOf(a, this.key), this.valueOf(b, this.key)));
    for (const button of document.querySelectorAll("[data-sort]")) {
      button.parentNode.ariaSort =
        button.dataset.sort !== this.key ? null : this.ascending ? "ascending" : "descending";
    }
    this.turnTo(0);
  }

  /** The wasted lanes by part, to the scale of the worst object. */
  bar(object) {
    const bar = element("div", "stack");
    bar.style.width = `${(100 * object.wasted) / (this.data.objects[0].wasted || 1)}%`;
    for (const [part] of this.data.parts.slice(1)) bar.appendChild(element("i", part)).style.flex = object[part];
    return bar;
  }

  row(object) {
    const area = object.pixels_per_triangle;
    const row = element(
      "tr",
      "",
      Object.assign(element("td", "path", element("bdi", "", object.path)), { title: object.path }),
      element("td", "cause", this.valueOf(object, "cause")),
      element("td", "wasted", whole(object.wasted), this.bar(object)),
      element("td", "triangles", whole(object.triangles)),
      element("td", "pixels_per_triangle", area < 100 ? area.toFixed(1) : whole(Math.round(area))),
    );
    row.dataset.index = object.index;
    return row;
  }

  /** Show the page that holds a place in `rows`. */
  turnTo(place) {
    const count = this.rows.length;
    this.first = Math.floor(clamp(place, 0, Math.max(count - 1, 0)) / PAGE_ROWS) * PAGE_ROWS;
    const end = Math.min(this.first + PAGE_ROWS, count);
    this.body.replaceChildren(...this.rows.slice(this.first, end).map((object) => this.row(object)));
    this.body.closest(".scroll").scrollTop = 0;
    byId("range").value = count ? `${whole(this.first + 1)}–${whole(end)} of ${whole(count)}` : "no match";
    byId("previous").ariaDisabled = this.first === 0;
    byId("next").ariaDisabled = end === count;
    this.mark();
  }

  /** One row is a stop for the Tab key, and the arrow keys reach the others. */
  mark() {
    const rows = [...this.body.rows];
    const current = rows.find((row) => Number(row.dataset.index) === this.selected);
    for (const row of rows)
      Object.assign(row, { ariaCurrent: row === current, tabIndex: row === (current ?? rows[0]) ? 0 : -1 });
    return current;
  }

  select(index) {
    this.selected = index;
    const place = this.rows.findIndex((object) => object.index === index);
    if (place >= 0 && (place < this.first || place >= this.first + PAGE_ROWS)) this.turnTo(place);
    const [row, pane] = [this.mark(), this.body.closest(".scroll")];
    if (row) {
      const [inner, outer] = [row.getBoundingClientRect(), pane.getBoundingClientRect()];
      pane.scrollTop += inner.top - clamp(inner.top, outer.top + inner.height, outer.bottom - inner.height);
    }
  }

  toggle(row) {
    if (row) this.onPick(Number(row.dataset.index) === this.selected ? -1 : Number(row.dataset.index));
  }

  press(event) {
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: 15, PageUp: -15, End: Infinity, Home: -Infinity };
    if (event.key in steps) {
      const place = clamp(this.first + event.target.sectionRowIndex + steps[event.key], 0, this.rows.length - 1);
      this.onPick(this.rows[place].index);
      this.mark().focus();
    } else if (event.key === "Enter" || event.key === " ") this.toggle(event.target);
    else return;
    event.preventDefault();
  }
}
