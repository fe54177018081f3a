// The objects: sorted and filtered as data, with one page of rows in the document at a time.

const PAGE_ROWS = 100;
const byWords = new Intl.Collator("en", { numeric: true }).compare;

/** A test of an object's words: for a part of one, or as in a budget, for a whole one that matches * ? and [...]. */
function matcher(wanted) {
  const contains = (text) => text.toLowerCase().includes(wanted.toLowerCase());
  if (!/[*?[]/.test(wanted)) return contains;
  const source = wanted.replace(/\[(!?)([^\]\\]+)\]|[^\w\s]/g, (found, not, set) => {
    if (set) return `[${not ? "^" : ""}${set.replace("^", "\\^")}]`;
    return { "*": ".*", "?": "." }[found] ?? `\\${found}`;
  });
  try {
    const pattern = new RegExp(`^${source}$`, "is");
    return (text) => pattern.test(text) || contains(text);
  } catch {
    return contains; // such as [z-a]
  }
}

class ObjectTable {
  /** `words` has the `parts` and the `causes`. `onPick` is called with an object's `index`, or null. */
  constructor(words, onPick) {
    Object.assign(this, { words, onPick, body: document.querySelector("#objects tbody") });
    Object.assign(this, { objects: [], rows: [], key: "wasted", ascending: false, first: 0, selected: null });
    for (const button of document.querySelectorAll("[data-sort]"))
      button.onclick = () => this.sortBy(button.dataset.sort);
    byId("filter").oninput = () => this.arrange();
    byId("previous").onclick = () => this.turnTo(this.first - PAGE_ROWS);
    byId("next").onclick = () => this.turnTo(this.first + PAGE_ROWS);
    this.body.onclick = (event) => this.toggle(event.target.closest("tr"));
    this.body.onkeydown = (event) => this.press(event);
  }

  get state() {
    return { key: this.key, ascending: this.ascending, filter: byId("filter").value };
  }

  set state({ key = this.key, ascending = this.ascending, filter }) {
    Object.assign(this, { key, ascending });
    byId("filter").value = filter;
    this.arrange();
  }

  /** Take new rows, and leave the reader where they were. */
  fill(objects) {
    const [pane, focused] = [this.body.closest(".scroll"), this.body.contains(document.activeElement)];
    const [first, scrolled] = [this.first, pane.scrollTop];
    this.objects = objects;
    this.most = objects.reduce((most, object) => Math.max(most, object.wasted), 1);
    this.arrange(first);
    pane.scrollTop = scrolled;
    if (focused) this.body.querySelector("[tabindex='0']")?.focus({ preventScroll: true });
  }

  valueOf(object, key) {
    return key === "cause" ? this.words.causes[object.cause].label : object[key];
  }

  sortBy(key) {
    this.ascending = key === this.key ? !this.ascending : key === "path" || key === "cause";
    this.key = key;
    this.arrange();
  }

  /** The selected row stays, even if the filter would drop it. Without a `place` to turn to, it is brought in sight. */
  arrange(place) {
    const matches = matcher(byId("filter").value.trim());
    const compare = (a, b) => (typeof a === "string" ? byWords(a, b) : a - b) * (this.ascending ? 1 : -1);
    const isWanted = (object) => [object.path, ...object.names, this.valueOf(object, "cause")].some(matches);
    this.rows = this.objects.filter((object) => object.index === this.selected || isWanted(object));
    this.rows.sort((a, b) => compare(this.valueOf(a, this.key), this.valueOf(b, this.key)));
    for (const button of document.querySelectorAll("[data-sort]")) {
      button.parentNode.ariaSort =
        button.dataset.sort !== this.key ? null : this.ascending ? "ascending" : "descending";
    }
    this.turnTo(place ?? 0);
    if (place === undefined) this.reveal();
  }

  row(object) {
    const [area, bar] = [object.pixels_per_triangle, stack(object, this.words.parts.slice(1))];
    bar.style.width = `${(100 * object.wasted) / this.most}%`;
    const row = element(
      "tr",
      "",
      element("td", "path", element("bdi", "", object.path)),
      element("td", "cause", this.valueOf(object, "cause")),
      element("td", "wasted", whole(object.wasted), bar),
      element("td", "triangles", whole(object.triangles)),
      element("td", "pixels_per_triangle", area < 100 ? area.toFixed(1) : whole(Math.round(area))),
    );
    row.dataset.index = object.index;
    return Object.assign(row, { object });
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
    const current = rows.find((row) => row.object.index === this.selected);
    for (const row of rows)
      Object.assign(row, { ariaCurrent: row === current, tabIndex: row === (current ?? rows[0]) ? 0 : -1 });
    return current;
  }

  /** Turn and scroll to the selected row, without moving the page. */
  reveal() {
    const place = this.rows.findIndex((object) => object.index === this.selected);
    if (place >= 0 && (place < this.first || place >= this.first + PAGE_ROWS)) this.turnTo(place);
    const [row, pane] = [this.mark(), this.body.closest(".scroll")];
    if (!row) return;
    const [inner, outer] = [row.getBoundingClientRect(), pane.getBoundingClientRect()];
    const top = outer.top + this.body.previousElementSibling.offsetHeight;
    pane.scrollTop += inner.top - Math.max(top, Math.min(inner.top, outer.top + pane.clientHeight - inner.height - 1));
  }

  select(index) {
    this.selected = index;
    if (index === null || this.rows.some((object) => object.index === index)) this.reveal();
    else this.arrange();
  }

  toggle(row) {
    if (row) this.onPick(row.object.index === this.selected ? null : row.object.index);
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
