// The report's page, which starts here and ties the map, the table, the charts and the cards together.
//
// All that it shows follows from two things: the level of detail, and the reader's choice. choices.js turns the two
// into a selection, which each part of the page then shows.

const EVERYTHING = { kind: "all", key: null };
const MAX_DRAWN_TRIPS = 3000;
const MIN_ROUTE_WIDTH = 2; // pixels, as are the next two
const MAX_ROUTE_WIDTH = 11;
const MIN_MUTED_ROUTE_WIDTH = 0.8;
const MUTED_ROUTE_COLOUR = "#9db0cc";

// The reader's word for each kind of choice that a search can find.
const SEARCH_KIND_NAMES = { gate: "place", landmark: "landmark", pair: "pair", track: "track" };

// The whole report. It holds the level of detail and the reader's choice, and updates the page when either changes.
class ReportPage {
  #level = null;

  // Once the level has changed, the choice also has an `origin`, which is the level at which it was made.
  #choice = EVERYTHING;

  // Whether the lists of trips have been filled at this level. If so, choosing a trip leaves them as they are.
  #areTripsListed = false;

  constructor(data) {
    const unpackLine = (stretches) => unpacked(stretches, data.unit, data.scene.x_scale);
    const tripLines = data.lines.map(unpackLine);
    this.data = data;
    this.levels = data.levels.map((_, number) => new Level(data, number, tripLines));
    this.idleLines = data.idle.map(unpackLine); // of tracks that made no trip at any level
    this.colourOf = colourClasses(this.levels, data.level);

    // The coordinates of each gate and each landmark as a text, by its name.
    this.coordinates = {
      gates: new Map(data.coordinates.gates),
      landmarks: new Map(data.coordinates.landmarks),
    };

    this.#createMap();
    this.#createPanels();
    this.#setUpControls();
    this.#showCaptions();

    const openingLevel = this.levels[data.level];
    byId("idle").checked = openingLevel.totals.trips < openingLevel.totals.idle;
    this.#showLevel(openingLevel);
  }

  #createMap() {
    const { scene, tiles } = this.data;
    this.map = new RouteMap(byId("map"), { onPick: (picked) => this.#choose(this.#choiceFor(picked)) });
    this.map.setScene(scene);
    if (tiles) {
      const onLoad = () => this.map.redrawGround();
      this.map.setBackground(new TileBackground(tiles, onLoad, byId("tiles-notice")));
    }
  }

  #createPanels() {
    const { data, colourOf } = this;
    const onChoose = (choice) => this.#choose(choice);
    const choosePair = (pair) => onChoose(pair ? { kind: "pair", key: pair.key } : EVERYTHING);
    const chooseClass = (classId) => onChoose(classId ? { kind: "class", key: classId } : EVERYTHING);

    this.table = new ClassTable(byId("classes"), { colourOf, onChoose: chooseClass, onChoosePair: choosePair });
    const chartOptions = { colourOf, timeZone: data.zone, onChoose: choosePair };
    this.charts = new PairCharts(byId("shares-pair"), byId("shares"), chartOptions);
    this.cards = new Cards(data, this.coordinates, { colourOf, onChoose });
  }

