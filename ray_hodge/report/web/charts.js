// The report's charts of one pair of places: how long its routes take, and how its trips divide among them.
//
// A chart is a title over some rows. Each row has a name, a bar and some figures.

const WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const OTHER_CLASSES_COLOUR = "#c9ced6";
const MAX_CHARTED_CLASSES = 8;

// The card with the charts of one pair, and the drop-down list that chooses the pair.
class PairCharts {
  #pairs = []; // in the order of the drop-down list

  constructor(dropDown, container, { colourOf, timeZone, onChoose }) {
    this.dropDown = dropDown;
    this.container = container;
    this.colourOf = colourOf;
    this.timeZone = timeZone;
    dropDown.addEventListener("change", () => onChoose(this.#pairs[dropDown.selectedIndex]));
  }

  // Offers some pairs, and charts the wanted one. If none is wanted, it stays with the pair that it was showing.
  show(pairs, wantedPair) {
    const { dropDown } = this;
    const key = wantedPair?.key ?? this.#pairs[dropDown.selectedIndex]?.key;
    if (pairs !== this.#pairs) {
      const options = pairs.map((pair) => element("option", "", pairText(pair)));
      dropDown.replaceChildren(...options);
    }
    this.#pairs = pairs;

    const index = pairs.findIndex((pair) => pair.key === key);
    dropDown.selectedIndex = Math.max(0, index);
    const shownPair = pairs[dropDown.selectedIndex];
    const charts = shownPair ? this.#makeCharts(shownPair) : [];
    this.container.replaceChildren(...charts);
  }

  #makeCharts(pair) {
    const charted = pair.classes.filter((route) => pair.charted.includes(route.class));
    const routes = charted.length ? charted : pair.classes.slice(0, MAX_CHARTED_CLASSES);
    const timedRoutes = routes.filter((route) => route.durations);

    const shareCharts = pair.charts.map(({ title, bars }) => {
      const rows = bars.map((bar) => this.#makeShareRow(bar, routes));
      return chartElement("chart", title, rows);
    });
    return [this.#makeLegend(pair, routes), ...this.#makeDurationCharts(timedRoutes), ...shareCharts];
  }

  #makeLegend(pair, routes) {
    const entries = routes.map((route) => colouredText(this.colourOf(route.class), route.label));
    const hasOtherClasses = totalCount(routes) < pair.count;
    if (hasOtherClasses && pair.charts.length) entries.push(colouredText(OTHER_CLASSES_COLOUR, "other classes"));
    return element("div", "legend", ...entries);
  }

  // Charts the durations of all trips, by hour and by weekday, on one scale. A chart with no data is left out.
  #makeDurationCharts(routes) {
    if (!routes.length) return [];

    const charts = [
      { title: "Duration: the median, the middle half, and 10% to 90%", groups: [ALL_TRIPS_GROUP] },
      { title: `Duration by hour of start, in ${this.timeZone}`, groups: hourGroups(routes) },
      { title: `Duration by weekday, in ${this.timeZone}`, groups: weekdayGroups(routes) },
    ];
    const allGroups = charts.flatMap(({ groups }) => groups);
    const maxSeconds = longestDuration(allGroups, routes);

    const chartsWithData = charts.filter(({ groups }) => groups.length);
    return chartsWithData.map(({ title, groups }) => {
      const rows = groups.flatMap((group) => this.#makeDurationRows(group, routes, maxSeconds));
      return chartElement("durations", title, rows);
    });
  }

  // Makes a row for each route that has durations in a group of trips. Only the first row has the group's name.
  #makeDurationRows(group, routes, maxSeconds) {
    const routesWithData = routes.filter(group.durationsOf);
    if (!routesWithData.length) {
      return [chartRow(group.name, element("span"), element("span", "figures", "under 5 trips of a route"))];
    }

    return routesWithData.map((route, i) => {
      const durations = unpackDurations(group.durationsOf(route));
      const bar = boxPlot(durations, maxSeconds, this.colourOf(route.class));
      const name = i === 0 ? group.name : "";
      return chartRow(name, bar, element("span", "figures", durationsText(durations)));
    });
  }

  // Makes a row whose bar divides some trips among the routes. `routeCounts` are in the order of `routes`.
  #makeShareRow([name, total, ...routeCounts], routes) {
    const colours = [...routes.map((route) => this.colourOf(route.class)), OTHER_CLASSES_COLOUR];
    const counts = [...routeCounts, total - sum(routeCounts)];

    const bar = element("span", "parts");
    const figures = element("span", "figures");
    for (const [i, count] of counts.entries()) {
      if (!count) continue;
      const segment = element("span");
      segment.style.width = cssPercent(count / total);
      segment.style.background = colours[i];
      bar.append(segment);
      figures.append(colouredText(colours[i], `${Math.round((100 * count) / total)}%`));
    }

    const totalNode = element("span", "total", formatNumber(total));
    const totalWords = total ? ["of ", totalNode] : [totalNode, " trips"];
    figures.append(element("span", "", ...totalWords));
    return chartRow(name, bar, figures);
  }
}

