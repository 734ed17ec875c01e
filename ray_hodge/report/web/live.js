// The live page, which starts here and shows the server's latest answer on the map, in the table and in the lists.
//
// There are two kinds of alert. An off-route alert is about a finished trip, and has that trip's `end`. A straying
// alert is about a mover that is under way, and has a position instead.

const CONNECTION_TEXTS = { live: "Live", lost: "Reconnecting…", locked: "Token needed" };
const ALERTS_PER_CLICK = 4 * MAX_LIVE_ROWS;
const HALF_MILLISECOND = 0.0005; // in seconds
const NO_NOTICE = { text: "", isTrouble: false };

// Gives a number for a class, from the first hexadecimal digits of its id.
function classHash(classId) {
  return parseInt(classId.slice(0, 6), 16);
}

// Gives each class a colour, and returns the function from a class's id to its colour.
// A class has the colour that its id hashes to, or the next one that is free in its pair. So the colours depend only on
// which classes there are, and not on the order in which the page saw them.
function colourClassesByHash(routes) {
  const slotsByClass = new Map();
  for (const pair of groupIntoPairs(routes)) {
    const takenSlots = new Set();
    const classIds = pair.classes.map((route) => route.class).sort();
    for (const classId of classIds) {
      const slot = firstFreeSlot(classHash(classId), takenSlots);
      slotsByClass.set(classId, slot);
      takenSlots.add(slot);
    }
  }
  return (classId) => CLASS_COLOURS[slotsByClass.get(classId)] ?? `hsl(${classHash(classId) % 360} 48% 55%)`;
}

// The whole live page. It holds the server's latest answer and the user's choices, and is updated by a Connection.
class LivePage {
  // What the server has said.
  #snapshot = null; // its latest answer, with all of its trips and alerts
  #scene = null;
  #colourOf = colourClassesByHash([]);
  #drawnTrips = []; // the trips on the map, each with its colour and width
  #likelyRoutes = []; // of the chosen mover

  // What the user has chosen. A class and an alert are never chosen at once.
  #chosenClassId = null;
  #chosenAlert = null;
  #chosenTrack = null;
  #maxAlerts = MAX_LIVE_ROWS;
  #shouldFitTrips = false; // true from the choice of an off-route alert until its trip has arrived

