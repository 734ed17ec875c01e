// The map that both pages show: a stack of canvases, and the controls that lie over them.
//
// A change marks the layers that it affects as stale, and asks for an animation frame, which draws them.
// The ground, the trips and the borders are costly to draw. So during a gesture their old pictures slide, and they are
// drawn again when the gesture pauses. The marks and the movers are drawn for every new view.

const LAYER_NAMES = ["ground", "trips", "borders", "marks", "movers"]; // from the bottom up
const GESTURE_PAUSE_MS = 120; // after a pause this long, the layers that slid are drawn again
const MAX_SLIDE_MS = 600; // and also after sliding for this long with no pause

// The limits of the zoom, as multiples of the zoom that fits the domain.
const MIN_RELATIVE_ZOOM = 0.05;
const MAX_RELATIVE_ZOOM = 5000;

const MOUSE_REACH_PIXELS = 8;
const FINGER_REACH_PIXELS = 16;
const MAX_SCALE_BAR_PIXELS = 120;
const TOOLTIP_GAP_PIXELS = 14;
const PIN_DOT = { radius: 9, fill: INK.troubleWash, stroke: INK.trouble, width: 3 };

// An interactive map of a scene, with trips, routes and movers on it.
// It draws what it is given, and knows of no server.
class RouteMap {
  // The elements.
  #layers = Object.fromEntries(LAYER_NAMES.map((name) => [name, new Layer()]));
  #surface = element("div", "map-surface", ...LAYER_NAMES.map((name) => this.#layers[name].canvas));
  #floorButtons = element("div", "map-floors");
  #scaleBar = element("div", "map-scale");
  #coordinates = element("div", "map-position");
  #tooltip = element("div", "map-tip");

  // What is on the map.
  #scene = null;
  #floor = 0;
  #floorScene = null; // the part of the scene that is on that floor
  #background = null;
  #health = null; // each region's {up, restarts}, by its id; null in a report
  #shapes = []; // the trips and routes, from the bottom up
  #idleStretches = []; // of the tracks that made no trip
  #movers = new MoverMarkers();
  #chosenTrack = null;
  #pin = null; // {x, y, floor}

  // Where the user is looking.
  #view = null; // null until there is a scene
  #fittedBox = null; // until the user moves the map, this box is fitted again when the map's size changes
  #pointer = null; // a pixel

  // How far the canvases are up to date.
  #staleLayers = new Set(); // their names
  #isFrameRequested = false;
  #viewChangedAt = 0;
  #upToDateAt = 0; // the time of the last frame in which the costly layers matched the view
  #drawnShapeCount = 0; // the trips layer has this many of the first shapes
  #tripStyle = null; // the style in which it has them
  #takenFootprints = []; // as the marks layer left them, for the movers' labels to keep off

