// The report's optional background of map tiles, as tiles.py describes it.
//
// Tiles are in Web Mercator, and the map is in the user's coordinates. The page has no projections, so tiles.py gives
// it a quadratic fit to degrees, and one back. Each tile is stretched to its corners in the user's coordinates.

const TILE_PIXELS = 256;
const MAX_TILE_ZOOM = 19;
const MAX_TILES_ON_SCREEN = 100;
const MAX_CACHED_TILES = 5 * MAX_TILES_ON_SCREEN;
const MAX_MERCATOR_LATITUDE = 85;

// With fewer tiles than this round the world, each is drawn in strips, as the latitudes in it are not evenly spaced.
const MIN_UNSPLIT_TILES_ACROSS = 256;
const STRIPS_PER_TILE = 16;
const TILE_OVERLAP = 1.003; // each strip is drawn a little too large, so that no seam shows

const NO_TILES_NOTICE = "Some tiles of the background map did not come. Check the network, and the address in --tiles.";
const NO_REFERER_NOTICE =
  "OpenStreetMap may refuse its tiles to a page that is opened as a file, which sends no Referer. " +
  "Run “python -m http.server --bind 127.0.0.1” in this file's folder, and open it from there.";

// Converts a point to other coordinates, by one of the quadratic fits from tiles.py.
function applyFit({ centre, scale, terms }, point) {
  const x = (point[0] - centre[0]) / scale;
  const y = (point[1] - centre[1]) / scale;
  const monomials = [1, x, y, x * x, x * y, y * y];
  return terms.map((coefficients) => sum(monomials.map((monomial, i) => monomial * coefficients[i])));
}

// Converts degrees to Web Mercator, in which the world is the unit square and y grows southwards.
function degreesToMercator([longitude, latitude]) {
  const radians = (clamp(latitude, -MAX_MERCATOR_LATITUDE, MAX_MERCATOR_LATITUDE) * Math.PI) / 180;
  const x = longitude / 360 + 0.5;
  const y = 0.5 - Math.asinh(Math.tan(radians)) / (2 * Math.PI);
  return [x, y];
}

function mercatorToDegrees(x, y) {
  const longitude = 360 * (x - 0.5);
  const radians = Math.atan(Math.sinh(2 * Math.PI * (0.5 - y)));
  return [longitude, (radians * 180) / Math.PI];
}

// A background for the map, which fetches, caches and draws the tiles that a view needs.
class TileBackground {
  #imagesByUrl = new Map(); // the oldest first

  // `source` comes from tiles.py. `onLoad` is called when a tile arrives. `notice` is the element that reports trouble.
  constructor(source, onLoad, notice) {
    this.source = source;
    this.onLoad = onLoad;
    this.notice = notice;
    if (source.needs_referer && location.protocol === "file:") this.#showNotice(NO_REFERER_NOTICE);
  }

  // Draws the tiles that have arrived, and asks for the others.
  draw(context, view) {
    const [minX, minY, maxX, maxY] = this.#mercatorBox(view);
    const worldPixels = view.width / (maxX - minX);
    const zoom = clamp(Math.round(Math.log2(worldPixels / TILE_PIXELS)), 0, MAX_TILE_ZOOM);
    const tilesAcross = 2 ** zoom;

    const tileCount = (maxX - minX) * tilesAcross * (maxY - minY) * tilesAcross;
    if (Number.isNaN(tileCount) || tileCount >= MAX_TILES_ON_SCREEN) return;

    const firstRow = Math.max(0, Math.floor(minY * tilesAcross));
    const endRow = Math.min(1, maxY) * tilesAcross;
    for (let column = Math.floor(minX * tilesAcross); column < maxX * tilesAcross; column++) {
      const wrappedColumn = ((column % tilesAcross) + tilesAcross) % tilesAcross; // across the antimeridian
      for (let row = firstRow; row < endRow; row++) {
        const image = this.#tileImage(zoom, wrappedColumn, row);
        const hasArrived = image.naturalWidth > 0;
        if (hasArrived) this.#drawTile(context, view, image, { column, row, tilesAcross });
      }
    }
  }

  // Finds the box in Web Mercator that holds the corners of a view.
  #mercatorBox(view) {
    const corners = [
      view.positionAt(0, 0),
      view.positionAt(view.width, 0),
      view.positionAt(0, view.height),
      view.positionAt(view.width, view.height),
    ];
    const inDegrees = corners.map((corner) => applyFit(this.source.to_degrees, corner));
    return boundingBox(inDegrees.map(degreesToMercator));
  }

  #drawTile(context, view, image, { column, row, tilesAcross }) {
    // `right` and `down` go from 0 to 1 across the tile.
    const pixelAt = (right, down) => {
      const degrees = mercatorToDegrees((column + right) / tilesAcross, (row + down) / tilesAcross);
      return view.pixelOf(applyFit(this.source.from_degrees, degrees));
    };

    const strips = tilesAcross < MIN_UNSPLIT_TILES_ACROSS ? STRIPS_PER_TILE : 1;
    const stripHeight = image.naturalHeight / strips;
    for (let strip = 0; strip < strips; strip++) {
      const topLeft = pixelAt(0, strip / strips);
      const topRight = pixelAt(1, strip / strips);
      const bottomLeft = pixelAt(0, (strip + 1) / strips);
      const topEdge = [topRight[0] - topLeft[0], topRight[1] - topLeft[1]];
      const leftEdge = [bottomLeft[0] - topLeft[0], bottomLeft[1] - topLeft[1]];

      // The transform takes the unit square to the strip's outline on the screen.
      context.save();
      context.transform(...topEdge, ...leftEdge, ...topLeft);
      const partOfImage = [0, strip * stripHeight, image.naturalWidth, stripHeight];
      context.drawImage(image, ...partOfImage, 0, 0, TILE_OVERLAP, TILE_OVERLAP);
      context.restore();
    }
  }

  // Shows a notice, unless an earlier one is showing.
  #showNotice(text) {
    if (this.notice.hidden) setText(this.notice, text);
    this.notice.hidden = false;
  }

  // Gives a tile's image from the cache, or starts to fetch it.
  #tileImage(zoom, column, row) {
    const url = this.source.url.replaceAll("{z}", zoom).replaceAll("{x}", column).replaceAll("{y}", row);
    if (this.#imagesByUrl.has(url)) return this.#imagesByUrl.get(url);

    if (this.#imagesByUrl.size > MAX_CACHED_TILES) {
      const [oldestUrl] = this.#imagesByUrl.keys();
      this.#imagesByUrl.delete(oldestUrl);
    }
    const image = new Image();
    image.onload = this.onLoad;
    image.onerror = () => this.#showNotice(NO_TILES_NOTICE);
    image.src = url;
    this.#imagesByUrl.set(url, image);
    return image;
  }
}
