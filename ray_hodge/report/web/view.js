// The geometry of the map: which part of the domain is on the screen, and the canvases that show it.
//
// The drawing code uses these forms throughout:
//   position    [x, y] in the user's coordinates, in which y grows upwards
//   pixel       [left, top] in CSS pixels from the map's top left corner
//   flat line   [x0, y0, x1, y1, x2, y2, ...], the positions along a line
//   box         [minX, minY, maxX, maxY], which is also the flat line between two of its corners

const FIT_MARGIN_PIXELS = 44; // round a fitted box, for the labels at its edge
const OFF_SCREEN_PIXELS = 8; // what lies less than this beyond the screen's edge is still drawn
const MIN_TRACE_STEP_PIXELS = 1.2;
const MAX_PIXEL_DENSITY = 2;

// The part of the domain that is on the screen, which converts between positions and pixels.
// A view never changes, so a layer can remember the one that it was drawn for.
class View {
  constructor({ x, y, zoom, width, height, xScale }) {
    // The position at the centre of the screen.
    this.x = x;
    this.y = y;

    this.zoom = zoom; // pixels per unit of y
    this.width = width; // pixels
    this.height = height;
    this.xScale = xScale; // the length of a unit of x, in units of y
  }

  with(changes) {
    return new View({ ...this, ...changes });
  }

  left(x) {
    return this.width / 2 + (x - this.x) * this.zoom * this.xScale;
  }

  top(y) {
    return this.height / 2 - (y - this.y) * this.zoom;
  }

  pixelOf([x, y]) {
    return [this.left(x), this.top(y)];
  }

  positionAt(left, top) {
    const x = this.x + (left - this.width / 2) / this.zoom / this.xScale;
    const y = this.y - (top - this.height / 2) / this.zoom;
    return [x, y];
  }

  // Tells whether any part of a box is on the screen, or nearly so.
  showsBox([minX, minY, maxX, maxY]) {
    return (
      this.left(maxX) > -OFF_SCREEN_PIXELS &&
      this.left(minX) < this.width + OFF_SCREEN_PIXELS &&
      this.top(minY) > -OFF_SCREEN_PIXELS &&
      this.top(maxY) < this.height + OFF_SCREEN_PIXELS
    );
  }

  // Tells whether a pixel is on the screen, or nearly so.
  showsPixel(left, top) {
    return (
      left > -OFF_SCREEN_PIXELS &&
      left < this.width + OFF_SCREEN_PIXELS &&
      top > -OFF_SCREEN_PIXELS &&
      top < this.height + OFF_SCREEN_PIXELS
    );
  }

  // Returns the view in which the picture has moved by some pixels.
  pannedBy(right, down) {
    const [x, y] = this.positionAt(this.width / 2 - right, this.height / 2 - down);
    return this.with({ x, y });
  }

  // Returns the view at another zoom, in which whatever is under the given pixel stays there.
  zoomedTo(zoom, left, top) {
    const right = left - this.width / 2;
    const down = top - this.height / 2;
    const centredOnPixel = this.pannedBy(-right, -down);
    return centredOnPixel.with({ zoom }).pannedBy(right, down);
  }

  // Returns the view that just holds a box. A box that is a single point leaves the zoom as it is.
  fittedTo([minX, minY, maxX, maxY]) {
    const withoutMargins = (pixels) => Math.max(pixels - 2 * FIT_MARGIN_PIXELS, pixels / 2);
    const zoomForWidth = withoutMargins(this.width) / ((maxX - minX) * this.xScale);
    const zoomForHeight = withoutMargins(this.height) / (maxY - minY);
    const zoom = Math.min(zoomForWidth, zoomForHeight);
    return this.with({
      x: (minX + maxX) / 2,
      y: (minY + maxY) / 2,
      zoom: Number.isFinite(zoom) ? zoom : this.zoom,
    });
  }

  // Adds a flat line to a canvas's path, and skips the points that would fall on the previous pixel.
  trace(context, line) {
    let [previousLeft, previousTop] = this.pixelOf(line);
    context.moveTo(previousLeft, previousTop);

    for (let i = 2; i < line.length; i += 2) {
      const left = this.left(line[i]);
      const top = this.top(line[i + 1]);
      const step = Math.abs(left - previousLeft) + Math.abs(top - previousTop);
      const isLast = i >= line.length - 2;
      if (step < MIN_TRACE_STEP_PIXELS && !isLast) continue;

      context.lineTo(left, top);
      previousLeft = left;
      previousTop = top;
    }
  }
}

