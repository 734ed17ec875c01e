// The report: shows what contents.py gave, on the map, in the class table and in the lists.

function unpacked(stretches, unit, xScale) {
  const line = [];
  for (const [floor, ...steps] of stretches) {
    for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) {
      [x, y] = [x + steps[i], y + steps[i + 1]];
      line.push([(x * unit) / xScale, y * unit, floor]);
    }
  }
  return line;
}

const firstOf = (shown, all, one) => `${shown < all ? `first ${formatted(shown)} of ` : ""}${counted(all, one)}`;

function countRow(reason, count, all, examples) {
  const amount = element("span", "aside", `${formatted(count)} · ${((100 * count) / (all || 1)).toFixed(1)}%`);
  const row = element("div", "row", element("strong", "", reason), amount);
  if (examples) row.append(element("span", "detail", examples));
  return row;
}

class ReportPage {
  #palette = new Palette();
  #tripRows = new Map();
  #chosenTrip = null;

  constructor(data) {
    const { scene, unit, classes } = (this.data = data);
    this.trips = data.trips.map((trip) => ({ ...trip, line: unpacked(trip.stretches, unit, scene.x_scale) }));
    this.#palette.learn(classes);
    const colourOf = (id) => this.#palette.colourOf(id);
    this.map = new RouteMap(byId("map"), { colourOf });
    this.map.setScene(scene);
    this.table = new ClassTable(byId("classes"), { colourOf, onChoose: (id) => this.#chooseClass(id) });
    byId("filter-zoom").addEventListener("click", () => this.map.fitTrips());
    byId("filter-clear").addEventListener("click", () => this.#chooseClass(null));
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#chooseClass(null));
    this.#showTotals();
    this.#listTrips("rare", "");
    this.#listTrips("uncertain", "Uncertain about ");
    this.#showLosses();
    this.#chooseClass(null);
  }

  #chooseClass(id) {
    const { classes, totals } = this.data;
    const chosen = classes.find((each) => each.class === id);
    const trips = this.trips.filter((trip) => !chosen || trip.class === id);
    const label = chosen && `${chosen.source} → ${chosen.target}: ${chosen.label}`;
    this.#show(chosen ? [...trips, { ...this.trips[chosen.typical], bold: true }] : trips, id, label, null);
    const all = chosen?.count ?? totals.trips;
    setText(byId("drawn"), `${trips.length < all ? `${formatted(trips.length)} of ` : ""}${counted(all, "trip")} drawn`);
  }

  #chooseTrip(trip) {
    this.#show([{ ...trip, bold: true }], trip.class, `${trip.name} · ${trip.figures}`, trip);
    setText(byId("drawn"), "1 trip drawn");
    if (this.data.scene.floors.length) this.map.showFloor(trip.line[0][2]);
  }

  #show(trips, id, label, trip) {
    this.map.setTrips(trips);
    if (trip || this.#chosenTrip) this.map.fitTrips(); // a view of one trip may show nothing of the others
    this.#chosenTrip = trip;
    this.table.show(this.data.classes, id);
    for (const [row, own] of this.#tripRows) row.ariaPressed = own === trip;
    byId("filter").hidden = !label;
    if (!label) return;
    byId("filter-colour").style.background = this.#palette.colourOf(id);
    setText(byId("filter-label"), label);
    byId("map").scrollIntoView({ block: "nearest" });
  }

  #listTrips(kind, lead) {
    const rows = this.data[kind].map(({ trip: number, why }) => {
      const trip = this.trips[number];
      const name = element("strong", "", swatch(this.#palette.colourOf(trip.class)), trip.name);
      const parts = [name, element("span", "aside", trip.figures), element("span", "detail", lead + why)];
      const row = button("row", () => this.#chooseTrip(trip), ...parts);
      this.#tripRows.set(row, trip);
      return row;
    });
    byId(kind).append(...rows);
    setText(byId(`${kind}-count`), firstOf(rows.length, this.data.totals[kind], "trip"));
  }

  #showTotals() {
    const { totals, period, classes, scene, error, rare_share } = this.data;
    for (const name of ["trips", "classes", "tracks", "rare", "uncertain"]) {
      setText(byId(`total-${name}`), formatted(totals[name]));
    }
    const times = period?.map((time) => time.slice(0, 16).replace("T", " "));
    setText(byId("period"), times ? `Trips from ${times[0]} to ${times[1]} UTC` : "");
    if (!totals.trips) setText(byId("about-classes"), "No track made a trip. The reasons are below.");
    const share = `${100 * rare_share}% of the trips between their gates`;
    setText(byId("about-rare"), `Alone in their class, or in a class with under ${share}.`);
    const leftOut = scene.obstacles_left_out;
    setText(byId("left-out"), leftOut ? `${counted(leftOut, "small obstacle")} not drawn` : "");
    const sample = `${formatted(this.trips.length)} of ${counted(totals.trips, "trip")}`;
    const thinning = [
      "Counts and medians cover every trip.",
      this.trips.length < totals.trips && `The map has ${sample}: the typical and listed ones, and an even sample.`,
      classes.length < totals.classes && `The table has the ${formatted(classes.length)} largest classes.`,
      totals.trips && `Lines join fixes, so they may cut obstacles, and are drawn to within ${error}.`,
    ];
    setText(byId("thinning"), thinning.filter(Boolean).join(" "));
  }

  #showLosses() {
    const { totals, fixes, breaks, no_trip, notes } = this.data;
    setText(byId("fixes-read"), `${counted(totals.fixes, "fix", "fixes")} read`);
    byId("fixes").append(...fixes.map(([reason, count]) => countRow(reason, count, totals.fixes)));
    setText(byId("breaks"), breaks ? `${counted(breaks, "break")} at gaps and jumps. No trip goes on across one.` : "");
    const travelled = no_trip.reduce((rest, [, count]) => rest - count, totals.tracks);
    setText(byId("tracks-read"), `${counted(totals.tracks, "track")} read`);
    byId("tracks").append(
      countRow("made a trip", travelled, totals.tracks),
      ...no_trip.map(([reason, count, names]) => countRow(`no trip: ${reason}`, count, totals.tracks, names)),
    );
    byId("notes").append(...notes.map((note) => element("li", "", note)));
    setText(byId("notes-count"), firstOf(notes.length, totals.notes, "note"));
  }
}

new ReportPage(JSON.parse(byId("data").textContent));
