// Draws the lines on a map, and finds the one under a click.
// A trip is a thin line, and a route a wide one with an arrow.
//
// A line that is ready to draw is called a shape. It has:
//   stretches   its parts, each with a `floor` and a flat `line`
//   box         its bounding box
//   colour
//   width       in pixels, if it is wide; otherwise 0
//   route       the class that it stands for, if it is a route and not a single trip
//   isMuted     true for a route that stays in the background

// The more trips there are, the fainter each is drawn, so that the busy routes stand out.
const TRIP_STYLES = [
  { maxTrips: 20, width: 2, alpha: 0.8 },
  { maxTrips: 150, width: 1.25, alpha: 0.6 },
  { maxTrips: Infinity, width: 1, alpha: 0.45 },
];
const OTHER_FLOOR_FADING = 6; // a stretch on another floor is this many times fainter
const CHOSEN_TRIP_WIDTH = 4; // pixels, as are the next two
const MIN_WIDE_LINE_STEP = 3;
const THIN_MUTED_WIDTH = 2.5; // a muted route that is no wider has no arrowhead

const ARROWHEAD_SHARE = 0.55; // how far along its line an arrowhead lies

// An arrowhead's corners: the angle of each from the line's heading, and its distance in units of the arrowhead's size.
const ARROWHEAD_CORNERS = [
  { angle: 0, distance: 1.2 },
  { angle: 2.3, distance: 1 },
  { angle: Math.PI, distance: 0.25 },
  { angle: -2.3, distance: 1 },
];

function tripStyleFor(tripCount) {
  return TRIP_STYLES.find(({ maxTrips }) => tripCount <= maxTrips);
}

// Splits a list of {x, y, floor} into stretches, each of which is a flat line on one floor.
// A stretch starts where the previous one ended, so that the line has no gap.
function splitByFloor(positions) {
  const stretches = [];
  for (const { x, y, floor } of positions) {
    const previous = stretches.at(-1);
    if (previous?.floor === floor) {
      previous.line.push(x, y);
    } else {
      const previousEnd = previous ? previous.line.slice(-2) : [];
      stretches.push({ floor, line: [...previousEnd, x, y] });
    }
  }
  return stretches;
}

// Tells whether a shape is in the foreground: wide, and not muted.
function isProminent(shape) {
  return Boolean(shape.width) && !shape.isMuted;
}

// Draws a shape as it is seen from one floor, with its stretches on other floors faint.
function drawShape(context, view, floor, shape, tripStyle) {
  if (!view.showsBox(shape.box)) return;

  for (const stretch of shape.stretches) {
    if (stretch.floor !== floor) {
      context.globalAlpha = tripStyle.alpha / OTHER_FLOOR_FADING;
      drawLines(context, view, [stretch.line], { stroke: shape.colour, width: 1 });
    } else if (shape.width) {
      drawWideLine(context, spacedPixels(view, stretch.line), shape);
    } else {
      context.globalAlpha = tripStyle.alpha;
      drawLines(context, view, [stretch.line], { stroke: shape.colour, width: tripStyle.width });
    }
  }
}

// Converts a flat line to pixels, and skips the points that are very close to the previous one. Both ends are kept.
function spacedPixels(view, line) {
  const pixels = [view.pixelOf(line)];
  for (let i = 2; i < line.length; i += 2) {
    const pixel = view.pixelOf([line[i], line[i + 1]]);
    const isLast = i === line.length - 2;
    if (distanceBetween(pixel, pixels.at(-1)) > MIN_WIDE_LINE_STEP || isLast) pixels.push(pixel);
  }
  return pixels;
}

// Gives the direction from one pixel to another, in radians.
function headingBetween(from, to) {
  return Math.atan2(to[1] - from[1], to[0] - from[0]);
}

// Moves a line of pixels sideways, to the right of its direction of travel.
function shiftToRight(pixels, distance) {
  return pixels.map((pixel, i) => {
    const previous = pixels[i - 1] ?? pixel;
    const next = pixels[i + 1] ?? pixel;
    const heading = headingBetween(previous, next);
    const [left, top] = pixel;
    return [left - distance * Math.sin(heading), top + distance * Math.cos(heading)];
  });
}

