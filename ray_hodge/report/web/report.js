// The report. All that it shows follows from two things: the level of detail, and the reader's choice.

const EVERYTHING = { kind: "all", key: null };
const MOST_DRAWN = 3000; // thin lines
const FLOW_WIDTHS = { least: 2, most: 11 }; // pixels
const OTHER_FLOW_COLOUR = "#9db0cc";

class ReportPage {
  #level = null;
  #choice = EVERYTHING;
  #listed = null; // the choice whose trips the lists have. Choosing one of those trips leaves them as they are

  constructor(data) {
    const { scene, unit, tiles } = (this.data = data);
    const lines = data.lines.map((stretches) => unpacked(stretches, unit, scene.x_scale));
    this.levels = data.levels.map((_, number) => new Level(data, number, lines));
    this.idleLines = data.idle.map((stretches) => unpacked(stretches, unit, scene.x_scale));
    this.coordinates = { gates: new Map(data.coordinates.gates), landmarks: new Map(data.coordinates.landmarks) };

    const colourOf = (this.colourOf = coloursOf(this.levels, data.level));
    const onChoose = (choice) => this.#choose(choice);
    const choosePair = (pair) => onChoose(pair ? { kind: "pair", key: pair.key } : EVERYTHING);
    const chooseClass = (id) => onChoose(id ? { kind: "class", key: id } : EVERYTHING);
    this.map = new RouteMap(byId("map"), { onPick: (picked) => this.#pick(picked) });
    this.map.setScene(scene);
    this.map.setBackground(tiles && new Tiles(tiles, () => this.map.redrawGround(), byId("tiles-notice")));
    this.table = new ClassTable(byId("classes"), { colourOf, onChoose: chooseClass, onChoosePair: choosePair });
    this.charts = new PairCharts(byId("shares-pair"), byId("shares"), { colourOf, zone: data.zone, onChoose: choosePair });
    this.cards = new Cards(data, this.coordinates, { colourOf, onChoose });

    this.#listen();
    setText(byId("period"), data.period);
    const leftOut = scene.obstacles_left_out;
    setText(byId("left-out"), [leftOut && `${counted(leftOut, "small obstacle")} not drawn`, tiles?.credit].filter(Boolean).join(" · "));
    const { trips, idle } = this.levels[data.level].totals;
    byId("idle").checked = trips < idle;
    this.#showLevel(this.levels[data.level]);
  }

  #listen() {
    byId("filter-zoom").addEventListener("click", () => this.map.fitTrips());
    byId("filter-clear").addEventListener("click", () => this.#choose(EVERYTHING));
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#choose(EVERYTHING));
    byId("detail-control").hidden = this.levels.length < 2;
    Object.assign(byId("detail"), { max: this.levels.length - 1, value: this.data.level });
    byId("detail").addEventListener("input", ({ target }) => this.#showLevel(this.levels[target.value]));
    byId("idle").addEventListener("change", () => this.#showIdle());
    byId("find").addEventListener("input", () => this.#showFound());
    byId("find").addEventListener("keydown", ({ key }) => key === "Enter" && byId("found").querySelector("button")?.click());
  }

  // A choice that this level lacks is kept for the next, and meanwhile its counterpart or everything is shown.
  #showLevel(level) {
    const previous = this.#level;
    this.#level = level;
    const { kind, key, origin = previous } = this.#choice;
    this.#choice = { kind, key, origin };
    this.#listed = null;
    this.cards.showLevel(level);
    this.#showTotals();
    this.#showIdle();
    this.#showFound();
    this.#showChoice();
  }

  #choose(choice) {
    this.#choice = choice;
    byId("find").value = "";
    this.#showFound();
    const view = this.#showChoice();
    if (choice === EVERYTHING) return this.map.fitOpening();
    this.map.fitTrips(view.place ? [view.place] : view.pair ? view.gates : [], view.label ? view.landmarks : []);
    this.table.reveal();
    byId("map").scrollIntoView({ block: "nearest" });
  }

  #pick({ line, gate, obstacle }) {
    if (gate) this.#choose({ kind: "gate", key: gate.name });
    else if (obstacle) this.#choose({ kind: "landmark", key: obstacle.name });
    else if (line.trip) this.#choose({ kind: "trip", key: line.trip.key });
    else if (this.#view.pair) this.#choose({ kind: "class", key: line.route.class });
    else this.#choose({ kind: "pair", key: line.route.pair.key });
  }

  get #view() {
    const level = this.#level;
    const { kind, key, origin } = this.#choice;
    const original = kind === "class" && origin?.classesById.get(key);
    const ownKey = original ? level.counterpartOf(original, origin)?.class : key;
    return VIEWS[kind](level, ownKey, this.coordinates) ?? VIEWS.all(level);
  }

  #showChoice() {
    const view = this.#view;
    const level = this.#level;
    this.#showMap(view);
    this.#showBar(view);
    this.#showDetails(view);

    const classes = view.pairs ? view.pairs.flatMap((pair) => pair.classes) : level.classes;
    this.table.show(classes, { class: view.class, pair: view.pair?.key, totals: view.pairs ? null : level.totals });
    this.charts.show(level.pairs, view.pair ?? view.pairs?.[0]);
    byId("shares-card").hidden = !level.pairs.length;

    if (!(view.trip && this.#listed)) {
      const isWhole = !view.label || view.trip;
      this.cards.showTrips(isWhole ? level.trips : view.trips, isWhole ? level.totals : null, isWhole ? "" : view.label);
      this.#listed = this.#choice;
    }
    const own = `${this.#choice.kind} ${this.#choice.key}`;
    for (const row of document.querySelectorAll("[data-choice]")) row.ariaPressed = row.dataset.choice === own;
    return view;
  }

  #showMap({ trips, count, trip: chosenTrip, routes = [], otherRoutes = [], isPlain, gates = [], landmarks = [], label }) {
    const level = this.#level;
    const { scene } = this.data;
    const counts = new Set(level.landmarks);
    const obstacles = scene.obstacles
      .map((each) => ({ ...each, landmark: level.landmarks ? counts.has(each.name) : each.landmark }))
      .filter((each) => each.landmark || !each.found)
      .map((each) => ({ ...each, deciding: landmarks.includes(each.name), minor: Boolean(label) && each.found }));
    this.map.setScene({ ...scene, obstacles, gates: scene.gates.map((gate) => ({ ...gate, minor: !gates.includes(gate.name) })) });

    const step = Math.ceil(trips.length / MOST_DRAWN);
    const sample = trips.filter((_, i) => i % step === 0);
    const colourOf = (trip) => (isPlain ? FAINT_COLOUR : this.colourOf(trip.class));
    const thin = sample.map((trip) => ({ trip, line: trip.line, colour: colourOf(trip), width: trip === chosenTrip ? 4 : 0 }));
    const most = Math.max(...[...routes, ...otherRoutes].map((each) => each.count));
    const widest = Math.min(FLOW_WIDTHS.most, FLOW_WIDTHS.least + 1.5 * Math.sqrt(most));
    const flow = (route, colour, isQuiet) => {
      const width = Math.max(widest * (route.count / most) ** 0.75, isQuiet ? 0.8 : FLOW_WIDTHS.least);
      return { route, line: level.tripsByKey[route.central].line, colour, width, isQuiet };
    };
    const quiet = otherRoutes.map((route) => flow(route, OTHER_FLOW_COLOUR, true)).reverse();
    const named = [...routes].sort((a, b) => b.count - a.count).map((route) => flow(route, this.colourOf(route.class), false));
    this.map.setTrips([...thin, ...quiet, ...named]);
    this.map.showBusiestFloor();
    setText(byId("drawn"), `${sampleOf(sample.length, count, "trip")} drawn`);
  }

  #showBar({ label, class: id, routes = [], pair }) {
    byId("filter").hidden = !label;
    byId("filter-colour").hidden = !id;
    byId("filter-colour").style.background = id ? this.colourOf(id) : "";
    setText(byId("filter-label"), label ?? "");

    const nameOf = (route) => (pair ? route.label : mainRoutes(route.pair.classes).length > 1 ? routeText(route) : pairText(route));
    const choiceOf = (route) => (pair ? { kind: "class", key: route.class } : { kind: "pair", key: route.pair.key });
    const keyOf = (route) =>
      button("", () => this.#choose(choiceOf(route)), swatch(this.colourOf(route.class)), `${nameOf(route)} (${formatted(route.count)})`);
    byId("map-key").replaceChildren(...(id || (label && !pair) ? [] : routes.map(keyOf)));
  }

  #showDetails({ details }) {
    byId("chosen").hidden = !details;
    const { name = "", about = "", trips = [], count = 0 } = details ?? {};
    const isListed = byId("chosen-name").textContent === name && this.#listed && this.#choice.kind === "trip";
    setText(byId("chosen-name"), name);
    setText(byId("chosen-about"), about);
    setText(byId("chosen-count"), count ? `${sampleOf(trips.length, count, "trip")} listed` : "");
    const rowOf = (trip) => this.cards.tripRow(trip, [routeText(trip.route), trip.reason].filter(Boolean).join(" · "));
    if (!isListed) fillList(byId("chosen-trips"), trips, rowOf, MORE_ROWS);
  }

