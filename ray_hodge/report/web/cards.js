// The cards under the report's map, which list trips, tracks, places, landmarks, and what was dropped or repaired.
//
// A row that stands for a choice is a button that makes that choice.

const INITIAL_LIST_ROWS = 100;
const LIST_ROWS_PER_CLICK = 1000;

// Writes how many of some things are shown, such as "100 of 250 trips", or just "250 trips" if all are.
function shownOfTotalText(shown, total, noun) {
  const totalText = countText(total, noun);
  return shown < total ? `${formatNumber(shown)} of ${totalText}` : totalText;
}

// Gives the text by which a row's `data-choice` attribute names its choice.
function choiceTag({ kind, key }) {
  return `${kind} ${key}`;
}

// Fills a list with rows for its first items, and a button that shows more.
function fillList(container, items, makeRow, maxRows = INITIAL_LIST_ROWS) {
  const rows = items.slice(0, maxRows).map(makeRow);
  const remaining = items.length - maxRows;
  if (remaining > 0) {
    const showMore = () => fillList(container, items, makeRow, maxRows + LIST_ROWS_PER_CLICK);
    rows.push(button("more", showMore, `${formatNumber(remaining)} more`));
  }
  container.replaceChildren(...rows);
}

// Fills the list that has some id, and writes in its card's heading how many of the total it holds.
function fillCard(id, { items, total = items.length, noun, makeRow }) {
  fillList(byId(id), items, makeRow);
  setText(byId(`${id}-count`), shownOfTotalText(items.length, total, noun));
}

// Creates a row that says how many fixes or tracks had some outcome, and what share of the total they are.
function outcomeRow(outcome, count, total, examples) {
  const percentage = (100 * count) / (total || 1);
  const amount = element("span", "aside", `${formatNumber(count)} · ${percentage.toFixed(1)}%`);
  const row = element("div", "row", element("strong", "", outcome), amount);
  if (examples) row.append(element("span", "detail", examples));
  return row;
}

// Fills the report's cards, and makes the rows that stand for choices.
class Cards {
  // Fills the parts that are the same at every level of detail.
  constructor(data, coordinates, { colourOf, onChoose }) {
    this.data = data;
    this.coordinates = coordinates;
    this.colourOf = colourOf;
    this.onChoose = onChoose;

    this.#showInputTotals();
    this.#showNotes();
    this.#showHints();
  }

  // Fills the cards that depend on the level of detail, but not on the reader's choice.
  showLevel(level) {
    this.#showTrackOutcomes(level);
    this.#showChanges(level);
    this.#showTracks(level);
    this.#showPlaces();
    this.#showLandmarks(level);
  }

  // Lists the unusual, the rare and the uncertain among some trips.
  // `totals` has the full count of each, if the page may lack some. `scope` names the trips, if they are not all.
  showTrips(trips, { totals, scope }) {
    const fill = (id, items, describe) => {
      const makeRow = (trip) => this.tripRow(trip, describe(trip));
      fillCard(id, { items, total: totals?.[id], noun: "trip", makeRow });
      if (scope) byId(`${id}-count`).append(` of ${scope}`);
    };

    const unusual = trips.filter((trip) => trip.reason);
    unusual.sort((a, b) => b.score - a.score);
    fill("unusual", unusual, describeUnusualTrip);

    // A trip whose class is not listed counts as rare.
    const rare = trips.filter((trip) => !trip.route || trip.route.rare);
    rare.sort((a, b) => shareOfPair(a.route) - shareOfPair(b.route));
    fill("rare", rare, describeRareTrip);

    const uncertain = trips.filter((trip) => trip.uncertainAbout);
    fill("uncertain", uncertain, (trip) => `Uncertain about ${trip.uncertainAbout}`);
  }

  tripRow(trip, detail) {
    const choice = { kind: "trip", key: trip.key };
    return this.choiceRow(choice, { name: tripName(trip), aside: tripFigures(trip), detail, classId: trip.class });
  }

  // Creates a row that makes a choice when it is clicked.
  // It has a `name`, an `aside` to the right, and optionally a `detail` below and the colour of a class.
  choiceRow({ kind, key }, { name, aside, detail, classId }) {
    const heading = element("strong", "", name);
    if (classId) heading.prepend(swatch(this.colourOf(classId)));

    const row = button("row", () => this.onChoose({ kind, key }), heading, element("span", "aside", aside));
    if (detail) row.append(element("span", "detail", detail));
    row.dataset.choice = choiceTag({ kind, key });
    return row;
  }

