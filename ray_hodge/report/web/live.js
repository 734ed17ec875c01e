// The live page: shows the server's last answer on the map, in the table and in the lists.

const CONNECTION_TEXTS = { live: "Live", lost: "Reconnecting…", locked: "Token needed" };
const HALF_MILLISECOND = 0.0005;

// Each class has the colour that its id hashes to, or the next that its pair has free. No history goes into that.
function coloursByHash(classes) {
  const slots = new Map();
  for (const pair of pairsOf(classes)) {
    const taken = new Set();
    for (const id of pair.classes.map((each) => each.class).sort()) {
      slots.set(id, freeSlot(parseInt(id.slice(0, 6), 16), taken));
      taken.add(slots.get(id));
    }
  }
  return (id) => CLASS_COLOURS[slots.get(id)] ?? `hsl(${parseInt(id.slice(0, 6), 16) % 360} 48% 55%)`;
}

class LivePage {
  #now = null;
  #scene = null;
  #state = null; // of the connection
  #colourOf = coloursByHash([]);
  #drawn = []; // the lines on the map
  #chosenClass = null;
  #chosenAlert = null;
  #chosenTrack = null;
  #likely = []; // the routes of that track
  #mostAlerts = MOST_ROWS;
  #isFitDue = false;

  constructor() {
    const colourOf = (id) => this.#colourOf(id);
    const onChoose = (id) => this.#choose(id, null);
    const describeTarget = (target) => [whereFrom(target), `heard ${ago(target.idle)}`];
    const onPick = ({ target, line }) => (target ? this.#chooseTarget(target.track) : line && onChoose(line.class));
    this.connection = new Connection(this);
    this.map = new RouteMap(byId("map"), { describeTarget, onPick });
    this.table = new ClassTable(byId("classes"), { colourOf, onChoose });
    this.alertRows = alertList(byId("alerts"), (alert) => this.#choose(null, alert.id === this.#chosenAlert?.id ? null : alert));
    this.tripRows = tripList(byId("trips"), colourOf, onChoose);
    this.targetRows = targetList(byId("targets"), (track) => this.#chooseTarget(track));
    this.regionRows = regionList(byId("regions"));

    listenToTabs([...document.querySelectorAll("[role=tab]")]);
    byId("find").addEventListener("input", () => {
      if (this.#now) this.#showTargets();
      this.connection.askSoon();
    });
    byId("more-alerts").addEventListener("click", () => {
      this.#mostAlerts += 4 * MOST_ROWS;
      this.#showAlerts();
    });
    byId("filter-zoom").addEventListener("click", () => this.map.fitTrips());
    byId("filter-clear").addEventListener("click", () => onChoose(null));
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#now && onChoose(null));
  }

  // An off-route alert has a trip of its own, which is the one of its track that ended then.
  get query() {
    const { track, end } = this.#chosenAlert ?? {};
    const seconds = Date.parse(end) / 1000;
    const ownTrip = end ? { track, since: seconds - HALF_MILLISECOND, until: seconds + HALF_MILLISECOND } : {};
    const find = byId("find").value.trim();
    return { ...ownTrip, ...(this.#chosenClass ? { class: this.#chosenClass } : {}), ...(find ? { find } : {}) };
  }

  startOver(scene) {
    this.#scene = scene;
    this.#drawn = [];
    this.#chosenClass = null;
    this.#chosenAlert = null;
    this.#chosenTrack = null;
    this.map.setScene(scene);
    this.map.setPin(null);
    this.map.chooseTarget(null);
    const leftOut = scene.obstacles_left_out;
    setText(byId("left-out"), leftOut ? `${counted(leftOut, "small obstacle")} not drawn` : "");
  }

  update(now) {
    this.#now = now;
    this.#colourOf = coloursByHash(now.classes);
    const alert = this.#chosenAlert;
    if (alert && !now.alerts.some(({ id }) => id === alert.id)) this.#choose(null, null);
    if (JSON.stringify(now.query) === JSON.stringify(this.query)) this.#drawTrips(now.trips);
    this.map.setTargets(now.targets);
    this.map.setHealth(now.regions);
    this.#showPanels();
    this.#fetchLikely();
  }

  showConnection(state) {
    this.#state = state;
    document.body.dataset.connection = state;
    setText(byId("connection"), CONNECTION_TEXTS[state]);
    const [notice, isTrouble] = this.#notice;
    setText(byId("notice"), notice);
    byId("notice").classList.toggle("trouble", isTrouble);
  }

  get #notice() {
    if (this.#state === "locked") {
      const fault = TOKEN ? "The server refused this token." : "This server needs its token.";
      return [`${fault} Open the page with ?token=… at the end of its address.`, true];
    }
    if (this.#state === "lost") return ["The server does not answer. The map will carry on when it does.", true];
    if (!this.#now) return ["", false];
    const { regions, target_count, classes } = this.#now;
    const down = regions.filter(({ up }) => !up).map(({ id }) => id);
    const whose = down.length === 1 ? `Region ${down[0]} is down. Its` : `${down.length} regions are down. Their`;
    if (down.length) return [`${whose} targets and trips are missing for now.`, true];
    if (target_count || classes.length) return ["", false];
    const cure = `Post fixes to ${new URL("fixes", location.href)}, or play a file of tracks with “ray-hodge replay”.`;
    return [`Waiting for the first fix. ${cure}`, false];
  }

  // Lines that only add to those on the map are drawn over them, which is quicker.
  #drawTrips(trips) {
    const width = this.#chosenAlert?.end ? 4 : 0;
    const lines = trips.map((trip) => ({ ...trip, colour: this.#colourOf(trip.class), width }));
    const isSame = (old, i) => ["id", "colour", "width"].every((field) => old[field] === lines[i]?.[field]);
    if (this.#drawn.every(isSame)) this.map.addTrips(lines.slice(this.#drawn.length));
    else this.map.setTrips(lines);
    this.#drawn = lines;
    if (this.#isFitDue) this.map.fitTrips();
    this.#isFitDue = false;
  }

  #choose(classId, alert) {
    this.#chosenClass = classId;
    this.#chosenAlert = alert;
    this.#isFitDue = Boolean(alert?.end);
    const { lon, lat, x, y, floor } = alert ?? {};
    const hasPlace = alert && !alert.end;
    this.map.setPin(hasPlace ? [lon ?? x, lat ?? y, Math.max(0, this.#scene.floors.indexOf(floor))] : null);
    this.#showPanels();
    this.connection.askSoon();
    if (alert) byId("map").scrollIntoView({ block: "nearest" });
  }

  #chooseTarget(track) {
    this.#chosenTrack = track === this.#chosenTrack ? null : track;
    this.#likely = [];
    this.map.chooseTarget(this.#chosenTrack);
    this.#showTargets();
    this.#fetchLikely();
  }

  async #fetchLikely() {
    const track = this.#chosenTrack;
    const answer = track !== null && (await fetchJson(`targets/${encodeURIComponent(track)}`).catch(() => null));
    if (!answer || track !== this.#chosenTrack) return;
    this.#likely = answer.likely;
    this.#showTargets();
  }

  #showPanels() {
    const { classes, regions, target_count, pending } = this.#now;
    const up = regions.filter((region) => region.up).length;
    const totals = { targets: target_count, trips: sum(classes.map((each) => each.count)), classes: classes.length, pending };
    for (const [name, total] of Object.entries(totals)) setText(byId(`total-${name}`), formatted(total));
    setText(byId("total-regions"), `${up}/${regions.length}`);
    byId("total-regions").classList.toggle("down", up < regions.length);

    this.table.show(classes, { class: this.#chosenClass });
    byId("no-classes").hidden = classes.length > 0;
    this.tripRows.show(latestFirst(this.#drawn).slice(0, MOST_ROWS));
    this.regionRows.show(regions);
    this.#showAlerts();
    this.#showTargets();
    this.#showFilter(totals.trips);
  }

  #showAlerts() {
    const { alerts, classes, targets } = this.#now;
    const strays = targets.filter(({ straying }) => straying).length;
    const shown = latestFirst(alerts).slice(0, this.#mostAlerts);
    this.alertRows.show(shown.map((alert) => ({ ...alert, chosen: alert.id === this.#chosenAlert?.id })));
    const offRoute = counted(sum(classes.map((each) => each.off_route)), "trip");
    setText(byId("total-alerts"), strays ? `${offRoute}, ${formatted(strays)} straying` : offRoute);
    setText(byId("more-alerts"), counted(alerts.length - shown.length, "earlier alert"));
    byId("more-alerts").hidden = shown.length === alerts.length;
    byId("alerts-panel").hidden = !alerts.length && !strays;
  }

  #showTargets() {
    const text = byId("find").value;
    const matching = targetsMatching(this.#now.targets, text);
    const shown = matching.slice(0, MOST_ROWS);
    const chosen = (target) => target.track === this.#chosenTrack;
    this.targetRows.show(shown.map((each) => ({ ...each, chosen: chosen(each), likely: chosen(each) ? this.#likely : [] })));
    const rest = (text.trim() ? matching.length : this.#now.target_count) - shown.length;
    const hint = text.trim() ? "More targets match. Type more of the name." : `${formatted(rest)} more. Type a name to find one.`;
    setText(byId("more-targets"), shown.length ? (rest > 0 ? hint : "") : "No targets.");
  }

  #showFilter(tripCount) {
    const id = this.#chosenClass;
    const chosen = this.#now.classes.find((each) => each.class === id);
    const label = this.#chosenAlert?.message ?? (chosen ? `${chosen.source} → ${chosen.target}: ${chosen.label}` : id);
    byId("filter").hidden = !label;
    byId("filter-colour").style.background = id ? this.#colourOf(id) : INK.trouble;
    setText(byId("filter-label"), label ?? "");

    const drawn = this.#drawn.length;
    const all = this.#chosenAlert?.end ? drawn : (chosen?.count ?? tripCount);
    const trips = drawn < all ? `latest ${formatted(drawn)} of ${counted(all, "trip")}` : counted(drawn, "trip");
    setText(byId("drawn"), `${trips} drawn`);
  }
}

new LivePage().connection.follow();