// One of the map's stacked canvases. It can follow a gesture by sliding its old picture, which needs no drawing.
class Layer {
  canvas = element("canvas");
  context = this.canvas.getContext("2d");
  view = null; // the view that the picture was drawn for

  // Wipes the canvas and sizes it for a view. Returns its context, which draws in CSS pixels.
  clearFor(view) {
    const { canvas, context } = this;
    const density = Math.min(devicePixelRatio, MAX_PIXEL_DENSITY);
    const width = Math.round(view.width * density);
    const height = Math.round(view.height * density);
    if (canvas.width !== width || canvas.height !== height) {
      canvas.width = width;
      canvas.height = height;
    }
    canvas.style.width = `${view.width}px`;
    canvas.style.height = `${view.height}px`;
    canvas.style.transform = "";

    context.setTransform(density, 0, 0, density, 0, 0);
    context.clearRect(0, 0, view.width, view.height);
    context.lineJoin = "round";
    context.lineCap = "round";
    this.view = view;
    return context;
  }

  // Moves and scales the old picture so that it lines up with another view.
  slideTo(view) {
    const [left, top] = view.pixelOf(this.view.positionAt(0, 0));
    const scale = view.zoom / this.view.zoom;
    this.canvas.style.transform = `translate(${left}px, ${top}px) scale(${scale})`;
  }
}

function distanceBetween(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}

// Finds the smallest box that holds some flat lines.
function boundingBox(lines) {
  let minX = Infinity;
  let minY = Infinity;
  let maxX = -Infinity;
  let maxY = -Infinity;
  for (const line of lines) {
    for (let i = 0; i < line.length; i += 2) {
      minX = Math.min(minX, line[i]);
      maxX = Math.max(maxX, line[i]);
      minY = Math.min(minY, line[i + 1]);
      maxY = Math.max(maxY, line[i + 1]);
    }
  }
  return [minX, minY, maxX, maxY];
}

// Finds a box round most of some boxes. On each side, the outermost twentieth of them may stick out.
function boxWithoutOutliers(boxes) {
  const outliers = Math.floor(boxes.length / 20);
  const sortedSide = (side) => boxes.map((box) => box[side]).sort((a, b) => a - b);
  const minX = sortedSide(0).at(outliers);
  const minY = sortedSide(1).at(outliers);
  const maxX = sortedSide(2).at(-1 - outliers);
  const maxY = sortedSide(3).at(-1 - outliers);
  return [minX, minY, maxX, maxY];
}

// Measures the longer side of a box, in units of y.
function longerSide([minX, minY, maxX, maxY], xScale) {
  return Math.max((maxX - minX) * xScale, maxY - minY);
}

// Lists the positions and the outlines of a scene's gates, as flat lines.
function gateLines(scene) {
  return scene.gates.flatMap((gate) => [gate.place, ...gate.rings]);
}

// Finds the box round a scene's domain and all of its gates.
function wholeBox(scene) {
  return boundingBox([scene.bounds, ...gateLines(scene)]);
}

// Chooses the box that a map shows at first, unless the scene names one.
// It is the gates' surroundings if they are a small part of the domain, as a harbour is of a coast, and else the whole.
function openingBox(scene) {
  if (scene.opening) return scene.opening;

  const whole = wholeBox(scene);
  const gatesBox = boundingBox(gateLines(scene));
  const wholeSize = longerSide(whole, scene.x_scale);
  const gatesSize = longerSide(gatesBox, scene.x_scale);
  const areGatesSpreadOut = gatesSize > 0.4 * wholeSize;
  if (scene.gates.length < 2 || scene.floors.length || areGatesSpreadOut) return whole;

  const marginY = Math.max(0.12 * gatesSize, 0.01 * wholeSize);
  const marginX = marginY / scene.x_scale;
  const [minX, minY, maxX, maxY] = gatesBox;
  return [minX - marginX, minY - marginY, maxX + marginX, maxY + marginY];
}
