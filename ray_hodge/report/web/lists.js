// The lists beside the live map: alerts, targets, trips and regions.

const MOST_ROWS = 50;
const BY_NAME = new Intl.Collator("en", { numeric: true });

const idOf = ({ id }) => id;
const whenOf = ({ end, time }) => end ?? time; // a straying alert has no end
const latestFirst = (records) =>
  [...records].sort((a, b) => Date.parse(whenOf(b)) - Date.parse(whenOf(a)) || BY_NAME.compare(a.track, b.track));
const whereFrom = ({ source, straying }) =>
  source === null ? "no trip under way" : `${straying ? "straying, " : ""}from ${source}`;

function ago(seconds) {
  if (seconds < 2) return "just now";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]].find(([least]) => seconds >= least);
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

// In UTC, as in the trip records.
function timeOf(iso) {
  return Object.assign(element("time", "aside", `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`), { dateTime: iso, title: iso });
}

function alertList(parent, onChoose) {
  return new Rows(parent, idOf, (alert) => {
    const time = timeOf(whenOf(alert));
    const parts = [element("strong", "", alert.track), time, element("span", "detail", alert.message)];
    const node = button("row", () => onChoose(alert), ...parts);
    return { node, update: ({ chosen }) => (node.ariaPressed = chosen) };
  });
}

function tripList(parent, colourOf, onChoose) {
  return new Rows(parent, idOf, (trip) => {
    const colour = swatch("");
    const name = element("strong", "", colour, trip.track);
    const route = element("span", "detail", `${trip.source} → ${trip.target}: ${trip.label}`);
    const node = button("row", () => onChoose(trip.class), name, timeOf(trip.end), route);
    return { node, update: () => (colour.style.background = colourOf(trip.class)) };
  });
}

function targetList(parent, onChoose) {
  return new Rows(parent, (target) => target.track, ({ track }) => {
    const state = element("span", "aside");
    const likely = element("span", "detail likely");
    const node = button("row", () => onChoose(track), element("strong", "", track), state, likely);
    const update = (target) => {
      node.ariaPressed = target.chosen;
      node.classList.toggle("straying", target.straying);
      setText(state, `${whereFrom(target)} · ${ago(target.idle)}`);
      const routes = target.likely.slice(0, 3);
      setText(likely, routes.map((to) => `${Math.round(100 * to.share)}% to ${to.target}: ${to.label}`).join("\n"));
      likely.hidden = !routes.length;
    };
    return { node, update };
  });
}

// Those whose names hold the text. The straying come first, and otherwise they are by name, so that rows keep their places.
function targetsMatching(targets, text) {
  const wanted = text.trim().toLowerCase();
  const matching = targets.filter(({ track }) => track.toLowerCase().includes(wanted));
  return matching.sort((a, b) => b.straying - a.straying || BY_NAME.compare(a.track, b.track));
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
