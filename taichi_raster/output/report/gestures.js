// A mouse, a pen or fingers on a picture, as a few gestures. Points are [x, y] in the picture's CSS pixels.

const DRAG_FROM = { mouse: 3, pen: 6, touch: 8 };

/**
 * `hover(point)` and `tap(point)`. `zoom(factor, point)`, from the wheel or a pinch. `drag(dx, dy, sideways)`, where
 * `sideways` is set for two fingers, for any button but the first, and with Shift.
 */
function listenToGestures(target, { hover, tap, drag, zoom }) {
  const pointers = new Map();
  let [dragged, tapped] = [false, null];
  const pointOf = (event) => {
    const box = target.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  target.onpointerdown = (event) => {
    pointers.set(event.pointerId, pointOf(event));
    dragged = pointers.size > 1 || event.button > 0;
    target.setPointerCapture(event.pointerId);
    if (!dragged) hover(pointOf(event));
  };
  target.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), pointOf(event)];
    if (!before) return hover(now);
    if (!(dragged ||= distance(before, now) > (DRAG_FROM[event.pointerType] ?? 3))) return;
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    const [dx, dy] = [now[0] - before[0], now[1] - before[1]];
    pointers.set(event.pointerId, now);
    if (!other) return drag(dx, dy, event.shiftKey || event.buttons > 1);
    drag(dx / 2, dy / 2, true);
    const between = now.map((value, axis) => (value + other[axis]) / 2);
    zoom(Math.max(distance(now, other), 1) / Math.max(distance(before, other), 1), between);
  };
  target.onpointerup = (event) => {
    tapped = dragged ? null : pointers.get(event.pointerId);
    pointers.delete(event.pointerId);
  };
  // Not sooner: if the tap scrolled the page, a finger's click would land on whatever lay there then.
  target.onclick = () => tapped && tap(tapped);
  target.onpointercancel = target.onlostpointercapture = (event) => pointers.delete(event.pointerId);
  target.oncontextmenu = (event) => event.preventDefault();
  const onWheel = (event) => {
    event.preventDefault();
    zoom(2 ** clamp(-event.deltaY / 200, -0.5, 0.5), pointOf(event));
  };
  target.addEventListener("wheel", onWheel, { passive: false });
}