function drawWideLine(context, pixels, { colour, width, isMuted, route }) {
  // A route keeps to the right of its line, so that the way back shows beside it.
  const shifted = shiftToRight(pixels, route ? width / 2 : 0);

  context.globalAlpha = isMuted ? 0.7 : 1;
  context.beginPath();
  for (const pixel of shifted) context.lineTo(...pixel);
  if (!isMuted) paintPath(context, { stroke: "white", width: width + 2 });
  paintPath(context, { stroke: colour, width });

  const arrowheadSize = 5 + 0.8 * width;
  if (!isMuted || width > THIN_MUTED_WIDTH) drawArrowhead(context, shifted, colour, arrowheadSize);
}

// Draws an arrowhead just past the middle of a line of pixels, unless the line is too short for one.
function drawArrowhead(context, pixels, colour, size) {
  const segmentLengths = pixels.slice(1).map((pixel, i) => distanceBetween(pixels[i], pixel));
  let remaining = ARROWHEAD_SHARE * sum(segmentLengths);
  if (remaining < size) return;

  // Walk to the end of the segment that has the arrowhead. `remaining` is then 0 or less, and leads back to it.
  let end = 0;
  while (remaining > 0) {
    remaining -= segmentLengths[end];
    end += 1;
  }
  const heading = headingBetween(pixels[end - 1], pixels[end]);
  const left = pixels[end][0] + remaining * Math.cos(heading);
  const top = pixels[end][1] + remaining * Math.sin(heading);

  context.beginPath();
  for (const { angle, distance } of ARROWHEAD_CORNERS) {
    const radius = size * distance;
    context.lineTo(left + radius * Math.cos(heading + angle), top + radius * Math.sin(heading + angle));
  }
  context.closePath();
  paintPath(context, { fill: colour, stroke: "white", width: 1 });
}

// Lists small footprints along the topmost prominent shapes, for labels to avoid.
function routeFootprints(shapes, view, floor) {
  const topmost = shapes.filter(isProminent).slice(-CLASS_COLOURS.length);
  const stretches = topmost.flatMap((shape) => stretchesOnFloor(shape, floor));
  const pixels = stretches.flatMap(({ line }) => spacedPixels(view, line));
  return pixels.map(([left, top]) => ({ left, top, halfWidth: 3, clearance: 13 }));
}

function stretchesOnFloor(shape, floor) {
  return shape.stretches.filter((stretch) => stretch.floor === floor);
}

// Finds the shape at a pixel: the topmost wide one that is under it, or else the nearest that is within reach.
function shapeNear(shapes, view, floor, pixel, reach) {
  const visible = shapes.filter((shape) => view.showsBox(shape.box));
  const measured = visible.map((shape) => ({ shape, distance: distanceToShape(shape, view, floor, pixel) }));

  const underPixel = measured.findLast(({ shape, distance }) => shape.width && distance <= shape.width + 2);
  if (underPixel) return underPixel.shape;

  const withinReach = measured.filter(({ distance }) => distance <= reach);
  withinReach.sort((a, b) => a.distance - b.distance);
  return withinReach[0]?.shape;
}

// Measures the distance on the screen from a pixel to the part of a shape that is on one floor.
function distanceToShape(shape, view, floor, [left, top]) {
  let minDistance = Infinity;
  for (const { line } of stretchesOnFloor(shape, floor)) {
    for (let i = 0; i + 2 < line.length; i += 2) {
      // The segment's start, measured from the pixel, and the step to its end.
      const startX = view.left(line[i]) - left;
      const startY = view.top(line[i + 1]) - top;
      const stepX = view.left(line[i + 2]) - left - startX;
      const stepY = view.top(line[i + 3]) - top - startY;

      const squaredLength = stepX * stepX + stepY * stepY || 1; // a segment may have no length
      const nearestShare = clamp(-(startX * stepX + startY * stepY) / squaredLength, 0, 1);
      const distance = Math.hypot(startX + nearestShare * stepX, startY + nearestShare * stepY);
      minDistance = Math.min(minDistance, distance);
    }
  }
  return minDistance;
}