  constructor() {
    const colourOf = (classId) => this.#colourOf(classId);
    const chooseClass = (classId) => this.#choose({ classId });
    const describeMover = (mover) => [moverStatusText(mover), `heard ${ageText(mover.idle)}`];

    this.connection = new Connection(this);
    this.map = new RouteMap(byId("map"), { describeMover, onPick: (picked) => this.#onPick(picked) });
    this.table = new ClassTable(byId("classes"), { colourOf, onChoose: chooseClass });
    this.alertRows = createAlertList(byId("alerts"), (alert) => this.#toggleAlert(alert));
    this.tripRows = createTripList(byId("trips"), colourOf, chooseClass);
    this.moverRows = createMoverList(byId("targets"), (track) => this.#toggleMover(track));
    this.regionRows = createRegionList(byId("regions"));
    this.#setUpControls();
  }

  // The parameters of the next poll, which say which trips and movers the page wants.
  get query() {
    const query = {};
    if (this.#isOffRouteAlertChosen) {
      // The alert's trip is the one of its track that ended at that very time.
      const endSeconds = Date.parse(this.#chosenAlert.end) / 1000;
      query.track = this.#chosenAlert.track;
      query.since = endSeconds - HALF_MILLISECOND;
      query.until = endSeconds + HALF_MILLISECOND;
    }
    if (this.#chosenClassId) query.class = this.#chosenClassId;

    const searchText = byId("find").value.trim();
    if (searchText) query.find = searchText;
    return query;
  }

  // Shows the scene of a new run of the server, and forgets the trips and choices of the previous run.
  startOver(scene) {
    this.#scene = scene;
    this.#drawnTrips = [];
    this.#chosenClassId = null;
    this.#chosenAlert = null;
    this.#chosenTrack = null;

    this.map.setScene(scene);
    this.map.setPin(null);
    this.map.chooseMover(null);
    setText(byId("left-out"), leftOutText(scene));
  }

  // Shows an answer of the server.
  update(snapshot) {
    this.#snapshot = snapshot;
    this.#colourOf = colourClassesByHash(snapshot.classes);

    const isChosenAlertGone = this.#chosenAlert && !snapshot.alerts.some((alert) => this.#isAlertChosen(alert));
    if (isChosenAlertGone) this.#clearChoice();

    // The user may have chosen other trips while the request was under way.
    const isForCurrentQuery = JSON.stringify(snapshot.query) === JSON.stringify(this.query);
    if (isForCurrentQuery) this.#drawTrips(snapshot.trips);

    this.map.setMovers(snapshot.targets);
    this.map.setHealth(snapshot.regions);
    this.#showPanels();
    this.#fetchLikelyRoutes();
  }

  // Shows the state of the connection, and a notice if something is wrong or the server has no data yet.
  showConnection(state) {
    document.body.dataset.connection = state;
    setText(byId("connection"), CONNECTION_TEXTS[state]);

    const { text, isTrouble } = noticeFor(state, this.#snapshot);
    setText(byId("notice"), text);
    byId("notice").classList.toggle("trouble", isTrouble);
  }

  #setUpControls() {
    listenToTabs([...document.querySelectorAll("[role=tab]")]);
    byId("find").addEventListener("input", () => {
      if (this.#snapshot) this.#showMovers();
      this.connection.pollSoon();
    });
    byId("more-alerts").addEventListener("click", () => {
      this.#maxAlerts += ALERTS_PER_CLICK;
      this.#showAlerts();
    });
    byId("filter-zoom").addEventListener("click", () => this.map.fitTrips());
    byId("filter-clear").addEventListener("click", () => this.#clearChoice());
    addEventListener("keydown", ({ key }) => {
      if (key === "Escape" && this.#snapshot) this.#clearChoice();
    });
  }

  get #isOffRouteAlertChosen() {
    return Boolean(this.#chosenAlert?.end);
  }

  #isAlertChosen(alert) {
    return alert.id === this.#chosenAlert?.id;
  }

  #drawTrips(trips) {
    const width = this.#isOffRouteAlertChosen ? CHOSEN_TRIP_WIDTH : 0;
    const wanted = trips.map((trip) => ({ ...trip, colour: this.#colourOf(trip.class), width }));

    // If the trips only add to those on the map, the new ones are drawn over the rest, which is quicker.
    const onlyAdds = this.#drawnTrips.every((drawn, i) => isDrawnAlike(drawn, wanted[i]));
    if (onlyAdds) {
      this.map.addTrips(wanted.slice(this.#drawnTrips.length));
    } else {
      this.map.setTrips(wanted);
    }
    this.#drawnTrips = wanted;

    if (this.#shouldFitTrips) this.map.fitTrips();
    this.#shouldFitTrips = false;
  }

  #onPick({ mover, shape }) {
    if (mover) {
      this.#toggleMover(mover.track);
    } else if (shape) {
      this.#choose({ classId: shape.class });
    }
  }

  // Chooses a class or an alert, in place of any that was chosen before.
  #choose({ classId = null, alert = null }) {
    this.#chosenClassId = classId;
    this.#chosenAlert = alert;
    this.#shouldFitTrips = this.#isOffRouteAlertChosen;

    const isStrayingAlert = alert && !alert.end;
    this.map.setPin(isStrayingAlert ? alertPoint(alert, this.#scene) : null);
    this.#showPanels();
    this.connection.pollSoon();
    if (alert) byId("map").scrollIntoView({ block: "nearest" });
  }

  #clearChoice() {
    this.#choose({});
  }

  #toggleAlert(alert) {
    if (this.#isAlertChosen(alert)) {
      this.#clearChoice();
    } else {
      this.#choose({ alert });
    }
  }

  #toggleMover(track) {
    this.#chosenTrack = track === this.#chosenTrack ? null : track;
    this.#likelyRoutes = [];
    this.map.chooseMover(this.#chosenTrack);
    this.#showMovers();
    this.#fetchLikelyRoutes();
  }

  // Asks which routes the chosen mover is likely to take. A failure is ignored, as the next update asks again.
  async #fetchLikelyRoutes() {
    const track = this.#chosenTrack;
    if (track === null) return;

    const answer = await fetchJson(`targets/${encodeURIComponent(track)}`).catch(() => null);
    const isStillChosen = track === this.#chosenTrack;
    if (!answer || !isStillChosen) return;

    this.#likelyRoutes = answer.likely;
    this.#showMovers();
  }

  #showPanels() {
    const { classes, regions } = this.#snapshot;
    this.#showTotals();
    this.table.show(classes, { classId: this.#chosenClassId });
    byId("no-classes").hidden = classes.length > 0;
    this.tripRows.show(latestFirst(this.#drawnTrips).slice(0, MAX_LIVE_ROWS));
    this.regionRows.show(regions);
    this.#showAlerts();
    this.#showMovers();
    this.#showFilterBar();
    this.#showDrawnCount();
  }

  #showTotals() {
    const { classes, regions, pending, target_count: moverCount } = this.#snapshot;
    setText(byId("total-targets"), formatNumber(moverCount));
    setText(byId("total-trips"), formatNumber(totalCount(classes)));
    setText(byId("total-classes"), formatNumber(classes.length));
    setText(byId("total-pending"), formatNumber(pending));

    const upCount = regions.filter((region) => region.up).length;
    setText(byId("total-regions"), `${upCount}/${regions.length}`);
    byId("total-regions").classList.toggle("down", upCount < regions.length);
  }

  #showAlerts() {
    const { alerts, classes, targets: movers } = this.#snapshot;
    const listed = latestFirst(alerts).slice(0, this.#maxAlerts);
    this.alertRows.show(listed.map((alert) => ({ ...alert, isChosen: this.#isAlertChosen(alert) })));
    setText(byId("more-alerts"), countText(alerts.length - listed.length, "earlier alert"));
    byId("more-alerts").hidden = listed.length === alerts.length;

    const offRouteCount = sum(classes.map((route) => route.off_route));
    const strayingCount = movers.filter((mover) => mover.straying).length;
    const strayingText = strayingCount ? `, ${formatNumber(strayingCount)} straying` : "";
    setText(byId("total-alerts"), countText(offRouteCount, "trip") + strayingText);
    byId("alerts-panel").hidden = !alerts.length && !strayingCount;
  }

  #showMovers() {
    const searchText = byId("find").value.trim();
    const matches = searchMovers(this.#snapshot.targets, searchText);
    const listed = matches.slice(0, MAX_LIVE_ROWS).map((mover) => {
      const isChosen = mover.track === this.#chosenTrack;
      return { ...mover, isChosen, likelyRoutes: isChosen ? this.#likelyRoutes : [] };
    });
    this.moverRows.show(listed);

    const total = searchText ? matches.length : this.#snapshot.target_count;
    setText(byId("more-targets"), moverListHint(listed.length, total, searchText));
  }

  // The record of the chosen class. It is undefined if none is chosen, or if the server no longer lists it.
  get #chosenRoute() {
    return this.#snapshot.classes.find((route) => route.class === this.#chosenClassId);
  }

  #showFilterBar() {
    const classId = this.#chosenClassId;
    const route = this.#chosenRoute;
    const classLabel = route ? `${pairText(route)}: ${route.label}` : classId;
    const label = this.#chosenAlert?.message ?? classLabel;

    byId("filter").hidden = !label;
    byId("filter-colour").style.background = classId ? this.#colourOf(classId) : INK.trouble;
    setText(byId("filter-label"), label ?? "");
  }

  #showDrawnCount() {
    const drawn = this.#drawnTrips.length;
    const total = this.#chosenRoute?.count ?? totalCount(this.#snapshot.classes);
    const isOnlyLatest = !this.#isOffRouteAlertChosen && drawn < total;
    const trips = isOnlyLatest
      ? `latest ${formatNumber(drawn)} of ${countText(total, "trip")}`
      : countText(drawn, "trip");
    setText(byId("drawn"), `${trips} drawn`);
  }
}

// Tells whether a wanted trip, which may be undefined, is a drawn trip with the same colour and width.
function isDrawnAlike(drawn, wanted) {
  if (!wanted) return false;
  return drawn.id === wanted.id && drawn.colour === wanted.colour && drawn.width === wanted.width;
}

// Gives the position of a straying alert as [x, y, floor], where the floor is an index into the scene's floors.
function alertPoint({ lon, lat, x, y, floor }, scene) {
  const floorIndex = Math.max(0, scene.floors.indexOf(floor));
  return [lon ?? x, lat ?? y, floorIndex];
}

// Writes the line under the list of movers, which says that the list is empty or that it leaves some out.
function moverListHint(listedCount, total, searchText) {
  if (!listedCount) return "No targets.";
  if (total <= listedCount) return "";
  if (searchText) return "More targets match. Type more of the name.";
  return `${formatNumber(total - listedCount)} more. Type a name to find one.`;
}

// Chooses the notice above the map, as {text, isTrouble}. The snapshot is null before the server's first answer.
function noticeFor(connectionState, snapshot) {
  if (connectionState === "locked") {
    const fault = TOKEN ? "The server refused this token." : "This server needs its token.";
    return { text: `${fault} Open the page with ?token=… at the end of its address.`, isTrouble: true };
  }
  if (connectionState === "lost") {
    return { text: "The server does not answer. The map will carry on when it does.", isTrouble: true };
  }
  if (!snapshot) return NO_NOTICE;

  const down = snapshot.regions.filter((region) => !region.up);
  if (down.length) {
    const opening = down.length === 1 ? `Region ${down[0].id} is down. Its` : `${down.length} regions are down. Their`;
    return { text: `${opening} targets and trips are missing for now.`, isTrouble: true };
  }
  if (snapshot.target_count || snapshot.classes.length) return NO_NOTICE;

  const fixesUrl = new URL("fixes", location.href);
  const advice = `Post fixes to ${fixesUrl}, or play a file of tracks with “ray-hodge replay”.`;
  return { text: `Waiting for the first fix. ${advice}`, isTrouble: false };
}

new LivePage().connection.pollForever();
