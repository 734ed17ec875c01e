// The lines on a map: thin ones for trips, and wide ones with an arrow for routes.

// The more trips, the fainter each, so that the busy routes stand out.
const TRIP_STYLES = [
  { upTo: 20, width: 2, alpha: 0.8 },
  { upTo: 150, width: 1.25, alpha: 0.6 },
  { upTo: Infinity, width: 1, alpha: 0.45 },
];
const tripStyle = (count) => TRIP_STYLES.find(({ upTo }) => count <= upTo);

// A shape has `stretches`, each a `floor` and a flat `line`; a `box`; a `colour`; and if it is wide, a `width`.
function drawShape(context, view, floor, shape, style) {
  if (!view.shows(shape.box)) return;
  for (const stretch of shape.stretches) {
    const isHere = stretch.floor === floor;
    if (isHere && shape.width) {
      drawFlow(context, pixelsOf(view, stretch.line), shape);
    } else {
      context.globalAlpha = isHere ? style.alpha : style.alpha / 6;
      paint(context, view, [stretch.line], { stroke: shape.colour, width: isHere ? style.width : 1 });
    }
  }
}

function pixelsOf(view, line) {
  const pixels = [view.pixelOf(line)];
  for (let i = 2; i < line.length; i += 2) {
    const pixel = view.pixelOf([line[i], line[i + 1]]);
    if (distanceBetween(pixel, pixels.at(-1)) > 3 || i === line.length - 2) pixels.push(pixel);
  }
  return pixels;
}

const distanceBetween = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const headingOf = (from, to) => Math.atan2(to[1] - from[1], to[0] - from[0]);

// A route keeps to the right of its line, so that the way back shows beside it.
function drawFlow(context, pixels, { colour, width, isQuiet, route }) {
  const shift = route ? width / 2 : 0;
  const shifted = pixels.map(([left, top], i) => {
    const heading = headingOf(pixels[i - 1] ?? pixels[i], pixels[i + 1] ?? pixels[i]);
    return [left - shift * Math.sin(heading), top + shift * Math.cos(heading)];
  });
  context.globalAlpha = isQuiet ? 0.7 : 1;
  context.beginPath();
  for (const pixel of shifted) context.lineTo(...pixel);
  if (!isQuiet) finish(context, null, "white", width + 2);
  finish(context, null, colour, width);
  if (!isQuiet || width > 2.5) drawArrowhead(context, shifted, colour, 5 + 0.8 * width);
}

function drawArrowhead(context, pixels, colour, size) {
  const steps = pixels.slice(1).map((pixel, i) => distanceBetween(pixels[i], pixel));
  let rest = 0.55 * sum(steps);
  if (rest < size) return;
  const at = steps.findIndex((step) => (rest -= step) <= 0);
  const heading = headingOf(pixels[at], pixels[at + 1]);
  const left = pixels[at + 1][0] + rest * Math.cos(heading);
  const top = pixels[at + 1][1] + rest * Math.sin(heading);
  context.beginPath();
  for (const [turn, reach] of [[0, 1.2], [2.3, 1], [Math.PI, 0.25], [-2.3, 1]]) {
    context.lineTo(left + size * reach * Math.cos(heading + turn), top + size * reach * Math.sin(heading + turn));
  }
  context.closePath();
  finish(context, colour, "white", 1);
}

// Small boxes along the named routes, for names to keep off.
function routeBoxes(shapes, view, floor) {
  const named = shapes.filter((shape) => shape.width && !shape.isQuiet).slice(-CLASS_COLOURS.length);
  const stretches = named.flatMap((shape) => shape.stretches).filter((stretch) => stretch.floor === floor);
  return stretches.flatMap(({ line }) => pixelsOf(view, line)).map(([x, y]) => ({ x, y, half: 3, rise: 13 }));
}

// The shape at a pixel: the topmost wide one that is under it, or else the nearest that is within reach.
function shapeNear(shapes, view, floor, pixel, reach) {
  const seen = shapes.filter((shape) => view.shows(shape.box));
  const measured = seen.map((shape) => ({ shape, distance: distanceToShape(shape, view, floor, pixel) }));
  const under = measured.findLast(({ shape, distance }) => shape.width && distance <= shape.width + 2);
  const near = measured.filter(({ distance }) => distance <= reach).sort((a, b) => a.distance - b.distance);
  return (under ?? near[0])?.shape;
}

function distanceToShape({ stretches }, view, floor, [left, top]) {
  let least = Infinity;
  for (const { line } of stretches.filter((stretch) => stretch.floor === floor)) {
    for (let i = 0; i + 2 < line.length; i += 2) {
      const [x, y] = [view.left(line[i]) - left, view.top(line[i + 1]) - top];
      const [run, rise] = [view.left(line[i + 2]) - left - x, view.top(line[i + 3]) - top - y];
      const share = clamp(-(x * run + y * rise) / (run * run + rise * rise || 1), 0, 1);
      least = Math.min(least, Math.hypot(x + share * run, y + share * rise));
    }
  }
  return least;
}