  #showInputTotals() {
    const { totals, fixes, breaks } = this.data;
    setText(byId("fixes-read"), `${countText(totals.fixes, "fix", "fixes")} read`);
    byId("fixes").append(...fixes.map(([outcome, count]) => outcomeRow(outcome, count, totals.fixes)));

    const breaksText = `${countText(breaks, "break")} at gaps and jumps. No trip goes on across one.`;
    setText(byId("breaks"), breaks ? breaksText : "");
    setText(byId("tracks-read"), `${countText(totals.tracks, "track")} read`);
  }

  #showNotes() {
    const { notes, totals } = this.data;
    byId("notes").append(...notes.map((note) => element("li", "", note)));
    setText(byId("notes-count"), shownOfTotalText(notes.length, totals.notes, "note"));
  }

  #showHints() {
    const { scene, periods, zone: timeZone } = this.data;
    const axes = scene.degrees ? "longitude and latitude" : "x and y";
    setText(byId("about-places"), `Gates and zones, with their ${axes}.`);

    const periodsText = `in ${timeZone}: ${periods.join("; ")}`;
    byId("changes-card").hidden = !periods.length;
    setText(byId("about-changes"), `Routes whose share differs beyond chance between these periods, ${periodsText}.`);
  }

  #showTrackOutcomes(level) {
    const total = this.data.totals.tracks;
    const rows = [outcomeRow("made a trip", total - level.totals.idle, total)];
    for (const [reason, count, names] of level.noTripReasons) {
      rows.push(outcomeRow(`no trip: ${reason}`, count, total, names));
    }
    byId("tracks").replaceChildren(...rows);
  }

  #showChanges(level) {
    const makeRow = (route) => {
      const content = { name: routeText(route), aside: route.change, detail: route.periods, classId: route.class };
      return this.choiceRow({ kind: "class", key: route.class }, content);
    };
    const routes = level.classesWithIds(level.changed);
    fillCard("changes", { items: routes, total: level.changed.length, noun: "route", makeRow });
  }

  #showTracks(level) {
    const makeRow = (track) => {
      const content = { name: track.name, aside: trackFigures(track) };
      return this.choiceRow({ kind: "track", key: track.key }, content);
    };
    const tracks = [...level.tracks].sort((a, b) => b.unusualCount - a.unusualCount || b.count - a.count);
    fillCard("by-track", { items: tracks, total: this.data.totals.tracks, noun: "track", makeRow });
  }

  #showPlaces() {
    const { gates } = this.coordinates;
    const makeRow = (name) => this.choiceRow({ kind: "gate", key: name }, { name, aside: gates.get(name) });
    fillCard("places", { items: [...gates.keys()], noun: "place", makeRow });
  }

  // Lists a level's landmarks. Those whose sides were counted come first.
  #showLandmarks(level) {
    const { landmarks } = this.coordinates;
    const sidesByName = new Map();
    for (const [name, tripCount, sidesText] of level.sides) {
      sidesByName.set(name, `${countText(tripCount, "trip")}: ${sidesText}`);
    }

    const makeRow = (name) => {
      const content = { name, aside: landmarks.get(name), detail: sidesByName.get(name) };
      return this.choiceRow({ kind: "landmark", key: name }, content);
    };
    const allNames = new Set([...sidesByName.keys(), ...landmarks.keys()]);
    const names = [...allNames].filter((name) => level.hasLandmark(name));
    fillCard("landmarks", { items: names, noun: "landmark", makeRow });
  }
}

function describeUnusualTrip({ score, route, reason }) {
  const pair = route ? pairText(route) : "";
  return joinWithDots([`Score ${score.toFixed(1)}`, pair, reason]);
}

function describeRareTrip({ route }) {
  const counts = route ? ` (${formatNumber(route.count)} of ${formatNumber(route.pair_count)})` : "";
  return routeText(route) + counts;
}

// Gives a class's share of its pair's trips, or 0 for a class that the page does not list.
function shareOfPair(route) {
  return route ? route.count / route.pair_count : 0;
}
