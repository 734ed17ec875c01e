// A background of map tiles, as tiles.py describes it. Each is stretched to its corners in the user's coordinates.

const TILE = 256;
const DEEPEST_TILES = 19;
const MOST_TILES = 100; // on the screen at once; five times as many are kept
const NO_TILES = "Some tiles of the background map did not come. Check the network, and the address in --tiles.";
const NO_REFERER =
  "OpenStreetMap may refuse its tiles to a page that is opened as a file, which sends no Referer. " +
  "Run “python -m http.server --bind 127.0.0.1” in this file's folder, and open it from there.";

function fitted({ centre, scale, terms }, point) {
  const [x, y] = point.map((value, i) => (value - centre[i]) / scale);
  return terms.map((row) => [1, x, y, x * x, x * y, y * y].reduce((sum, value, i) => sum + value * row[i], 0));
}

// Web Mercator, in which the world is the unit square.
const toSquare = ([lon, lat]) => [lon / 360 + 0.5, 0.5 - Math.asinh(Math.tan((clamp(lat, -85, 85) * Math.PI) / 180)) / (2 * Math.PI)];
const fromSquare = (x, y) => [360 * (x - 0.5), (Math.atan(Math.sinh(2 * Math.PI * (0.5 - y))) * 180) / Math.PI];

class Tiles {
  #images = new Map();

  // `notice` is the element that says so, if the tiles do not come.
  constructor(about, onLoad, notice) {
    Object.assign(this, { about, onLoad, notice });
    if (about.needs_referer && location.protocol === "file:") this.#tell(NO_REFERER);
  }

  draw(context, view) {
    const pixels = [[0, 0], [view.width, 0], [0, view.height], [view.width, view.height]];
    const [x0, y0, x1, y1] = boxOf(pixels.map((pixel) => toSquare(fitted(this.about.to_degrees, view.placeAt(...pixel)))));
    const zoom = clamp(Math.round(Math.log2(view.width / (x1 - x0) / TILE)), 0, DEEPEST_TILES);
    const count = 2 ** zoom;
    if (!((x1 - x0) * count * (y1 - y0) * count < MOST_TILES)) return;
    for (let x = Math.floor(x0 * count); x < x1 * count; x++) {
      for (let y = Math.max(0, Math.floor(y0 * count)); y < Math.min(1, y1) * count; y++) {
        const image = this.#image(zoom, ((x % count) + count) % count, y);
        if (image.naturalWidth) this.#place(context, view, image, x, y, count);
      }
    }
  }

  // A wide tile goes in strips, as the latitudes in it are not evenly spaced.
  #place(context, view, image, x, y, count) {
    const at = (right, down) => view.pixelOf(fitted(this.about.from_degrees, fromSquare((x + right) / count, (y + down) / count)));
    const strips = count < 256 ? 16 : 1;
    for (let strip = 0; strip < strips; strip++) {
      const [corner, right, below] = [at(0, strip / strips), at(1, strip / strips), at(0, (strip + 1) / strips)];
      context.save();
      context.transform(right[0] - corner[0], right[1] - corner[1], below[0] - corner[0], below[1] - corner[1], ...corner);
      const height = image.naturalHeight / strips;
      context.drawImage(image, 0, strip * height, image.naturalWidth, height, 0, 0, 1.003, 1.003);
      context.restore();
    }
  }

  #tell(text) {
    if (this.notice.hidden) setText(this.notice, text);
    this.notice.hidden = false;
  }

  #image(z, x, y) {
    const url = this.about.url.replaceAll("{z}", z).replaceAll("{x}", x).replaceAll("{y}", y);
    if (!this.#images.has(url)) {
      if (this.#images.size > 5 * MOST_TILES) this.#images.delete(this.#images.keys().next().value);
      this.#images.set(url, Object.assign(new Image(), { onload: this.onLoad, onerror: () => this.#tell(NO_TILES), src: url }));
    }
    return this.#images.get(url);
  }
}
