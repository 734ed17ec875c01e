// Mouse, wheel, touch and keys, turned into calls of `pan(right, down)`, `zoomBy(factor, left, top)`, `fit()`,
// `point(pixel)` and `tap(pixel, isFinger)` on a map.

const KEY_STEPS = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
const ZOOM_STEP = 1.6;
const TAP_PIXELS = 6; // a pointer that moves further is dragging

function listenForGestures(surface, map) {
  const pressed = new Map();
  let tapStart = null;

  function pixelOf(event) {
    const { left, top } = surface.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  function grip() {
    const [first, second = first] = pressed.values();
    const spread = Math.hypot(first[0] - second[0], first[1] - second[1]);
    return { left: (first[0] + second[0]) / 2, top: (first[1] + second[1]) / 2, spread };
  }

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, pixelOf(event));
    tapStart = pressed.size === 1 ? pixelOf(event) : null;
    map.point(pixelOf(event)); // a finger cannot hover
  });
  surface.addEventListener("pointermove", (event) => {
    if (pressed.has(event.pointerId)) {
      if (tapStart && distanceBetween(tapStart, pixelOf(event)) > TAP_PIXELS) tapStart = null;
      const before = grip();
      pressed.set(event.pointerId, pixelOf(event));
      const after = grip();
      map.pan(after.left - before.left, after.top - before.top);
      if (before.spread && after.spread) map.zoomBy(after.spread / before.spread, after.left, after.top);
    }
    map.point(pixelOf(event));
  });
  for (const type of ["pointerup", "pointercancel"]) {
    surface.addEventListener(type, (event) => pressed.delete(event.pointerId));
  }
  surface.addEventListener("click", (event) => {
    if (tapStart && event.detail < 2) map.tap(tapStart, event.pointerType === "touch");
  });
  surface.addEventListener("pointerleave", (event) => {
    if (event.pointerType === "mouse") map.point(null);
  });
  surface.addEventListener("dblclick", (event) => map.zoomBy(2, ...pixelOf(event)));
  surface.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
      const rate = event.ctrlKey ? 0.01 : 0.0025; // a pinch on a touchpad comes as small steps with Ctrl
      map.zoomBy(Math.exp(clamp(-pixels * rate, -1, 1)), ...pixelOf(event));
    },
    { passive: false },
  );
  surface.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEY_STEPS) map.pan(...KEY_STEPS[event.key]);
    else if (event.key === "+" || event.key === "=") map.zoomBy(ZOOM_STEP);
    else if (event.key === "-") map.zoomBy(1 / ZOOM_STEP);
    else if (event.key === "0") map.fit();
    else return;
    event.preventDefault();
  });
}
