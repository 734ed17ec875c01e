// The lists beside the live map: alerts, targets, trips and regions.

const MOST_ROWS = 50;
const BY_NAME = new Intl.Collator("en", { numeric: true });

const tripKey = ({ track, trip, start }) => `${trip ?? start} ${track}`; // a straying alert has no number
const whereFrom = ({ source, straying }) =>
  source === null ? "no trip under way" : `${straying ? "straying, " : ""}from ${source}`;

function ago(seconds) {
  if (seconds < 2) return "just now";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]].find(([least]) => seconds >= least);
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

// In UTC, as in the trip records.
function timeOf(iso) {
  return Object.assign(element("time", "aside", `${iso.slice(11, 19)} UTC`), { dateTime: iso, title: iso });
}

function alertList(parent, onChoose) {
  return new Rows(parent, tripKey, (alert) => {
    const time = timeOf(alert.end ?? alert.time);
    const parts = [element("strong", "", alert.track), time, element("span", "detail", alert.message)];
    return { node: button("row", () => onChoose(alert), ...parts) };
  });
}

function tripList(parent, colourOf, onChoose) {
  return new Rows(parent, tripKey, (trip) => {
    const name = element("strong", "", swatch(colourOf(trip.class)), trip.track);
    const route = element("span", "detail", `${trip.source} → ${trip.target}: ${trip.label}`);
    return { node: button("row", () => onChoose(trip.class), name, timeOf(trip.end), route) };
  });
}

function targetList(parent, onChoose) {
  return new Rows(parent, (target) => target.track, ({ track }) => {
    const state = element("span", "aside");
    const likely = element("span", "detail likely");
    const node = button("row", () => onChoose(track), element("strong", "", track), state, likely);
    const update = (target) => {
      node.ariaPressed = target.chosen;
      setText(state, `${whereFrom(target)} · ${ago(target.idle)}`);
      const routes = target.likely.slice(0, 3);
      setText(likely, routes.map((to) => `${Math.round(100 * to.share)}% to ${to.target}: ${to.label}`).join("\n"));
      likely.hidden = !routes.length;
    };
    return { node, update };
  });
}

// Those whose names hold the text. They are in order of name, so that rows keep their places.
function targetsMatching(targets, text) {
  const wanted = text.trim().toLowerCase();
  const matching = targets.filter(({ track }) => track.toLowerCase().includes(wanted));
  return matching.sort((a, b) => BY_NAME.compare(a.track, b.track));
}

function regionList(parent) {
  return new Rows(parent, (region) => region.id, ({ id }) => {
    const [state, process] = [element("span", "aside state"), element("span", "detail")];
    const node = element("div", "row", element("strong", "", `Region ${id}`), state, process);
    const update = ({ up, host, pid, restarts }) => {
      node.classList.toggle("down", !up);
      setText(state, up ? "up" : "down");
      setText(process, [host, pid && `pid ${pid}`, counted(restarts, "restart")].filter(Boolean).join(" · "));
    };
    return { node, update };
  });
}

function listenToTabs(tabs) {
  function open(chosen) {
    for (const tab of tabs) {
      Object.assign(tab, { ariaSelected: tab === chosen, tabIndex: tab === chosen ? 0 : -1 });
      document.getElementById(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
    chosen.focus();
  }

  tabs.forEach((tab, i) => {
    tab.addEventListener("click", () => open(tab));
    tab.addEventListener("keydown", ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (step) open(tabs.at((i + step) % tabs.length));
    });
  });
}
