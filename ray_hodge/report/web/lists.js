// The lists beside the live map, of alerts, movers, trips and regions, and the tabs that switch between lists.

const MAX_LIVE_ROWS = 50;
const MAX_LIKELY_ROUTES = 3;
const NAME_ORDER = new Intl.Collator("en", { numeric: true });

// The units in which an age is written, the largest first.
const AGE_UNITS = [
  { name: "d", seconds: 86400 },
  { name: "h", seconds: 3600 },
  { name: "min", seconds: 60 },
  { name: "s", seconds: 1 },
];

const TAB_STEP_BY_KEY = { ArrowLeft: -1, ArrowRight: 1 };

function idOf({ id }) {
  return id;
}

// Gives the ISO time of a trip or an alert. It is the trip's end, except for a straying alert, which has no end.
function recordTime({ end, time }) {
  return end ?? time;
}

// Sorts a copy of some trips or alerts, the latest first, and then by their tracks' names.
function latestFirst(records) {
  return [...records].sort((a, b) => {
    const byTime = Date.parse(recordTime(b)) - Date.parse(recordTime(a));
    return byTime || NAME_ORDER.compare(a.track, b.track);
  });
}

// Says where a mover's current trip began, and whether the mover is straying.
function moverStatusText({ source, straying }) {
  if (source === null) return "no trip under way";
  return straying ? `straying, from ${source}` : `from ${source}`;
}

// Writes an age in its largest unit, such as "5 min ago".
function ageText(seconds) {
  if (seconds < 2) return "just now";
  const unit = AGE_UNITS.find((candidate) => seconds >= candidate.seconds);
  return `${Math.floor(seconds / unit.seconds)} ${unit.name} ago`;
}

// Creates an element that shows an ISO time to the second. It is in UTC, as the trip records are.
function timeElement(iso) {
  const date = iso.slice(0, 10);
  const time = iso.slice(11, 19);
  const node = element("time", "aside", `${date} ${time} UTC`);
  node.dateTime = iso;
  node.title = iso;
  return node;
}

// Creates the list of alerts. Each alert that it shows must say whether it `isChosen`.
function createAlertList(parent, onChoose) {
  function makeRow(alert) {
    const name = element("strong", "", alert.track);
    const message = element("span", "detail", alert.message);
    const node = button("row", () => onChoose(alert), name, timeElement(recordTime(alert)), message);

    function update({ isChosen }) {
      node.ariaPressed = isChosen;
    }
    return { node, update };
  }
  return new RowList(parent, idOf, makeRow);
}

// Creates the list of the latest trips. A click on a trip chooses its class.
function createTripList(parent, colourOf, onChooseClass) {
  function makeRow(trip) {
    const colourSwatch = swatch("");
    const name = element("strong", "", colourSwatch, trip.track);
    const route = element("span", "detail", `${pairText(trip)}: ${trip.label}`);
    const node = button("row", () => onChooseClass(trip.class), name, timeElement(trip.end), route);

    function update() {
      colourSwatch.style.background = colourOf(trip.class);
    }
    return { node, update };
  }
  return new RowList(parent, idOf, makeRow);
}

// Creates the list of movers. Each mover that it shows must say whether it `isChosen`, and have its `likelyRoutes`.
function createMoverList(parent, onChoose) {
  function makeRow({ track }) {
    const status = element("span", "aside");
    const forecast = element("span", "detail likely");
    const node = button("row", () => onChoose(track), element("strong", "", track), status, forecast);

    function update(mover) {
      node.ariaPressed = mover.isChosen;
      node.classList.toggle("straying", mover.straying);
      setText(status, `${moverStatusText(mover)} · ${ageText(mover.idle)}`);

      const routes = mover.likelyRoutes.slice(0, MAX_LIKELY_ROUTES);
      setText(forecast, routes.map(likelyRouteText).join("\n"));
      forecast.hidden = !routes.length;
    }
    return { node, update };
  }
  return new RowList(parent, (mover) => mover.track, makeRow);
}

function likelyRouteText({ share, target, label }) {
  return `${Math.round(100 * share)}% to ${target}: ${label}`;
}

// Finds the movers whose names hold a text.
// The straying ones come first. Otherwise they go by name, so that rows stay where they are between updates.
function searchMovers(movers, text) {
  const query = text.trim().toLowerCase();
  const matches = movers.filter(({ track }) => track.toLowerCase().includes(query));
  return matches.sort((a, b) => trueFirst(a.straying, b.straying) || NAME_ORDER.compare(a.track, b.track));
}

// Creates the list of regions, which shows each one's state and process.
function createRegionList(parent) {
  function makeRow({ id }) {
    const state = element("span", "aside state");
    const process = element("span", "detail");
    const node = element("div", "row", element("strong", "", `Region ${id}`), state, process);

    function update({ up, host, pid, restarts }) {
      node.classList.toggle("down", !up);
      setText(state, up ? "up" : "down");
      const pidText = pid ? `pid ${pid}` : "";
      setText(process, joinWithDots([host, pidText, countText(restarts, "restart")]));
    }
    return { node, update };
  }
  return new RowList(parent, idOf, makeRow);
}

// Makes a row of tabs open their panels, on a click or on the left and right arrow keys.
function listenToTabs(tabs) {
  function openTab(chosenTab) {
    for (const tab of tabs) {
      const isChosen = tab === chosenTab;
      tab.ariaSelected = isChosen;
      tab.tabIndex = isChosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls")).hidden = !isChosen;
    }
    chosenTab.focus();
  }

  for (const [i, tab] of tabs.entries()) {
    tab.addEventListener("click", () => openTab(tab));
    tab.addEventListener("keydown", ({ key }) => {
      const step = TAB_STEP_BY_KEY[key];
      if (step) openTab(tabs.at((i + step) % tabs.length));
    });
  }
}