  #setUpControls() {
    byId("filter-zoom").addEventListener("click", () => this.map.fitTrips());
    byId("filter-clear").addEventListener("click", () => this.#choose(EVERYTHING));
    addEventListener("keydown", ({ key }) => {
      if (key === "Escape") this.#choose(EVERYTHING);
    });

    const slider = byId("detail");
    byId("detail-control").hidden = this.levels.length < 2;
    slider.max = this.levels.length - 1;
    slider.value = this.data.level;
    slider.addEventListener("input", () => this.#showLevel(this.levels[slider.value]));
    byId("idle").addEventListener("change", () => this.#showIdleTracks());

    byId("find").addEventListener("input", () => this.#showSearchResults());
    byId("find").addEventListener("keydown", ({ key }) => {
      if (key === "Enter") byId("found").querySelector("button")?.click();
    });
  }

  #showCaptions() {
    const { period, scene, tiles } = this.data;
    setText(byId("period"), period);
    setText(byId("left-out"), joinWithDots([leftOutText(scene), tiles?.credit]));
  }

  // Goes to a level of detail.
  // A choice that this level lacks is kept for the next, and meanwhile its counterpart or everything is shown.
  #showLevel(level) {
    const { kind, key, origin = this.#level } = this.#choice;
    this.#choice = { kind, key, origin };
    this.#level = level;
    this.#areTripsListed = false;

    this.cards.showLevel(level);
    this.#showTotals();
    this.#showIdleTracks();
    this.#showSearchResults();
    this.#showSelection(this.#currentSelection());
  }

  // Makes a choice, shows it, and brings it into view.
  #choose(choice) {
    this.#choice = choice;
    byId("find").value = "";
    this.#showSearchResults();

    const selection = this.#currentSelection();
    this.#showSelection(selection);
    if (choice === EVERYTHING) {
      this.map.fitOpening();
      return;
    }

    const landmarks = selection.label ? selection.landmarks : [];
    this.map.fitTrips(gatesToFit(selection), landmarks);
    this.table.scrollToChosen();
    byId("map").scrollIntoView({ block: "nearest" });
  }

  // Turns a click on the map into a choice. A click on a route chooses its pair, or its class if a pair is shown.
  #choiceFor({ shape, gate, obstacle }) {
    if (gate) return { kind: "gate", key: gate.name };
    if (obstacle) return { kind: "landmark", key: obstacle.name };
    if (shape.trip) return { kind: "trip", key: shape.trip.key };
    if (this.#currentSelection().pair) return { kind: "class", key: shape.route.class };
    return { kind: "pair", key: shape.route.pair.key };
  }

  #currentSelection() {
    const level = this.#level;
    const { kind, key, origin } = this.#choice;

    // A class that was chosen at another level may have another id at this one.
    const originalRoute = kind === "class" ? origin?.classesById.get(key) : undefined;
    const keyAtLevel = originalRoute ? level.counterpartOf(originalRoute, origin)?.class : key;
    return SELECT_BY_KIND[kind](level, keyAtLevel, this.coordinates) ?? selectAll(level);
  }

  #showSelection(selection) {
    this.#showMap(selection);
    this.#showFilterBar(selection);
    this.#showMapLegend(selection);
    this.#showDetails(selection);
    this.#showTable(selection);
    this.#showCharts(selection);
    this.#showTripLists(selection);

    const chosenTag = choiceTag(this.#choice);
    for (const row of document.querySelectorAll("[data-choice]")) {
      row.ariaPressed = row.dataset.choice === chosenTag;
    }
  }

  #showMap(selection) {
    this.map.setScene(sceneForSelection(this.data.scene, this.#level, selection));

    const tripLines = this.#tripLines(selection);
    this.map.setTrips([...tripLines, ...this.#routeLines(selection)]);
    this.map.showBusiestFloor();
    setText(byId("drawn"), `${shownOfTotalText(tripLines.length, selection.count, "trip")} drawn`);
  }

  // Lists the lines to draw for an even sample of the selected trips.
  #tripLines({ trips, trip: chosenTrip, isPlain }) {
    const step = Math.ceil(trips.length / MAX_DRAWN_TRIPS);
    const sample = trips.filter((_, i) => i % step === 0);
    return sample.map((trip) => ({
      trip,
      line: trip.line,
      colour: isPlain ? FAINT_COLOUR : this.colourOf(trip.class),
      width: trip === chosenTrip ? CHOSEN_TRIP_WIDTH : 0,
    }));
  }

  // Lists the lines to draw for the selected routes, from the bottom up. Each follows its class's most central trip.
  #routeLines({ routes = [], mutedRoutes = [] }) {
    const counts = [...routes, ...mutedRoutes].map((route) => route.count);
    const maxCount = Math.max(...counts);
    const maxWidth = Math.min(MAX_ROUTE_WIDTH, MIN_ROUTE_WIDTH + 1.5 * Math.sqrt(maxCount));

    const lineOf = (route, { isMuted }) => {
      const width = maxWidth * (route.count / maxCount) ** 0.75;
      return {
        route,
        line: this.#level.tripsByKey[route.central].line,
        colour: isMuted ? MUTED_ROUTE_COLOUR : this.colourOf(route.class),
        width: Math.max(width, isMuted ? MIN_MUTED_ROUTE_WIDTH : MIN_ROUTE_WIDTH),
        isMuted,
      };
    };

    const mutedLines = mutedRoutes.map((route) => lineOf(route, { isMuted: true }));
    mutedLines.reverse();
    const largestFirst = [...routes].sort((a, b) => b.count - a.count);
    const colouredLines = largestFirst.map((route) => lineOf(route, { isMuted: false }));
    return [...mutedLines, ...colouredLines];
  }

  #showFilterBar({ label, classId }) {
    byId("filter").hidden = !label;
    byId("filter-colour").hidden = !classId;
    byId("filter-colour").style.background = classId ? this.colourOf(classId) : "";
    setText(byId("filter-label"), label ?? "");
  }