// A duration chart has groups of trips, such as those that started in one hour. A group has a `name`, and
// `durationsOf(route)`, which gives the route's row of durations in that group, or undefined if it has too few trips.
const ALL_TRIPS_GROUP = { name: "All trips", durationsOf: (route) => route.durations };

// Lists a group of trips for each hour, from the first to the last hour for which any route has durations.
function hourGroups(routes) {
  const hours = routes.flatMap((route) => Object.keys(route.by_hour ?? {}).map(Number));
  const firstHour = Math.min(...hours);
  const lastHour = Math.max(...hours);

  const groups = [];
  for (let hour = firstHour; hour <= lastHour; hour++) {
    groups.push({ name: `${twoDigits(hour)}:00`, durationsOf: (route) => route.by_hour?.[hour] });
  }
  return groups;
}

// Lists a group of trips for each weekday, or none if no route has durations by weekday.
function weekdayGroups(routes) {
  if (!routes.some((route) => route.by_weekday)) return [];
  return WEEKDAYS.map((day) => ({ name: day, durationsOf: (route) => route.by_weekday?.[day] }));
}

// Finds the largest 90th percentile of any route's durations in any group of trips.
function longestDuration(groups, routes) {
  const rows = groups.flatMap((group) => routes.map(group.durationsOf));
  const seconds = rows.map((row) => (row ? unpackDurations(row).p90 : 0));
  return Math.max(...seconds);
}

// Draws percentiles of duration as a thin line from 10% to 90%, a box over the middle half, and a tick at the median.
function boxPlot({ p10, p25, median, p75, p90 }, maxSeconds, colour) {
  function interval(className, from, to) {
    const node = element("span", className);
    node.style.left = cssPercent(from / maxSeconds);
    node.style.width = cssPercent((to - from) / maxSeconds);
    return node;
  }

  const whiskers = interval("tenths", p10, p90);
  const box = interval("quarters", p25, p75);
  const tick = interval("median", median, median);
  const plot = element("span", "range", whiskers, box, tick);
  plot.style.color = colour;
  return plot;
}

function durationsText({ tripCount, p10, median, p90 }) {
  const range = `${durationText(p10)} to ${durationText(p90)}`;
  return `${durationText(median)} (${range}) · ${countText(tripCount, "trip")}`;
}

// Writes a share as a CSS percentage. The NaN that comes of 0 / 0 is written as 0%.
function cssPercent(share) {
  return `${100 * (share || 0)}%`;
}

// Creates a text with a swatch of colour before it.
function colouredText(colour, text) {
  return element("span", "", swatch(colour), text);
}

function chartElement(className, title, rows) {
  return element("div", className, element("h3", "", title), ...rows);
}

function chartRow(name, bar, figures) {
  return element("div", "stack", element("span", "name", name), bar, figures);
}
