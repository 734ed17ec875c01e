// Which part of the domain is on the screen. A view never changes, so a layer can remember the one it was drawn for.

const MARGIN = 44; // pixels round what is fitted, for the names at its edge

class View {
  // (x, y) is the centre, in the user's coordinates. `zoom` is in pixels per unit of y.
  constructor({ x, y, zoom, width, height, xScale }) {
    Object.assign(this, { x, y, zoom, width, height, xScale });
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

  placeAt(left, top) {
    return [this.x + (left - this.width / 2) / this.zoom / this.xScale, this.y - (top - this.height / 2) / this.zoom];
  }

  shows([x0, y0, x1, y1]) {
    return this.left(x1) > -8 && this.left(x0) < this.width + 8 && this.top(y0) > -8 && this.top(y1) < this.height + 8;
  }

  panned(right, down) {
    const [x, y] = this.placeAt(this.width / 2 - right, this.height / 2 - down);
    return this.with({ x, y });
  }

  // What is under the pixel stays there.
  zoomed(zoom, left, top) {
    const [right, down] = [left - this.width / 2, top - this.height / 2];
    return this.panned(-right, -down).with({ zoom }).panned(right, down);
  }

  fitted([x0, y0, x1, y1]) {
    const room = (pixels) => Math.max(pixels - 2 * MARGIN, pixels / 2);
    const zoom = Math.min(room(this.width) / ((x1 - x0) * this.xScale), room(this.height) / (y1 - y0));
    return this.with({ x: (x0 + x1) / 2, y: (y0 + y1) / 2, zoom: Number.isFinite(zoom) ? zoom : this.zoom });
  }

  // Adds a flat line to the path, without the points that would fall on the pixel before.
  trace(context, line) {
    let [lastLeft, lastTop] = this.pixelOf(line);
    context.moveTo(lastLeft, lastTop);
    for (let i = 2; i < line.length; i += 2) {
      const left = this.left(line[i]);
      const top = this.top(line[i + 1]);
      if (Math.abs(left - lastLeft) + Math.abs(top - lastTop) < 1.2 && i < line.length - 2) continue;
      context.lineTo(left, top);
      lastLeft = left;
      lastTop = top;
    }
  }
}

function boxOf(lines) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const line of lines) {
    for (let i = 0; i < line.length; i++) {
      box[i % 2] = Math.min(box[i % 2], line[i]);
      box[2 + (i % 2)] = Math.max(box[2 + (i % 2)], line[i]);
    }
  }
  return box;
}

// A canvas that can follow a gesture by sliding its old picture, which costs nothing.
class Layer {
  canvas = element("canvas");
  context = this.canvas.getContext("2d");
  view = null;

  cleared(view) {
    const { canvas, context } = this;
    const density = Math.min(devicePixelRatio, 2);
    const [width, height] = [Math.round(view.width * density), Math.round(view.height * density)];
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    Object.assign(canvas.style, { width: `${view.width}px`, height: `${view.height}px`, transform: "" });
    context.setTransform(density, 0, 0, density, 0, 0);
    context.clearRect(0, 0, view.width, view.height);
    context.lineCap = context.lineJoin = "round";
    this.view = view;
    return context;
  }

  slideTo(view) {
    const [left, top] = view.pixelOf(this.view.placeAt(0, 0));
    this.canvas.style.transform = `translate(${left}px, ${top}px) scale(${view.zoom / this.view.zoom})`;
  }
}