  // Shows a button for each coloured route, if everything or one whole pair is selected.
  #showMapLegend({ label, classId, routes = [], pair }) {
    const hasLegend = !classId && (!label || pair);
    const buttons = hasLegend ? routes.map((route) => this.#legendButton(route, Boolean(pair))) : [];
    byId("map-key").replaceChildren(...buttons);
  }

  #legendButton(route, isPairSelected) {
    const choice = isPairSelected ? { kind: "class", key: route.class } : { kind: "pair", key: route.pair.key };
    const text = `${legendName(route, isPairSelected)} (${formatNumber(route.count)})`;
    return button("", () => this.#choose(choice), swatch(this.colourOf(route.class)), text);
  }

  // Fills the panel above the table, which describes a chosen track, place or landmark.
  #showDetails({ details }) {
    const { name = "", about = "", trips = [], count = 0 } = details ?? {};
    const isSameName = byId("chosen-name").textContent === name;
    byId("chosen").hidden = !details;
    setText(byId("chosen-name"), name);
    setText(byId("chosen-about"), about);
    setText(byId("chosen-count"), count ? `${shownOfTotalText(trips.length, count, "trip")} listed` : "");

    const isTripOfListedTrack = isSameName && this.#areTripsListed && this.#choice.kind === "trip";
    if (isTripOfListedTrack) return;
    const makeRow = (trip) => this.cards.tripRow(trip, joinWithDots([routeText(trip.route), trip.reason]));
    fillList(byId("chosen-trips"), trips, makeRow, LIST_ROWS_PER_CLICK);
  }

  #showTable({ pairs, pair, classId }) {
    const chosen = { classId, pairKey: pair?.key };
    if (pairs) {
      const routes = pairs.flatMap(({ classes }) => classes);
      this.table.show(routes, chosen);
    } else {
      this.table.show(this.#level.classes, chosen, this.#level.totals);
    }
  }

  #showCharts({ pair, pairs }) {
    this.charts.show(this.#level.pairs, pair ?? pairs?.[0]);
    byId("shares-card").hidden = !this.#level.pairs.length;
  }

  // Fills the cards of unusual, rare and uncertain trips. One chosen trip does not narrow them.
  #showTripLists({ trip, trips, label }) {
    if (trip && this.#areTripsListed) return;

    if (trip || !label) {
      this.cards.showTrips(this.#level.trips, { totals: this.#level.totals });
    } else {
      this.cards.showTrips(trips, { scope: label });
    }
    this.#areTripsListed = true;
  }

  #showSearchResults() {
    const text = byId("find").value.trim();
    const results = text ? searchChoices(this.#level, this.coordinates, text) : [];
    const makeRow = (result) => {
      const aside = `${SEARCH_KIND_NAMES[result.kind]} · ${result.about}`;
      return this.cards.choiceRow(result, { name: result.name, aside });
    };
    fillList(byId("found"), results, makeRow);
    byId("found").hidden = !text;
  }

  // Updates the check box for the tracks that made no trip, and draws them if it is ticked.
  #showIdleTracks() {
    const level = this.#level;
    const finestLevel = this.levels.at(-1);

    // At a lower level, a track whose only trips were round ones may have none.
    const lostTrips = finestLevel.trips.filter((trip) => !level.tracks[trip.track.key].count);
    const lines = [...this.idleLines, ...lostTrips.map((trip) => trip.line)];

    const isSample = this.idleLines.length < finestLevel.totals.idle;
    const text = `${countText(level.totals.idle, "track")} with no trip`;
    byId("idle-control").hidden = !lines.length;
    setText(byId("idle-name"), isSample ? `Some of ${text}` : text);
    this.map.setIdleTracks(byId("idle").checked ? lines : []);
  }

  #showTotals() {
    const level = this.#level;
    const totals = { ...this.data.totals, ...level.totals };
    for (const name of ["trips", "classes", "tracks", "unusual", "rare", "uncertain"]) {
      setText(byId(`total-${name}`), formatNumber(totals[name]));
    }

    const landmarkCount = level.landmarks?.length ?? 0;
    setText(byId("detail-name"), `${level.name}: ${countText(landmarkCount, "landmark")}`);
    setText(byId("advice"), level.advice.join("\n"));
    if (!totals.trips) setText(byId("about-classes"), "No track made a trip. The reasons are below.");
    setText(byId("thinning"), footerText(level, totals, this.data.error));
  }
}

