// The live page: holds what the server has told, and shows it on the map, in the table and in the lists.

const KEPT_TRIPS = 1500;
const CONNECTION_TEXTS = { live: "Live", lost: "Reconnecting…", locked: "Token needed" };

// The latest trips or alerts, each once.
class Recent {
  #items = new Map();

  constructor(kept) {
    this.kept = kept;
  }

  get all() {
    return [...this.#items.values()];
  }

  // Old ones go a batch at a time, because the map must then be drawn again.
  add(items) {
    const fresh = items.filter((item) => !this.#items.has(tripKey(item)));
    for (const item of fresh) this.#items.set(tripKey(item), item);
    const dropped = this.#items.size > 1.3 * this.kept;
    if (dropped) this.#items = new Map([...this.#items].slice(-this.kept));
    return { fresh, dropped };
  }

  get newestFirst() {
    return this.all.slice(-MOST_ROWS).reverse();
  }
}

class LivePage {
  #palette = new Palette();
  #now = null;
  #connection = null;
  #trips = new Recent(KEPT_TRIPS);
  #alerts = new Recent(MOST_ROWS);
  #filter = null; // {id, trips, needsFetch}
  #chosenTrack = null;
  #likely = []; // its routes

  constructor() {
    const colourOf = (id) => this.#palette.colourOf(id);
    const onChoose = (id) => this.#chooseClass(id);
    const describeTarget = (target) => [whereFrom(target), `heard ${ago(target.idle)}`];
    this.map = new RouteMap(byId("map"), { colourOf, describeTarget });
    this.table = new ClassTable(byId("classes"), { colourOf, onChoose });
    this.alertRows = alertList(byId("alerts"), (alert) =>
      alert.class ? onChoose(alert.class) : this.#chooseTarget(alert.track),
    );
    this.tripRows = tripList(byId("trips"), colourOf, onChoose);
    this.targetRows = targetList(byId("targets"), (track) => this.#chooseTarget(track));
    this.regionRows = regionList(byId("regions"));
    listenToTabs([...document.querySelectorAll("[role=tab]")]);
    byId("find").addEventListener("input", () => this.#now && this.#showTargets());
    byId("filter-zoom").addEventListener("click", () => this.map.fitTrips());
    byId("filter-clear").addEventListener("click", () => onChoose(null));
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#filter && onChoose(null));
  }

  startOver(scene) {
    this.#trips = new Recent(KEPT_TRIPS);
    this.#alerts = new Recent(MOST_ROWS);
    this.#filter = null;
    this.map.setScene(scene);
    const leftOut = scene.obstacles_left_out;
    setText(byId("left-out"), leftOut ? `${counted(leftOut, "small obstacle")} not drawn` : "");
  }

  forgetTrips() {
    this.#trips = new Recent(KEPT_TRIPS);
    this.#alerts = new Recent(MOST_ROWS);
    if (this.#filter) this.#filter = { id: this.#filter.id, trips: new Recent(KEPT_TRIPS), needsFetch: true };
    this.map.setTrips([]);
    for (const rows of [this.alertRows, this.tripRows]) rows.show([]);
  }

  update(now) {
    const cameBack = now.regions.some(({ id, up }) => up && this.#now?.regions.some((was) => was.id === id && !was.up));
    this.#now = now;
    this.#palette.learn(now.classes);
    this.#alerts.add(now.alerts);
    const filter = this.#filter;
    let change = this.#trips.add(now.trips);
    if (filter) change = filter.trips.add(now.trips.filter((trip) => trip.class === filter.id));
    if (change.dropped) this.map.setTrips(this.#shownTrips.all);
    else this.map.addTrips(change.fresh);
    this.map.setTargets(now.targets);
    this.map.setHealth(now.regions);
    this.#showPanels();
    if (filter && (filter.needsFetch || cameBack)) this.#fetchTrips(filter);
    this.#fetchLikely();
  }

  showConnection(state) {
    this.#connection = state;
    document.body.dataset.connection = state;
    setText(byId("connection"), CONNECTION_TEXTS[state]);
    const [notice, isTrouble] = this.#notice;
    setText(byId("notice"), notice);
    byId("notice").classList.toggle("trouble", isTrouble);
  }

  get #notice() {
    if (this.#connection === "locked") {
      const fault = TOKEN ? "The server refused this token." : "This server needs its token.";
      return [`${fault} Open the page with ?token=… at the end of its address.`, true];
    }
    if (this.#connection === "lost") return ["The server does not answer. The map will carry on when it does.", true];
    const { regions, target_count, classes } = this.#now;
    const down = regions.filter(({ up }) => !up).map(({ id }) => id);
    const whose = down.length === 1 ? `Region ${down[0]} is down. Its` : `${down.length} regions are down. Their`;
    if (down.length) return [`${whose} targets and trips are missing for now.`, true];
    if (target_count || classes.length) return ["", false];
    const cure = `Post fixes to ${new URL("fixes", location.href)}, or play a file of tracks with “ray-hodge replay”.`;
    return [`Waiting for the first fix. ${cure}`, false];
  }

  get #shownTrips() {
    return this.#filter?.trips ?? this.#trips;
  }

  #chooseClass(id) {
    this.#filter = id === null ? null : { id, trips: new Recent(KEPT_TRIPS), needsFetch: true };
    this.#filter?.trips.add(this.#trips.all.filter((trip) => trip.class === id));
    this.map.setTrips(this.#shownTrips.all);
    this.#showPanels();
    if (this.#filter) this.#fetchTrips(this.#filter);
  }

  // A rare class may have no trip among the latest, so the server is asked for its own.
  async #fetchTrips(filter) {
    filter.needsFetch = false;
    const answer = await fetchJson("map/trips", { class: filter.id }).catch(() => null);
    filter.needsFetch = !answer;
    if (!answer || filter !== this.#filter) return;
    const trips = [...answer.trips, ...filter.trips.all].sort((a, b) => Date.parse(a.end) - Date.parse(b.end));
    filter.trips = new Recent(KEPT_TRIPS);
    filter.trips.add(trips);
    this.map.setTrips(filter.trips.all);
    this.#showPanels();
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
    const sum = (field) => classes.reduce((total, each) => total + each[field], 0);
    const up = regions.filter((region) => region.up).length;
    const strays = this.#now.targets.filter(({ straying }) => straying).length;
    const totals = { targets: target_count, trips: sum("count"), classes: classes.length, pending };
    for (const [name, total] of Object.entries(totals)) setText(byId(`total-${name}`), formatted(total));
    setText(byId("total-regions"), `${up}/${regions.length}`);
    byId("total-regions").classList.toggle("down", up < regions.length);
    setText(byId("total-alerts"), counted(sum("off_route"), "trip") + (strays ? `, ${strays} straying` : ""));

    this.table.show(classes, this.#filter?.id);
    byId("no-classes").hidden = classes.length > 0;
    this.alertRows.show(this.#alerts.newestFirst);
    byId("alerts-panel").hidden = !this.#alerts.all.length;
    this.tripRows.show(this.#shownTrips.newestFirst);
    this.regionRows.show(regions);
    this.#showTargets();
    this.#showFilter(totals.trips);
  }

  #showTargets() {
    const matching = targetsMatching(this.#now.targets, byId("find").value);
    const shown = matching.slice(0, MOST_ROWS);
    const chosen = (target) => target.track === this.#chosenTrack;
    this.targetRows.show(shown.map((each) => ({ ...each, chosen: chosen(each), likely: chosen(each) ? this.#likely : [] })));
    const rest = matching.length - shown.length;
    const hint = rest ? `${formatted(rest)} more. Type a name to find one.` : "";
    setText(byId("more-targets"), shown.length ? hint : "No targets.");
  }

  #showFilter(tripCount) {
    const chosen = this.#now.classes.find((each) => each.class === this.#filter?.id);
    byId("filter").hidden = !this.#filter;
    if (this.#filter) {
      const label = chosen ? `${chosen.source} → ${chosen.target}: ${chosen.label}` : this.#filter.id;
      byId("filter-colour").style.background = this.#palette.colourOf(this.#filter.id);
      setText(byId("filter-label"), label);
    }
    const [drawn, all] = [this.#shownTrips.all.length, chosen?.count ?? tripCount];
    const trips = drawn < all ? `latest ${formatted(drawn)} of ${counted(all, "trip")}` : counted(drawn, "trip");
    setText(byId("drawn"), `${trips} drawn`);
  }
}

follow(new LivePage());