  #showFound() {
    const text = byId("find").value.trim();
    const found = text ? choicesMatching(this.#level, this.coordinates, text) : [];
    const kinds = { gate: "place", landmark: "landmark", pair: "pair", track: "track" };
    fillList(byId("found"), found, ({ kind, key, name, about }) => this.cards.row(kind, key, name, `${kinds[kind]} · ${about}`));
    byId("found").hidden = !text;
  }

  // At a lower level, a track whose only trips were round ones may have none.
  #showIdle() {
    const level = this.#level;
    const lost = this.levels.at(-1).trips.filter((trip) => !level.tracks[trip.track.key].count);
    const lines = [...this.idleLines, ...lost.map((trip) => trip.line)];
    const isSample = this.idleLines.length < this.levels.at(-1).totals.idle;
    byId("idle-control").hidden = !lines.length;
    setText(byId("idle-name"), `${isSample ? "Some of " : ""}${counted(level.totals.idle, "track")} with no trip`);
    this.map.setIdleTracks(byId("idle").checked ? lines : []);
  }

  #showTotals() {
    const level = this.#level;
    const totals = { ...this.data.totals, ...level.totals };
    for (const name of ["trips", "classes", "tracks", "unusual", "rare", "uncertain"]) {
      setText(byId(`total-${name}`), formatted(totals[name]));
    }
    setText(byId("detail-name"), `${level.name}: ${counted(level.landmarks?.length ?? 0, "landmark")}`);
    setText(byId("advice"), level.advice.join("\n"));
    if (!totals.trips) setText(byId("about-classes"), "No track made a trip. The reasons are below.");
    const thinning = [
      "Counts and medians cover every trip.",
      level.trips.length < totals.trips && `The page has ${sampleOf(level.trips.length, totals.trips, "trip")}: those that stand out, and an even sample.`,
      level.tracks.length < totals.tracks && `It can find ${sampleOf(level.tracks.length, totals.tracks, "track")}.`,
      level.classes.length < totals.classes && `The table has ${formatted(level.classes.length)} of the classes, the largest of each pair.`,
      totals.trips && `A route is drawn as its most central trip, wider for more trips. Lines join fixes, so they may cut obstacles, and are drawn to within ${this.data.error}.`,
    ];
    setText(byId("thinning"), thinning.filter(Boolean).join(" "));
  }
}

new ReportPage(JSON.parse(byId("data").textContent));