// Copies a scene, with its gates and obstacles flagged to suit a level of detail and a selection.
function sceneForSelection(scene, level, { gates: gateNames = [], landmarks: decidingNames = [], label }) {
  const levelLandmarks = new Set(level.landmarks);
  const obstacles = [];
  for (const obstacle of scene.obstacles) {
    const isLandmark = level.landmarks ? levelLandmarks.has(obstacle.name) : obstacle.landmark;

    // A hole that was `found` in the traffic is no real obstacle, so it is shown only while it is a landmark.
    if (obstacle.found && !isLandmark) continue;
    obstacles.push({
      ...obstacle,
      landmark: isLandmark,
      deciding: decidingNames.includes(obstacle.name),
      minor: Boolean(label && obstacle.found),
    });
  }

  const gates = scene.gates.map((gate) => ({ ...gate, minor: !gateNames.includes(gate.name) }));
  return { ...scene, obstacles, gates };
}

// Lists the names of the gates that must be in view when the map zooms to a selection.
function gatesToFit({ place, pair, gates }) {
  if (place) return [place];
  return pair ? gates : [];
}

// Names a route in the map's legend, with no more than it takes to tell it from the others.
function legendName(route, isPairSelected) {
  if (isPairSelected) return route.label;
  const hasRivals = mainRoutes(route.pair.classes).length > 1;
  return hasRivals ? routeText(route) : pairText(route);
}

// Writes the footer's account of what the page leaves out, and of how exactly its lines are drawn.
function footerText(level, totals, lineError) {
  const sentences = ["Counts and medians cover every trip."];
  if (level.trips.length < totals.trips) {
    const trips = shownOfTotalText(level.trips.length, totals.trips, "trip");
    sentences.push(`The page has ${trips}: those that stand out, and an even sample.`);
  }
  if (level.tracks.length < totals.tracks) {
    sentences.push(`It can find ${shownOfTotalText(level.tracks.length, totals.tracks, "track")}.`);
  }
  if (level.classes.length < totals.classes) {
    sentences.push(`The table has ${formatNumber(level.classes.length)} of the classes, the largest of each pair.`);
  }
  if (totals.trips) {
    sentences.push("A route is drawn as its most central trip, wider for more trips.");
    sentences.push(`Lines join fixes, so they may cut obstacles, and are drawn to within ${lineError}.`);
  }
  return sentences.join(" ");
}

new ReportPage(JSON.parse(byId("data").textContent));