  // `describeMover(mover)` gives the lines of a mover's tooltip, under its name.
  // `onPick` is called with what was clicked, as one of {mover}, {gate}, {obstacle} and {shape}.
  constructor(container, { describeMover, onPick }) {
    this.describeMover = describeMover;
    this.onPick = onPick;

    this.#surface.tabIndex = 0;
    this.#surface.role = "application";
    this.#surface.ariaLabel = "Map. Arrow keys pan, plus and minus zoom, and 0 shows the whole domain.";
    this.#floorButtons.role = "group";
    this.#floorButtons.ariaLabel = "Floor";
    this.#floorButtons.hidden = true;
    this.#tooltip.hidden = true;

    const footer = element("div", "map-foot", this.#scaleBar, this.#coordinates);
    const leftOutNote = container.querySelector("#left-out");
    const frame = element("div", "map-frame", this.#surface, zoomButtons(this), footer, this.#tooltip, leftOutNote);
    container.querySelector(".banners").after(this.#floorButtons, frame);

    listenForGestures(this.#surface, this);
    new ResizeObserver(() => this.#onResize()).observe(this.#surface);
  }

  // Shows a scene, with no trips or movers. The view and the floor stay if its bounds and floors are as before.
  setScene(scene) {
    const isSameDomain = domainKey(scene) === domainKey(this.#scene);
    this.#scene = scene;
    this.#shapes = [];
    this.#movers = new MoverMarkers();

    const buttons = scene.floors.map((name, floor) => button("", () => this.showFloor(floor), name));
    this.#floorButtons.replaceChildren(element("span", "", "Floor"), ...buttons);
    this.#floorButtons.hidden = buttons.length < 2;
    this.showFloor(isSameDomain ? this.#floor : 0);
    if (isSameDomain) return;

    this.#view = new View({ x: 0, y: 0, zoom: 1, xScale: scene.x_scale, ...this.#size });
    this.fitOpening();
  }

  // Goes to the floor that has the most points of the lines, unless the current floor has a quarter as many.
  showBusiestFloor() {
    const sizes = this.#scene.floors.map(() => 0);
    if (!sizes.length) return;

    const stretches = this.#shapes.flatMap((shape) => shape.stretches);
    for (const { floor, line } of stretches) sizes[floor] += line.length;
    const maxSize = Math.max(...sizes);
    if (sizes[this.#floor] < maxSize / 4) this.showFloor(sizes.indexOf(maxSize));
  }

  showFloor(floor) {
    this.#floor = floor;
    this.#floorScene = new FloorScene(this.#scene, floor);
    this.#surface.style.background = this.#floorScene.backgroundColour;
    for (const [buttonFloor, floorButton] of this.#floorButtons.querySelectorAll("button").entries()) {
      floorButton.ariaPressed = buttonFloor === floor;
    }
    this.#redraw(...LAYER_NAMES);
  }

  // Shows which regions are up, and how often each has restarted.
  setHealth(regions) {
    const health = new Map(regions.map(({ id, up, restarts }) => [id, { up, restarts }]));
    const isUnchanged = this.#health && JSON.stringify([...health]) === JSON.stringify([...this.#health]);
    if (isUnchanged) return;

    this.#health = health;
    this.#redraw("ground", "borders", "marks");
  }

  // Sets what is painted under the domain, by `background.draw(context, view)`.
  setBackground(background) {
    this.#background = background;
  }

  redrawGround() {
    this.#redraw("ground");
  }

  // Sets the lines of the tracks that made no trip, which lie faintly under the trips.
  setIdleTracks(lines) {
    this.#idleStretches = lines.flatMap((line) => this.#stretchesOf(line));
    this.redrawGround();
  }

  // Replaces the trips and routes. Each has a `line` and a `colour`. One with a `width` is drawn wide, with an arrow.
  setTrips(trips) {
    this.#shapes = trips.map((trip) => this.#shapeOf(trip));
    this.#redraw("trips", "marks");
  }

  // Draws more trips over those on the map, which is quicker than `setTrips`.
  addTrips(trips) {
    for (const trip of trips) this.#shapes.push(this.#shapeOf(trip));
    this.#redraw();
  }

  setMovers(movers) {
    this.#movers.update(movers, (point) => this.#locate(point));
    this.#redraw("marks"); // whose labels keep off the movers
  }

  // Marks a point [x, y, floor] in red and brings it to the centre. Null removes the mark.
  setPin(point) {
    this.#pin = point ? this.#locate(point) : null;
    if (this.#pin) this.#centreOn(this.#pin);
    this.#redraw("marks");
  }

  // Draws a ring round a track's mover and brings it to the centre. Null removes the ring.
  chooseMover(track) {
    this.#chosenTrack = track;
    const position = this.#movers.positionOf(track);
    if (position) this.#centreOn(position);
    this.#redraw();
  }

  pan(right, down) {
    if (this.#view) this.#setView(this.#view.pannedBy(right, down));
  }

  // Zooms about a pixel, which is by default the centre.
  zoomBy(factor, left = this.#size.width / 2, top = this.#size.height / 2) {
    if (!this.#view) return;
    const domainZoom = this.#view.fittedTo(this.#scene.bounds).zoom;
    const zoom = clamp(this.#view.zoom * factor, MIN_RELATIVE_ZOOM * domainZoom, MAX_RELATIVE_ZOOM * domainZoom);
    this.#setView(this.#view.zoomedTo(zoom, left, top));
  }

  fitWholeDomain() {
    if (this.#view) this.#fitTo(wholeBox(this.#scene));
  }

  // Goes back to the view with which the map opened.
  fitOpening() {
    this.#fitTo(openingBox(this.#scene));
  }

  // Fits the view to all the prominent lines, most of the other lines, and the named gates and landmarks.
  fitTrips(gateNames = [], landmarkNames = []) {
    const gates = this.#scene.gates.filter(({ name }) => gateNames.includes(name));
    const landmarks = this.#scene.obstacles.filter(({ name }) => landmarkNames.includes(name));
    const parts = [
      ...this.#shapes.filter(isProminent).map((shape) => shape.box),
      ...gates.map((gate) => gate.place),
      ...landmarks.map((landmark) => landmark.place),
    ];
    if (this.#shapes.length) parts.push(boxWithoutOutliers(this.#shapes.map((shape) => shape.box)));
    if (parts.length) this.#fitTo(boundingBox(parts));
  }

  // Tells the page what was clicked at a pixel, if anything was.
  tap(pixel, isFinger) {
    const picked = this.#pickAt(pixel, isFinger ? FINGER_REACH_PIXELS : MOUSE_REACH_PIXELS);
    if (picked) this.onPick(picked);
  }

  // Notes the pixel under the pointer, or null, for the coordinates and the tooltip.
  pointAt(pixel) {
    this.#pointer = pixel;
    this.#redraw();
  }

  #pickAt(pixel, reach) {
    const marker = this.#movers.markerNear(pixel);
    if (marker) return { mover: marker.mover };

    const mark = this.#floorScene.markNear(this.#view, pixel, reach);
    if (mark) return mark;

    const shape = shapeNear(this.#shapes, this.#view, this.#floor, pixel, reach);
    return shape ? { shape } : null;
  }

  get #size() {
    return {
      width: this.#surface.clientWidth || 1,
      height: this.#surface.clientHeight || 1,
    };
  }

  #onResize() {
    if (!this.#view) return;
    this.#view = this.#view.with(this.#size);
    if (this.#fittedBox) this.#fitTo(this.#fittedBox);
    this.#redraw(...LAYER_NAMES);
  }

  #fitTo(box) {
    this.#setView(this.#view.fittedTo(box));
    this.#fittedBox = box;
  }

  #centreOn({ x, y, floor }) {
    if (floor !== this.#floor) this.showFloor(floor);
    this.#setView(this.#view.with({ x, y }));
  }

  #setView(view) {
    this.#view = view;
    this.#fittedBox = null;
    this.#viewChangedAt = performance.now();
    this.#redraw();
  }

  // Converts a point of the data to {x, y, floor}. Its third number is a floor only if the scene has floors.
  #locate([x, y, third]) {
    const { degrees, bounds, floors } = this.#scene;
    const floor = floors.length ? (third ?? 0) : 0;
    if (!degrees) return { x, y, floor };

    // A domain may span the antimeridian, so a longitude is moved by whole turns to lie near the domain's middle.
    const middle = (bounds[0] + bounds[2]) / 2;
    const turns = Math.round((x - middle) / 360);
    return { x: x - 360 * turns, y, floor };
  }

  #stretchesOf(points) {
    return splitByFloor(points.map((point) => this.#locate(point)));
  }

  #shapeOf(trip) {
    const stretches = this.#stretchesOf(trip.line);
    const box = boundingBox(stretches.map(({ line }) => line));
    return { ...trip, stretches, box };
  }

  // Asks for an animation frame, and marks the named layers as stale.
  #redraw(...layerNames) {
    for (const name of layerNames) this.#staleLayers.add(name);
    if (this.#isFrameRequested) return;
    this.#isFrameRequested = true;
    requestAnimationFrame(() => this.#drawFrame());
  }

  #drawFrame() {
    this.#isFrameRequested = false;
    const view = this.#view;
    if (!view) return;

    const now = performance.now();
    const { ground, trips, borders, movers } = this.#layers;
    if (ground.view === view && trips.view === view) this.#upToDateAt = now;
    const isInGesture = now - this.#viewChangedAt < GESTURE_PAUSE_MS;
    const maySlide = isInGesture && now - this.#upToDateAt < MAX_SLIDE_MS;
    if (!maySlide) this.#upToDateAt = now;

    if (this.#needsDrawing("ground", maySlide)) this.#drawGround(view);
    if (this.#needsDrawing("borders", maySlide)) this.#drawBorders(view);
    this.#drawTrips(view, this.#needsDrawing("trips", maySlide));
    if (this.#needsDrawing("marks", false)) this.#drawMarks(view);
    this.#movers.draw(movers.clearFor(view), view, this.#floor, this.#takenFootprints, this.#chosenTrack);
    this.#staleLayers.clear();

    this.#showCoordinates();
    this.#showTooltip();

    const slidingLayers = [ground, trips, borders].filter((layer) => layer.view !== view);
    for (const layer of slidingLayers) layer.slideTo(view);
    if (slidingLayers.length || now < this.#movers.glidesEndAt) this.#redraw();
  }

  // Tells whether a layer is stale, or was drawn for another view and may not just slide.
  #needsDrawing(name, maySlide) {
    if (this.#staleLayers.has(name)) return true;
    return this.#layers[name].view !== this.#view && !maySlide;
  }

  #drawGround(view) {
    const context = this.#layers.ground.clearFor(view);
    context.globalAlpha = 1;
    if (this.#background) {
      this.#background.draw(context, view);

      // A white wash pales the background, so that a strong colour still means a class. The ground stays translucent.
      context.globalAlpha = 0.55;
      context.fillStyle = "white";
      context.fillRect(0, 0, view.width, view.height);
    }
    this.#floorScene.drawGround(context, view, this.#health);

    context.globalAlpha = 0.6;
    for (const { floor, line } of this.#idleStretches) {
      if (floor === this.#floor) drawLines(context, view, [line], { stroke: INK.idle });
    }
    context.globalAlpha = 1;
  }

  #drawBorders(view) {
    const context = this.#layers.borders.clearFor(view);
    if (this.#health) this.#floorScene.drawBorders(context, view);
  }

  // Draws the shapes that the trips layer lacks. It wipes the layer first if told to, or if the style has changed.
  #drawTrips(view, mustStartOver) {
    const layer = this.#layers.trips;
    const style = tripStyleFor(this.#shapes.length);
    if (mustStartOver || style !== this.#tripStyle) {
      layer.clearFor(view);
      this.#drawnShapeCount = 0;
      this.#tripStyle = style;
    }

    // The layer may be sliding, so new shapes are drawn for its own view, to line up with the rest of its picture.
    for (const shape of this.#shapes.slice(this.#drawnShapeCount)) {
      drawShape(layer.context, layer.view, this.#floor, shape, style);
    }
    this.#drawnShapeCount = this.#shapes.length;
  }

  #drawMarks(view) {
    const context = this.#layers.marks.clearFor(view);
    const taken = this.#movers.footprints(view, this.#floor);
    const avoided = routeFootprints(this.#shapes, view, this.#floor);
    this.#takenFootprints = this.#floorScene.drawMarks(context, view, this.#health, taken, avoided);

    const pin = this.#pin;
    if (pin?.floor === this.#floor) drawDot(context, view.pixelOf([pin.x, pin.y]), PIN_DOT);
    this.#showScaleBar();
  }

  #showScaleBar() {
    const metresPerPixel = this.#scene.metres_per_unit / this.#view.zoom;
    const metres = largestRoundNumber(MAX_SCALE_BAR_PIXELS * metresPerPixel);
    const text = metres >= 1000 ? `${formatNumber(metres / 1000)} km` : `${Number(metres.toPrecision(1))} m`;
    this.#scaleBar.style.width = `${metres / metresPerPixel}px`;
    setText(this.#scaleBar, text);
  }

  // Shows the position under the pointer, with enough decimals to tell one pixel from the next.
  #showCoordinates() {
    const decimals = clamp(Math.ceil(Math.log10(this.#view.zoom)), 0, 10);
    const position = this.#pointer ? this.#view.positionAt(...this.#pointer) : [];
    const texts = position.map((value) => value.toFixed(decimals));
    setText(this.#coordinates, texts.join(", "));
  }

  // Describes the mover under the pointer, if there is one.
  #showTooltip() {
    const tooltip = this.#tooltip;
    const marker = this.#pointer ? this.#movers.markerNear(this.#pointer) : null;
    tooltip.hidden = !marker;
    if (!marker) return;

    const lines = this.describeMover(marker.mover).map((line) => element("div", "", line));
    tooltip.replaceChildren(element("strong", "", marker.mover.track), ...lines);

    const maxLeft = this.#view.width - tooltip.offsetWidth - 4;
    const left = clamp(marker.left + TOOLTIP_GAP_PIXELS, 0, maxLeft);
    const isInLowerHalf = marker.top > this.#view.height / 2;
    const offset = isInLowerHalf ? -TOOLTIP_GAP_PIXELS - tooltip.offsetHeight : TOOLTIP_GAP_PIXELS;
    tooltip.style.transform = `translate(${left}px, ${marker.top + offset}px)`;
  }
}

// Creates the buttons that zoom a map in and out, and that show its whole domain.
function zoomButtons(map) {
  function zoomButton(name, symbol, onClick) {
    const node = button("", onClick, symbol);
    node.title = name;
    node.ariaLabel = name;
    return node;
  }

  return element(
    "div",
    "map-zoom",
    zoomButton("Zoom in", "+", () => map.zoomBy(ZOOM_STEP)),
    zoomButton("Zoom out", "−", () => map.zoomBy(1 / ZOOM_STEP)),
    zoomButton("Show the whole domain", "⌂", () => map.fitWholeDomain()),
  );
}

// Gives a text that is equal for two scenes with the same bounds and floors. The scene may be null.
function domainKey(scene) {
  return String([scene?.bounds, scene?.floors]);
}

// Finds the largest number up to a limit that is 1, 2 or 5 times a power of ten.
function largestRoundNumber(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  const digit = [5, 2].find((candidate) => candidate * power <= limit) ?? 1;
  return power * digit;
}
