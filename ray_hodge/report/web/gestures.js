// Turns the mouse, the wheel, touches and keys into these calls on a map:
//
//   pan(right, down)
//   zoomBy(factor, left, top)
//   fitWholeDomain()
//   pointAt(pixel)              the pixel is null when the mouse has left the map
//   tap(pixel, isFinger)

// The pixels by which each arrow key moves the picture, to the right and down.
const PAN_BY_KEY = {
  ArrowLeft: [80, 0],
  ArrowRight: [-80, 0],
  ArrowUp: [0, 80],
  ArrowDown: [0, -80],
};
const ZOOM_STEP = 1.6; // for a key or a button
const DOUBLE_CLICK_ZOOM = 2;
const MAX_TAP_PIXELS = 6; // a pointer that moves further is dragging
const MAIN_BUTTON = 0;

const PIXELS_PER_WHEEL_LINE = 30;
const WHEEL_ZOOM_RATE = 0.0025; // the logarithm of the zoom factor, for each pixel scrolled
const PINCH_ZOOM_RATE = 0.01;

function listenForGestures(surface, map) {
  listenForPointers(surface, map);
  listenForWheel(surface, map);
  listenForKeys(surface, map);
}

function pixelOfEvent(surface, event) {
  const { left, top } = surface.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

// Measures the midpoint of the first two pressed pointers, and the spread between them. A lone pointer has no spread.
function measureGrip(pressedPixels) {
  const [first, second = first] = pressedPixels.values();
  return {
    left: (first[0] + second[0]) / 2,
    top: (first[1] + second[1]) / 2,
    spread: distanceBetween(first, second),
  };
}

// Handles dragging, pinching, hovering, tapping and double clicks.
function listenForPointers(surface, map) {
  const pressedPixels = new Map(); // where each pointer that is down was last seen, by its id
  let tapStart = null; // where the press began; null once it has become a drag or a pinch

  function drag(pointerId, pixel) {
    if (tapStart && distanceBetween(tapStart, pixel) > MAX_TAP_PIXELS) tapStart = null;

    const before = measureGrip(pressedPixels);
    pressedPixels.set(pointerId, pixel);
    const after = measureGrip(pressedPixels);

    map.pan(after.left - before.left, after.top - before.top);
    if (before.spread && after.spread) map.zoomBy(after.spread / before.spread, after.left, after.top);
  }

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== MAIN_BUTTON) return;
    surface.setPointerCapture(event.pointerId);
    const pixel = pixelOfEvent(surface, event);
    pressedPixels.set(event.pointerId, pixel);
    tapStart = pressedPixels.size === 1 ? pixel : null;
    map.pointAt(pixel); // a finger cannot hover
  });

  surface.addEventListener("pointermove", (event) => {
    const pixel = pixelOfEvent(surface, event);
    if (pressedPixels.has(event.pointerId)) drag(event.pointerId, pixel);
    map.pointAt(pixel);
  });

  for (const type of ["pointerup", "pointercancel"]) {
    surface.addEventListener(type, (event) => pressedPixels.delete(event.pointerId));
  }

  surface.addEventListener("click", (event) => {
    const isFirstClick = event.detail < 2;
    if (tapStart && isFirstClick) map.tap(tapStart, event.pointerType === "touch");
  });

  surface.addEventListener("pointerleave", (event) => {
    if (event.pointerType === "mouse") map.pointAt(null);
  });

  surface.addEventListener("dblclick", (event) => {
    map.zoomBy(DOUBLE_CLICK_ZOOM, ...pixelOfEvent(surface, event));
  });
}

function listenForWheel(surface, map) {
  function zoom(event) {
    event.preventDefault();
    const isInPixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
    const pixels = isInPixels ? event.deltaY : event.deltaY * PIXELS_PER_WHEEL_LINE;

    // A pinch on a touchpad comes as small steps of the wheel, with Ctrl held.
    const rate = event.ctrlKey ? PINCH_ZOOM_RATE : WHEEL_ZOOM_RATE;
    const factor = Math.exp(clamp(-pixels * rate, -1, 1));
    map.zoomBy(factor, ...pixelOfEvent(surface, event));
  }

  surface.addEventListener("wheel", zoom, { passive: false });
}

function listenForKeys(surface, map) {
  surface.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;

    if (event.key in PAN_BY_KEY) {
      map.pan(...PAN_BY_KEY[event.key]);
    } else if (event.key === "+" || event.key === "=") {
      map.zoomBy(ZOOM_STEP);
    } else if (event.key === "-") {
      map.zoomBy(1 / ZOOM_STEP);
    } else if (event.key === "0") {
      map.fitWholeDomain();
    } else {
      return;
    }
    event.preventDefault();
  });
}
