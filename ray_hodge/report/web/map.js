// The map: layers of canvas, each drawn only when it has changed, and the controls that lie over them.

const SETTLE_MS = 120; // a gesture slides the old picture, and it is drawn again after a pause this long
const LONGEST_SLIDE_MS = 600;
const ZOOM_RANGE = [0.05, 5000]; // times the zoom that fits the domain

class RouteMap {
  #layers = Object.fromEntries(["ground", "trips", "borders", "targets", "marks"].map((name) => [name, new Layer()]));
  #stale = new Set();
  #surface = element("div", "map-surface", ...Object.values(this.#layers).map((layer) => layer.canvas));
  #floors = element("div", "map-floors");
  #scale = element("div", "map-scale");
  #position = element("div", "map-position");
  #tip = element("div", "map-tip");
  #scene = null;
  #storey = null;
  #floor = 0;
  #view = null;
  #fittedBox = null; // until the user moves the map, it is fitted again when its size changes
  #movedAt = 0;
  #drawnAt = 0;
  #frameIsDue = false;
  #pointer = null;
  #health = null;
  #trips = [];
  #idleTracks = [];
  #background = null;
  #tripsDrawn = 0;
  #tripStyle = null;
  #takenByNames = [];
  #targets = new Targets();
  #chosenTrack = null;

