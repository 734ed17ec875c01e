// The lists of the report. Each row that stands for a choice is a button that makes it.

const FIRST_ROWS = 100;
const MORE_ROWS = 1000;

const sampleOf = (shown, all, one) => `${shown < all ? `${formatted(shown)} of ` : ""}${counted(all, one)}`;

// Fills a list with its first items, and a button for more.
function fillList(container, items, makeRow, most = FIRST_ROWS) {
  const rest = items.length - most;
  const more = button("more", () => fillList(container, items, makeRow, most + MORE_ROWS), `${formatted(rest)} more`);
  container.replaceChildren(...items.slice(0, most).map(makeRow), ...(rest > 0 ? [more] : []));
}

function countRow(reason, count, all, examples) {
  const amount = element("span", "aside", `${formatted(count)} · ${((100 * count) / (all || 1)).toFixed(1)}%`);
  const row = element("div", "row", element("strong", "", reason), amount);
  if (examples) row.append(element("span", "detail", examples));
  return row;
}

class Cards {
  constructor(data, coordinates, { colourOf, onChoose }) {
    Object.assign(this, { data, coordinates, colourOf, onChoose });
    const { totals, fixes, breaks, notes, scene, periods, zone } = data;
    setText(byId("fixes-read"), `${counted(totals.fixes, "fix", "fixes")} read`);
    byId("fixes").append(...fixes.map(([reason, count]) => countRow(reason, count, totals.fixes)));
    setText(byId("breaks"), breaks ? `${counted(breaks, "break")} at gaps and jumps. No trip goes on across one.` : "");
    setText(byId("tracks-read"), `${counted(totals.tracks, "track")} read`);
    byId("notes").append(...notes.map((note) => element("li", "", note)));
    setText(byId("notes-count"), sampleOf(notes.length, totals.notes, "note"));
    setText(byId("about-places"), `Gates and zones, with their ${scene.degrees ? "longitude and latitude" : "x and y"}.`);
    byId("changes-card").hidden = !periods.length;
    setText(byId("about-changes"), `Routes whose share differs beyond chance between these periods, in ${zone}: ${periods.join("; ")}.`);
  }

  showLevel(level) {
    const { tracks } = this.data.totals;
    const noTrip = level.no_trip.map(([reason, count, names]) => countRow(`no trip: ${reason}`, count, tracks, names));
    byId("tracks").replaceChildren(countRow("made a trip", tracks - level.totals.idle, tracks), ...noTrip);

    const changed = level.changed.map((id) => level.classesById.get(id)).filter(Boolean);
    this.#list("changes", changed, level.changed.length, "route", (each) =>
      this.row("class", each.class, routeText(each), each.change, each.periods, each.class),
    );
    const busiest = [...level.tracks].sort((a, b) => b.unusual - a.unusual || b.count - a.count);
    this.#list("by-track", busiest, tracks, "track", (each) => this.row("track", each.key, each.name, trackFigures(each)));
    const gates = [...this.coordinates.gates];
    this.#list("places", gates, gates.length, "place", ([name, at]) => this.row("gate", name, name, at));

    const sides = new Map(level.sides.map(([name, total, text]) => [name, `${counted(total, "trip")}: ${text}`]));
    const counts = (name) => !level.landmarks || level.landmarks.includes(name);
    const landmarks = [...new Set([...sides.keys(), ...this.coordinates.landmarks.keys()])].filter(counts);
    this.#list("landmarks", landmarks, landmarks.length, "landmark", (name) =>
      this.row("landmark", name, name, this.coordinates.landmarks.get(name), sides.get(name)),
    );
  }

  // Lists those among some trips that stand out. `totals` count them in all, if the page may lack some.
  showTrips(trips, totals, among) {
    const lists = {
      unusual: trips.filter((trip) => trip.reason).sort((a, b) => b.score - a.score),
      rare: trips.filter((trip) => trip.route?.rare ?? true).sort((a, b) => shareOf(a.route) - shareOf(b.route)),
      uncertain: trips.filter((trip) => trip.doubts),
    };
    const details = {
      unusual: (trip) => `Score ${trip.score.toFixed(1)} · ${trip.route ? `${pairText(trip.route)} · ` : ""}${trip.reason}`,
      rare: ({ route }) => routeText(route) + (route ? ` (${formatted(route.count)} of ${formatted(route.pair_count)})` : ""),
      uncertain: (trip) => `Uncertain about ${trip.doubts}`,
    };
    for (const [id, own] of Object.entries(lists)) {
      this.#list(id, own, totals?.[id] ?? own.length, "trip", (trip) => this.tripRow(trip, details[id](trip)));
      if (among) byId(`${id}-count`).append(` of ${among}`);
    }
  }

  tripRow(trip, detail) {
    return this.row("trip", trip.key, tripName(trip), tripFigures(trip), detail, trip.class);
  }

  row(kind, key, name, aside, detail, classId) {
    const heading = element("strong", "", ...(classId ? [swatch(this.colourOf(classId))] : []), name);
    const parts = [heading, element("span", "aside", aside), ...(detail ? [element("span", "detail", detail)] : [])];
    const made = button("row", () => this.onChoose({ kind, key }), ...parts);
    made.dataset.choice = `${kind} ${key}`;
    return made;
  }

  #list(id, items, total, noun, makeRow) {
    fillList(byId(id), items, makeRow);
    setText(byId(`${id}-count`), sampleOf(items.length, total, noun));
  }
}

const shareOf = (route) => (route ? route.count / route.pair_count : 0);
