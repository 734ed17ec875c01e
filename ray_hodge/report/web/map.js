// The map: layers of canvas, each drawn only when it has changed, and the controls that lie over them.

const SETTLE_MS = 120; // a gesture slides the old picture, and it is drawn again after a pause this long
const LONGEST_SLIDE_MS = 600;
const ZOOM_RANGE = [0.05, 5000]; // times the zoom that fits the domain

class RouteMap {
  #layers = Object.fromEntries(["ground", "trips", "borders", "marks", "targets"].map((name) => [name, new Layer()]));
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
  #pin = null;

  // `describeTarget(target)` gives the lines of a target's tooltip, under its name.
  // `onPick` gets what was clicked, as one of {target}, {gate}, {obstacle} and {line}.
  constructor(container, { describeTarget, onPick }) {
    Object.assign(this, { describeTarget, onPick });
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
    const frame = element("div", "map-frame", this.#surface, zoom, foot, this.#tip, container.querySelector("#left-out"));
    container.querySelector(".banners").after(this.#floors, frame);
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
    this.#floors.replaceChildren(element("span", "", "Floor"), ...buttons);
    this.#floors.hidden = buttons.length < 2;
    this.showFloor(same ? this.#floor : 0);
    if (same) return;
    this.#view = new View({ x: 0, y: 0, zoom: 1, xScale: scene.x_scale, ...this.#size });
    this.fitOpening();
  }

  // Stays on this floor if it has a fair part of the lines, and else goes to the one that has most.
  showBusiestFloor() {
    const points = this.#scene.floors.map(() => 0);
    if (!points.length) return;
    for (const { floor, line } of this.#trips.flatMap((trip) => trip.stretches)) points[floor] += line.length;
    const most = Math.max(...points);
    if (points[this.#floor] < most / 4) this.showFloor(points.indexOf(most));
  }

  showFloor(floor) {
    this.#floor = floor;
    this.#storey = new Storey(this.#scene, floor);
    this.#surface.style.background = this.#storey.backdrop;
    [...this.#floors.querySelectorAll("button")].forEach((each, i) => (each.ariaPressed = i === floor));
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

  // Each has a `line` and a `colour`. One with a `width` is drawn so wide, with an arrow.
  setTrips(trips) {
    this.#trips = trips.map((trip) => this.#shapeOf(trip));
    this.#redraw("trips", "marks");
  }

  // Quicker than `setTrips`: these are drawn over what is there.
  addTrips(trips) {
    for (const trip of trips) this.#trips.push(this.#shapeOf(trip));
    this.#redraw();
  }

  setTargets(targets) {
    this.#targets.update(targets, (place) => this.#spotOf(place));
    this.#redraw("marks"); // whose names keep off the targets
  }

  // Marks a place in red and brings it to the centre; or, given null, marks none.
  setPin(place) {
    this.#pin = place && this.#spotOf(place);
    if (this.#pin) this.#centreOn(this.#pin);
    this.#redraw("marks");
  }

  // Rings a target and brings it to the centre; or, given null, rings none.
  chooseTarget(track) {
    this.#chosenTrack = track;
    const spot = this.#targets.find(track)?.to;
    if (spot) this.#centreOn(spot);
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

  fitOpening() {
    this.#fitTo(openingBox(this.#scene));
  }

  // Shows the named routes, most of the other lines, and the gates and landmarks of these names.
  fitTrips(gates = [], landmarks = []) {
    const boxes = this.#trips.map((trip) => trip.box);
    const trim = Math.floor(boxes.length / 20);
    const side = (i) => boxes.map((box) => box[i]).sort((a, b) => a - b).at(i < 2 ? trim : -1 - trim);
    const placesOf = (items, names) => items.filter(({ name }) => names.includes(name)).map(({ place }) => place);
    const parts = [
      ...(boxes.length ? [[0, 1, 2, 3].map(side)] : []),
      ...this.#trips.filter((trip) => trip.width && !trip.isQuiet).map((trip) => trip.box),
      ...placesOf(this.#scene.gates, gates),
      ...placesOf(this.#scene.obstacles, landmarks),
    ];
    if (parts.length) this.#fitTo(boxOf(parts));
  }

  tap(pixel, isFinger) {
    const reach = isFinger ? 16 : 8;
    const target = this.#targets.near(pixel)?.target;
    const place = this.#storey.placeNear(this.#view, pixel, reach);
    const line = shapeNear(this.#trips, this.#view, this.#floor, pixel, reach);
    const picked = target ? { target } : (place ?? (line && { line }));
    if (picked) this.onPick(picked);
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

  #centreOn({ x, y, floor }) {
    if (floor !== this.#floor) this.showFloor(floor);
    this.#look(this.#view.with({ x, y }));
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
    return { ...trip, stretches, box };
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
      const context = marks.cleared(view);
      const targetBoxes = this.#targets.boxes(view, this.#floor);
      this.#takenByNames = this.#storey.drawMarks(context, view, this.#health, targetBoxes, routeBoxes(this.#trips, view, this.#floor));
      if (this.#pin?.floor === this.#floor) dot(context, view.pixelOf([this.#pin.x, this.#pin.y]), 9, INK.troubleWash, INK.trouble, 3);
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
    for (const shape of this.#trips.slice(this.#tripsDrawn)) drawShape(context, view, this.#floor, shape, this.#tripStyle);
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