  // `describeTarget(target)` gives the lines of a target's tooltip, under its name.
  constructor(container, { colourOf, describeTarget }) {
    Object.assign(this, { colourOf, describeTarget });
    const control = (name, sign, act) => Object.assign(button("", act, sign), { title: name, ariaLabel: name });
    const zoom = element(
      "div",
      "map-zoom",
      control("Zoom in", "+", () => this.zoomBy(ZOOM_STEP)),
      control("Zoom out", "−", () => this.zoomBy(1 / ZOOM_STEP)),
      control("Show the whole domain", "⌂", () => this.fit()),
    );
    const ariaLabel = "Map. Arrow keys pan, plus and minus zoom, and 0 shows the whole domain.";
    Object.assign(this.#surface, { tabIndex: 0, role: "application", ariaLabel });
    Object.assign(this.#floors, { role: "group", ariaLabel: "Floor", hidden: true });
    this.#tip.hidden = true;
    const foot = element("div", "map-foot", this.#scale, this.#position);
    container.prepend(this.#surface, zoom, this.#floors, foot, this.#tip);
    listenForGestures(this.#surface, this);
    new ResizeObserver(() => this.#resized()).observe(this.#surface);
  }

  // The view and the floor stay if the domain seems the same.
  setScene(scene) {
    const same = String([scene.bounds, scene.floors]) === String([this.#scene?.bounds, this.#scene?.floors]);
    this.#scene = scene;
    this.#trips = [];
    this.#targets = new Targets();
    const buttons = scene.floors.map((name, floor) => button("", () => this.showFloor(floor), name));
    this.#floors.replaceChildren(element("span", "", "Floor"), ...buttons.reverse());
    this.#floors.hidden = buttons.length < 2;
    this.showFloor(same ? this.#floor : 0);
    if (same) return;
    this.#view = new View({ x: 0, y: 0, zoom: 1, xScale: scene.x_scale, ...this.#size });
    this.#fitTo(openingBox(scene));
  }

  showFloor(floor) {
    this.#floor = floor;
    this.#storey = new Storey(this.#scene, floor);
    this.#surface.style.background = this.#storey.backdrop;
    [...this.#floors.querySelectorAll("button")].reverse().forEach((each, i) => (each.ariaPressed = i === floor));
    this.#redraw(...Object.keys(this.#layers));
  }

  setHealth(regions) {
    const health = new Map(regions.map(({ id, up, restarts }) => [id, { up, restarts }]));
    if (this.#health && JSON.stringify([...health]) === JSON.stringify([...this.#health])) return;
    this.#health = health;
    this.#redraw("ground", "borders", "marks");
  }

  // `background.draw(context, view)` paints under the domain.
  setBackground(background) {
    this.#background = background;
  }

  redrawGround() {
    this.#redraw("ground");
  }

  // Lines that lie faintly under the trips.
  setIdleTracks(lines) {
    this.#idleTracks = lines.flatMap((line) => this.#stretchesOf(line));
    this.redrawGround();
  }

  // A trip that is `bold` stands out from those before it.
  setTrips(trips) {
    this.#trips = trips.map((trip) => this.#shapeOf(trip));
    this.#redraw("trips");
  }

  // Quicker than `setTrips`: these are drawn over what is there.
  addTrips(trips) {
    for (const trip of trips) this.#trips.push(this.#shapeOf(trip));
    this.#redraw();
  }

  setTargets(targets) {
    this.#targets.update(targets, (place) => this.#spotOf(place));
    this.#redraw();
  }

  // Rings a target and brings it to the centre; or, given null, rings none.
  chooseTarget(track) {
    this.#chosenTrack = track;
    const spot = this.#targets.find(track)?.to;
    if (spot && spot.floor !== this.#floor) this.showFloor(spot.floor);
    if (spot) this.#look(this.#view.with({ x: spot.x, y: spot.y }));
    this.#redraw();
  }

  pan(right, down) {
    if (this.#view) this.#look(this.#view.panned(right, down));
  }

  zoomBy(factor, left = this.#size.width / 2, top = this.#size.height / 2) {
    if (!this.#view) return;
    const whole = this.#view.fitted(this.#scene.bounds).zoom;
    this.#look(this.#view.zoomed(clamp(this.#view.zoom * factor, ...ZOOM_RANGE.map((n) => n * whole)), left, top));
  }

  fit() {
    if (this.#view) this.#fitTo(wholeBox(this.#scene));
  }

  fitTrips() {
    if (this.#trips.length) this.#fitTo(boxOf(this.#trips.map((trip) => trip.box)));
  }

  point(pixel) {
    this.#pointer = pixel;
    this.#redraw();
  }

  get #size() {
    return { width: this.#surface.clientWidth || 1, height: this.#surface.clientHeight || 1 };
  }

  #resized() {
    if (!this.#view) return;
    this.#view = this.#view.with(this.#size);
    if (this.#fittedBox) this.#fitTo(this.#fittedBox);
    this.#redraw(...Object.keys(this.#layers));
  }

  #fitTo(box) {
    this.#look(this.#view.fitted(box));
    this.#fittedBox = box;
  }

  #look(view) {
    this.#view = view;
    this.#fittedBox = null;
    this.#movedAt = performance.now();
    this.#redraw();
  }

  #spotOf([x, y, third]) {
    const { degrees, bounds, floors } = this.#scene;
    const turns = degrees ? Math.round((x - (bounds[0] + bounds[2]) / 2) / 360) : 0; // across the antimeridian
    return { x: x - 360 * turns, y, floor: floors.length ? (third ?? 0) : 0 };
  }

  // A flat line for each stretch on one floor.
  #stretchesOf(line) {
    const stretches = [];
    for (const { x, y, floor } of line.map((point) => this.#spotOf(point))) {
      const last = stretches.at(-1);
      if (last?.floor === floor) last.line.push(x, y);
      else stretches.push({ floor, line: [...(last?.line.slice(-2) ?? []), x, y] });
    }
    return stretches;
  }

  #shapeOf(trip) {
    const stretches = this.#stretchesOf(trip.line);
    const box = boxOf(stretches.map(({ line }) => line));
    return { colour: this.colourOf(trip.class), bold: trip.bold, stretches, box };
  }

  #redraw(...layers) {
    for (const name of layers) this.#stale.add(name);
    if (this.#frameIsDue) return;
    this.#frameIsDue = true;
    requestAnimationFrame(() => this.#drawFrame());
  }

  #drawFrame() {
    this.#frameIsDue = false;
    if (!this.#view) return;
    const [view, now] = [this.#view, performance.now()];
    const { ground, trips, borders, targets, marks } = this.#layers;
    if (ground.view === view && trips.view === view) this.#drawnAt = now;
    const slides = now - this.#movedAt < SETTLE_MS && now - this.#drawnAt < LONGEST_SLIDE_MS;
    if (!slides) this.#drawnAt = now;
    const isDue = (name) => this.#stale.delete(name) || (this.#layers[name].view !== view && !slides);

    if (isDue("ground")) this.#drawGround(ground.cleared(view), view);
    if (isDue("borders")) {
      const context = borders.cleared(view);
      if (this.#health) this.#storey.drawBorders(context, view);
    }
    const style = tripStyle(this.#trips.length);
    if (isDue("trips") || style !== this.#tripStyle) {
      trips.cleared(view);
      [this.#tripsDrawn, this.#tripStyle] = [0, style];
    }
    this.#drawNewTrips(trips);
    if (this.#stale.delete("marks") || marks.view !== view) {
      this.#takenByNames = this.#storey.drawMarks(marks.cleared(view), view, this.#health);
      this.#showScale();
    }
    this.#targets.draw(targets.cleared(view), view, this.#floor, this.#takenByNames, this.#chosenTrack);
    this.#showPointer();

    const behind = [ground, trips, borders].filter((layer) => layer.view !== view);
    for (const layer of behind) layer.slideTo(view);
    if (behind.length || now < this.#targets.restsAt) this.#redraw();
  }

  #drawGround(context, view) {
    this.#background?.draw(context, view);
    context.globalAlpha = this.#background ? 0.55 : 1;
    context.fillStyle = "white"; // a wash, so that colour still means a class
    if (this.#background) context.fillRect(0, 0, view.width, view.height);
    this.#storey.drawGround(context, view, this.#health);
    context.globalAlpha = 0.6;
    for (const { floor, line } of this.#idleTracks) if (floor === this.#floor) paint(context, view, [line], { stroke: INK.idle });
    context.globalAlpha = 1;
  }

  #drawNewTrips({ context, view }) {
    const { width, alpha } = this.#tripStyle;
    for (const { colour, bold, stretches, box } of this.#trips.slice(this.#tripsDrawn)) {
      if (!view.shows(box)) continue;
      for (const { floor, line } of stretches) {
        const here = floor === this.#floor;
        context.globalAlpha = here ? alpha : alpha / 6;
        paint(context, view, [line], { stroke: colour, width: here ? width : 1 });
        if (!(bold && here)) continue;
        context.globalAlpha = 1;
        paint(context, view, [line], { stroke: INK.text, width: 5.5 });
        paint(context, view, [line], { stroke: colour, width: 3 });
      }
    }
    this.#tripsDrawn = this.#trips.length;
  }

  #showScale() {
    const metresPerPixel = this.#scene.metres_per_unit / this.#view.zoom;
    const power = 10 ** Math.floor(Math.log10(120 * metresPerPixel));
    const metres = power * ([5, 2].find((step) => step * power <= 120 * metresPerPixel) ?? 1);
    this.#scale.style.width = `${metres / metresPerPixel}px`;
    setText(this.#scale, metres >= 1000 ? `${formatted(metres / 1000)} km` : `${Number(metres.toPrecision(1))} m`);
  }

  #showPointer() {
    const [view, pointer, tip] = [this.#view, this.#pointer, this.#tip];
    const decimals = clamp(Math.ceil(Math.log10(view.zoom)), 0, 10);
    const place = pointer ? view.placeAt(...pointer) : [];
    setText(this.#position, place.map((value) => value.toFixed(decimals)).join(", "));

    const marker = pointer && this.#targets.near(pointer);
    tip.hidden = !marker;
    if (!marker) return;
    const lines = this.describeTarget(marker.target).map((line) => element("div", "", line));
    tip.replaceChildren(element("strong", "", marker.target.track), ...lines);
    const left = clamp(marker.left + 14, 0, view.width - tip.offsetWidth - 4);
    const top = marker.top + (marker.top > view.height / 2 ? -14 - tip.offsetHeight : 14);
    tip.style.transform = `translate(${left}px, ${top}px)`;
  }
}

const gateLines = ({ gates }) => gates.flatMap(({ place, rings }) => [place, ...rings]);
const wholeBox = (scene) => boxOf([scene.bounds, ...gateLines(scene)]);

// The gates' surroundings, if they are a small part of the domain, as a harbour is of a coast.
function openingBox(scene) {
  if (scene.opening) return scene.opening;
  const span = ([x0, y0, x1, y1]) => Math.max((x1 - x0) * scene.x_scale, y1 - y0);
  const [whole, gates] = [wholeBox(scene), boxOf(gateLines(scene))];
  if (scene.gates.length < 2 || scene.floors.length || span(gates) > 0.4 * span(whole)) return whole;
  const margin = Math.max(0.12 * span(gates), 0.01 * span(whole));
  return gates.map((side, i) => side + (i < 2 ? -margin : margin) / (i % 2 ? 1 : scene.x_scale));
}

// The more trips, the fainter each, so that the busy routes stand out.
const TRIP_STYLES = [
  { upTo: 20, width: 2.5, alpha: 0.85 },
  { upTo: 150, width: 1.5, alpha: 0.65 },
  { upTo: Infinity, width: 1, alpha: 0.5 },
];
const tripStyle = (count) => TRIP_STYLES.find(({ upTo }) => count <= upTo);
