// Draws the movers on the live map, which the page's text and the server's answers call targets.
//
// Each mover has a marker, which glides from where it was last drawn to the mover's latest position. A marker has:
//   mover             the server's latest record of the mover
//   from, to          the ends of the glide, as {x, y, floor}
//   start, duration   the timing of the glide, in milliseconds
//   heading           the mover's last step, as [x, y]; null until it has been seen to move
//   left, top         the pixel at which it was last drawn

const FEW_MOVERS = 25; // so few on the screen are all labelled
const MANY_MOVERS = 600; // more on the screen are drawn as plain squares, which is far quicker
const FADE_AFTER_SECONDS = 120; // a mover that has been silent for longer is drawn faint
const MOVER_REACH_PIXELS = 16; // how near a pointer must come to a marker
const MIN_GLIDE_MS = 400;
const MAX_GLIDE_MS = 2000;
const PREFERS_REDUCED_MOTION = matchMedia("(prefers-reduced-motion: reduce)");

// The corners of a mover's arrow: the angle of each from the heading, and its distance in pixels.
const MOVER_ARROW_CORNERS = [
  { angle: 0, distance: 8 },
  { angle: 2.45, distance: 7 },
  { angle: Math.PI, distance: 2.5 },
  { angle: -2.45, distance: 7 },
];

// The markers of all the movers on a map, which it animates, draws and finds under a pointer.
class MoverMarkers {
  #markersByTrack = new Map();
  #drawnMarkers = []; // those that were on the screen at the last drawing
  glidesEndAt = 0; // on the clock of `performance.now()`; until then the map must keep drawing

  // Takes the latest records of all movers, and forgets any other. `locate(place)` gives {x, y, floor}.
  update(movers, locate) {
    const now = performance.now();
    const markersByTrack = new Map();
    for (const mover of movers) {
      const position = locate(mover.place);
      const marker = this.#markersByTrack.get(mover.track) ?? restingMarker(position, now);
      if (!isSamePosition(position, marker.to)) this.#startGlide(marker, position, now);
      marker.mover = mover;
      markersByTrack.set(mover.track, marker);
    }
    this.#markersByTrack = markersByTrack;
  }

  // Gives the latest {x, y, floor} of a track's mover, or undefined if it is not on the map.
  positionOf(track) {
    return this.#markersByTrack.get(track)?.to;
  }

  // Lists footprints where the markers on the screen will come to rest, for labels to keep off. A crowd gets none.
  footprints(view, floor) {
    const positions = [...this.#markersByTrack.values()].map((marker) => marker.to);
    const onFloor = positions.filter((position) => position.floor === floor);
    const visible = onFloor.filter(({ x, y }) => view.showsBox([x, y, x, y]));
    if (visible.length > MANY_MOVERS) return [];
    return visible.map(({ x, y }) => ({ left: view.left(x), top: view.top(y), halfWidth: 7 }));
  }

  // Finds the marker that was last drawn nearest to a pixel, or null if none is within reach.
  markerNear([left, top]) {
    let nearest = null;
    let minDistance = MOVER_REACH_PIXELS;
    for (const marker of this.#drawnMarkers) {
      const distance = Math.hypot(marker.left - left, marker.top - top);
      if (distance < minDistance) {
        nearest = marker;
        minDistance = distance;
      }
    }
    return nearest;
  }

  // Draws the markers of one floor, with a ring round the chosen one. Other labels keep off the `taken` footprints.
  draw(context, view, floor, taken, chosenTrack) {
    const markers = this.#placeOnScreen(view, floor);
    this.#drawnMarkers = markers;
    drawMarkers(context, view, markers);

    const chosen = markers.find((marker) => marker.mover.track === chosenTrack);
    if (chosen) highlightMarker(context, view, chosen);

    if (markers.length > FEW_MOVERS) return;
    const labels = new LabelWriter(context, view, taken);
    const style = { colour: INK.text, font: "11px", offsets: [-19, 19] };
    for (const marker of markers) {
      if (marker !== chosen) labels.write(marker.mover.track, [marker.left, marker.top], style);
    }
  }

  #startGlide(marker, position, now) {
    const jumps = position.floor !== marker.to.floor || PREFERS_REDUCED_MOTION.matches;
    marker.heading = [position.x - marker.to.x, position.y - marker.to.y];
    marker.from = jumps ? position : glidePosition(marker, now);
    marker.to = position;

    // The next fix is likely to take as long to come as this one did.
    marker.duration = clamp(now - marker.start, MIN_GLIDE_MS, MAX_GLIDE_MS);
    marker.start = now;
    if (!jumps) this.glidesEndAt = Math.max(this.glidesEndAt, now + marker.duration);
  }

  // Sets the current pixel of each marker on a floor, and returns the markers that are on the screen.
  #placeOnScreen(view, floor) {
    const now = performance.now();
    const visible = [];
    for (const marker of this.#markersByTrack.values()) {
      if (marker.to.floor !== floor) continue;
      const { x, y } = glidePosition(marker, now);
      marker.left = view.left(x);
      marker.top = view.top(y);
      if (view.showsPixel(marker.left, marker.top)) visible.push(marker);
    }
    return visible;
  }
}

function restingMarker(position, now) {
  return { from: position, to: position, start: now, duration: 1, heading: null };
}

function isSamePosition(a, b) {
  return a.x === b.x && a.y === b.y && a.floor === b.floor;
}

// Gives the {x, y} that a marker's glide has reached at some time.
function glidePosition({ from, to, start, duration }, now) {
  const share = Math.min(1, (now - start) / duration);
  return {
    x: from.x + share * (to.x - from.x),
    y: from.y + share * (to.y - from.y),
  };
}

function drawMarkers(context, view, markers) {
  const isCrowded = markers.length > MANY_MOVERS;
  context.fillStyle = INK.text;
  context.strokeStyle = "white";
  context.lineWidth = 1.25;

  for (const marker of markers) {
    const { idle, straying } = marker.mover;
    context.globalAlpha = idle > FADE_AFTER_SECONDS ? 0.35 : 1;
    context.fillStyle = straying ? INK.straying : INK.text;
    if (isCrowded && !straying) {
      context.fillRect(marker.left - 1.5, marker.top - 1.5, 3, 3);
    } else {
      drawMoverArrow(context, marker, view.xScale);
    }
  }
  context.globalAlpha = 1;
}

// Draws a marker as an arrow along its heading, or as a disc if the mover has not been seen to move.
function drawMoverArrow(context, { left, top, heading }, xScale) {
  context.beginPath();
  if (heading) {
    const [stepX, stepY] = heading;
    const direction = Math.atan2(-stepY, stepX * xScale);
    for (const { angle, distance } of MOVER_ARROW_CORNERS) {
      context.lineTo(left + distance * Math.cos(direction + angle), top + distance * Math.sin(direction + angle));
    }
    context.closePath();
  } else {
    context.arc(left, top, 4, 0, 2 * Math.PI);
  }
  context.fill();
  context.stroke();
}

// Draws a ring round a marker, and its track's name above it, over any other label.
function highlightMarker(context, view, marker) {
  const pixel = [marker.left, marker.top];
  drawDot(context, pixel, { radius: 12, stroke: INK.text, width: 2 });

  const style = { colour: INK.text, plate: "white", font: BOLD_LABEL_FONT, offsets: [-26] };
  new LabelWriter(context, view).write(marker.mover.track, pixel, style);
}
