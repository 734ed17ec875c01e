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
const sampleOf = (shown, all, one) => `${shown < all ? `${formatted(shown)} of ` : ""}${counted(all, one)}`;

function countRow(reason, count, all, examples) {
  const amount = element("span", "aside", `${formatted(count)} · ${((100 * count) / (all || 1)).toFixed(1)}%`);
  const row = element("div", "row", element("strong", "", reason), amount);
  if (examples) row.append(element("span", "detail", examples));
  return row;
}

const RARE_COLOUR = "#8b93a1";
const MANY_CLASSES = 12; // of more, the rare ones are grey; and so are pairs with no choice, after the first

class ReportPage {
  #level = null;
  #colourOf = null;
  #tripRows = new Map();
  #chosenTrip = null;

  constructor(data) {
    const { scene, unit, levels, totals, tiles } = (this.data = data);
    this.lines = data.trips.map((trip) => unpacked(trip.stretches, unit, scene.x_scale));
    const colourOf = (id) => this.#colourOf(id);
    const labelOf = (id) => this.#level.classes.find((each) => each.class === id)?.label ?? id;
    this.map = new RouteMap(byId("map"), { colourOf });
    this.map.setBackground(tiles && new Tiles(tiles, () => this.map.redrawGround()));
    this.charts = new ShareCharts(byId("shares-pair"), byId("shares"), { colourOf, labelOf });
    byId("filter-zoom").addEventListener("click", () => this.map.fitTrips());
    byId("filter-clear").addEventListener("click", () => this.#chooseClass(null));
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#chooseClass(null));

    byId("detail-control").hidden = levels.length < 2;
    Object.assign(byId("detail"), { max: levels.length - 1, value: data.level });
    byId("detail").addEventListener("input", ({ target }) => this.#showLevel(levels[target.value]));
    byId("idle-control").hidden = !data.idle.length;
    setText(byId("idle-name"), `${sampleOf(data.idle.length, totals.idle, "track")} with no trip`);
    byId("idle").checked = levels[data.level].totals.trips < totals.idle;
    byId("idle").addEventListener("change", () => this.#showIdle());

    this.#showLevel(levels[data.level]);
    this.#showIdle();
    this.#showLosses();
  }

  #showLevel(level) {
    const { classes, landmarks, deciding, trip_classes } = (this.#level = level);
    const choices = new Set(pairsOf(classes).filter(({ mains }) => mains > 1).flatMap((pair) => pair.classes));
    const isGrey = (each, i) => classes.length > MANY_CLASSES && !classes[0].rare && (each.rare || (i >= MANY_CLASSES && !choices.has(each)));
    const [palette, coloured] = [new Palette(), new Set(classes.filter((each, i) => !isGrey(each, i)).map((each) => each.class))];
    coloured.forEach((id) => palette.colourOf(id));
    this.#colourOf = (id) => (coloured.has(id) ? palette.colourOf(id) : RARE_COLOUR);
    this.trips = this.data.trips.map((trip, i) => ({ ...trip, class: trip_classes[i], line: this.lines[i] }));
    this.drawOrder = this.trips.filter((trip) => trip.class).sort((a, b) => coloured.has(a.class) - coloured.has(b.class));

    const [counts, named] = [new Set(landmarks), new Set(deciding)];
    const obstacles = this.data.scene.obstacles
      .map((each) => ({ ...each, landmark: landmarks ? counts.has(each.name) : each.landmark, deciding: named.has(each.name) }))
      .filter((each) => each.landmark || !each.found);
    const ends = new Set(classes.slice(0, MANY_CLASSES).flatMap(({ source, target }) => [source, target]));
    const gates = this.data.scene.gates.map((gate) => ({ ...gate, minor: !ends.has(gate.name) }));
    this.map.setScene({ ...this.data.scene, obstacles, gates });
    setText(byId("detail-name"), `${level.name}: ${counted(counts.size, "landmark")}`);
    byId("classes").replaceChildren();
    this.table = new ClassTable(byId("classes"), { colourOf: this.#colourOf, onChoose: (id) => this.#chooseClass(id) });
    this.charts.show(level.shares);
    byId("shares-card").hidden = !level.shares.some(({ charts }) => charts.length);
    this.#showTotals();
    this.#tripRows.clear();
    this.#listTrips("rare", "");
    this.#listTrips("uncertain", "Uncertain about ");
    this.#chooseClass(null);
  }

  #showIdle() {
    const { idle, unit, scene } = this.data;
    this.map.setIdleTracks(byId("idle").checked ? idle.map((stretches) => unpacked(stretches, unit, scene.x_scale)) : []);
  }

  #chooseClass(id) {
    const { classes, totals } = this.#level;
    const chosen = classes.find((each) => each.class === id);
    const trips = this.drawOrder.filter((trip) => !chosen || trip.class === id);
    const label = chosen && `${chosen.source} → ${chosen.target}: ${chosen.label}`;
    this.#show(chosen ? [...trips, { ...this.trips[chosen.typical], bold: true }] : trips, id, label, null);
    if (chosen && this.data.scene.opening) this.map.fitTrips(); // among many gates, one class is hard to find
    this.charts.choose(chosen);
    setText(byId("drawn"), `${sampleOf(trips.length, chosen?.count ?? totals.trips, "trip")} drawn`);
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
    this.table.show(this.#level.classes, id);
    for (const [row, own] of this.#tripRows) row.ariaPressed = own === trip;
    byId("filter").hidden = !label;
    if (!label) return;
    byId("filter-colour").style.background = this.#colourOf(id);
    setText(byId("filter-label"), label);
    byId("map").scrollIntoView({ block: "nearest" });
  }

  #listTrips(kind, lead) {
    const rows = this.#level[kind].map(({ trip: number, why }) => {
      const trip = this.trips[number];
      const name = element("strong", "", swatch(this.#colourOf(trip.class)), trip.name);
      const parts = [name, element("span", "aside", trip.figures), element("span", "detail", lead + why)];
      const row = button("row", () => this.#chooseTrip(trip), ...parts);
      this.#tripRows.set(row, trip);
      return row;
    });
    byId(kind).replaceChildren(...rows);
    setText(byId(`${kind}-count`), firstOf(rows.length, this.#level.totals[kind], "trip"));
  }

  #showTotals() {
    const { period, scene, error, tiles } = this.data;
    const { classes, advice } = this.#level;
    const totals = { ...this.data.totals, ...this.#level.totals };
    setText(byId("advice"), advice.join("\n"));
    for (const name of ["trips", "classes", "tracks", "rare", "uncertain"]) {
      setText(byId(`total-${name}`), formatted(totals[name]));
    }
    const times = period?.map((time) => time.slice(0, 16).replace("T", " "));
    setText(byId("period"), times ? `Trips from ${times[0]} to ${times[1]} UTC` : "");
    if (!totals.trips) setText(byId("about-classes"), "No track made a trip. The reasons are below.");
    const leftOut = scene.obstacles_left_out;
    setText(byId("left-out"), [leftOut && `${counted(leftOut, "small obstacle")} not drawn`, tiles?.credit].filter(Boolean).join(" · "));
    const sample = `${formatted(this.drawOrder.length)} of ${counted(totals.trips, "trip")}`;
    const thinning = [
      "Counts and medians cover every trip.",
      this.drawOrder.length < totals.trips && `The map has ${sample}: the typical and listed ones, and an even sample.`,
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
