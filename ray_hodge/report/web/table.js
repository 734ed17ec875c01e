// The class table of both pages, which lists each pair of places with its classes under it.
//
// Pairs with more than one main route come first, and otherwise the busiest do. A pair's largest class comes first.
// Whatever is not listed is counted in a last row, so the rows of a pair add up, and so do the pairs.
//
// The record of a class is called a route in the code, as `class` is a reserved word. Its field `class` is its id.

// How many rows are listed at first, and how many each click on a last row adds.
const INITIAL_CLASSES_PER_PAIR = 8;
const INITIAL_PAIRS = 30;
const TABLE_ROWS_PER_CLICK = 100;

const PAIR_HEADING_PIXELS = 40; // a pair's heading sticks to the top, where it would hide a class
const ROOM_BELOW_CHOSEN_PIXELS = 100;

// Gives the text that identifies a pair of places.
function pairKey({ source, target }) {
  return JSON.stringify([source, target]);
}

// A table of classes, grouped by their pairs of places, in which the user can choose a class or a pair.
class ClassTable {
  #routes = [];
  #chosen = {};
  #totals = null;
  #maxPairs = INITIAL_PAIRS;
  #pairRows;
  #morePairsButton;

  // `onChoose` is called with the id of a clicked class, and `onChoosePair` with a clicked pair. Each gets null instead
  // if that was chosen already. Without `onChoosePair`, pairs cannot be clicked.
  constructor(container, { colourOf, onChoose, onChoosePair }) {
    this.container = container;
    this.colourOf = colourOf;
    this.onChoose = onChoose;
    this.onChoosePair = onChoosePair;

    const keyOf = (pair) => pair.key;
    this.#pairRows = new RowList(element("div"), keyOf, (pair) => this.#makePairRow(pair));
    this.#morePairsButton = button("more", () => {
      this.#maxPairs += TABLE_ROWS_PER_CLICK;
      this.#render();
    });
    container.append(this.#pairRows.parent, this.#morePairsButton);
    this.#render();
  }

  // Lists some classes. `chosen` may have a `classId` and a `pairKey`.
  // If the classes are only some of all, `totals` has the numbers of all `pairs` and `trips`.
  show(routes, chosen, totals = null) {
    this.#routes = routes;
    this.#chosen = chosen;
    this.#totals = totals;
    this.#render();
  }

  // Scrolls the table, and not the page, to the chosen row.
  scrollToChosen() {
    const row = this.container.querySelector("[aria-pressed=true]");
    if (!row) return;

    const tableRect = this.container.getBoundingClientRect();
    const rowRect = row.getBoundingClientRect();
    const isInView = rowRect.top >= tableRect.top && rowRect.bottom + ROOM_BELOW_CHOSEN_PIXELS <= tableRect.bottom;
    if (isInView) return;

    const roomAbove = row.matches(".class") ? PAIR_HEADING_PIXELS : 0;
    this.container.scrollTop += rowRect.top - tableRect.top - roomAbove;
  }

  #render() {
    const pairs = groupIntoPairs(this.#routes);
    const listed = pairs.filter((pair, rank) => rank < this.#maxPairs || this.#holdsChoice(pair));
    this.#pairRows.show(listed);

    const pairCount = this.#totals?.pairs ?? pairs.length;
    const tripCount = this.#totals?.trips ?? totalCount(pairs);
    const otherPairs = pairCount - listed.length;
    const otherTrips = tripCount - totalCount(listed);
    const more = this.#morePairsButton;
    more.hidden = !otherPairs;
    more.disabled = listed.length === pairs.length;
    setText(more, `${countText(otherTrips, "trip")} between ${countText(otherPairs, "more pair")}`);
  }

  // Tells whether a pair is chosen, or has the chosen class.
  #holdsChoice(pair) {
    return pair.key === this.#chosen.pairKey || pair.classes.some((route) => this.#isClassChosen(route.class));
  }

  #isPairChosen(pair) {
    return pair.key === this.#chosen.pairKey && !this.#chosen.classId;
  }

  #isClassChosen(classId) {
    return classId === this.#chosen.classId;
  }

  #makePairRow(firstState) {
    const total = element("span", "total");
    const heading = this.#makePairHeading(firstState, total);
    const keyOf = (route) => route.class;
    const classRows = new RowList(element("div"), keyOf, (route) => this.#makeClassRow(route.class));

    let extraRows = 0;
    const more = button("more", () => {
      extraRows += TABLE_ROWS_PER_CLICK;
      this.#render();
    });

    const update = (pair) => {
      const maxRows = initialClassCount(pair) + extraRows;
      const listed = pair.classes.filter((route, rank) => rank < maxRows || this.#isClassChosen(route.class));
      if (this.onChoosePair) heading.ariaPressed = this.#isPairChosen(pair);
      setText(total, countText(pair.count, "trip"));
      classRows.show(listed.map((route) => ({ ...route, share: route.count / pair.count })));
      showUnlistedClasses(more, pair, listed);
    };
    const node = element("section", "pair", element("h3", "", heading), classRows.parent, more);
    return { node, update };
  }

  #makePairHeading(pair, total) {
    const name = element("span", "gates", pairText(pair));
    if (!this.onChoosePair) return element("div", "", name, total);

    const toggle = () => this.onChoosePair(this.#isPairChosen(pair) ? null : pair);
    return button("", toggle, name, total);
  }

  #makeClassRow(classId) {
    const colourSwatch = element("span", "swatch");
    const label = element("span", "label");
    const count = element("span", "count");
    const share = element("span", "share");
    const figures = element("span", "figures");
    const offRoute = element("span", "off-route");
    const uncertain = element("span", "doubts");
    const notes = element("span", "notes", element("code", "", classId), figures, offRoute, uncertain);
    const bar = element("span", "bar");
    const gauge = element("span", "gauge", bar);

    const toggle = () => this.onChoose(this.#isClassChosen(classId) ? null : classId);
    const node = button("class", toggle, colourSwatch, label, count, share, notes, gauge);

    const update = (route) => {
      const colour = this.colourOf(classId);
      node.ariaPressed = this.#isClassChosen(classId);
      colourSwatch.style.background = colour;
      bar.style.background = colour;
      bar.style.width = `${100 * route.share}%`;

      setText(label, route.label ?? "");
      setText(count, formatNumber(route.count));
      setText(share, `${(100 * route.share).toFixed(1)}%`);
      setText(figures, route.figures ?? "");
      setText(uncertain, route.uncertain ? `${formatNumber(route.uncertain)} uncertain` : "");
      setText(offRoute, route.off_route ? `${formatNumber(route.off_route)} off route` : "");
    };
    return { node, update };
  }
}

// Decides how many of a pair's classes are listed at first. If it has many, they are its main routes, where known.
function initialClassCount({ classes, mainRouteCount }) {
  const hasManyClasses = classes.length > INITIAL_CLASSES_PER_PAIR;
  if (hasManyClasses && mainRouteCount) return Math.min(mainRouteCount, TABLE_ROWS_PER_CLICK);
  return INITIAL_CLASSES_PER_PAIR;
}

// Updates a pair's last row, a button that counts the classes that are not listed and their trips.
function showUnlistedClasses(moreButton, pair, listed) {
  moreButton.hidden = listed.length === pair.classCount;
  moreButton.disabled = listed.length === pair.classes.length;

  const nextRoute = pair.classes[listed.length];
  const adjective = nextRoute?.rare ? "rare" : "more";
  const trips = countText(pair.count - totalCount(listed), "trip");
  const classes = countText(pair.classCount - listed.length, `${adjective} class`, `${adjective} classes`);
  setText(moreButton, `${trips} in ${classes}`);
}

// Groups classes by their pairs of places, with both the pairs and their classes in the table's order.
function groupIntoPairs(routes) {
  const routesByPair = new Map();
  for (const route of [...routes].sort(compareRoutes)) {
    const key = pairKey(route);
    if (!routesByPair.has(key)) routesByPair.set(key, []);
    routesByPair.get(key).push(route);
  }
  const pairs = [...routesByPair].map(([key, pairRoutes]) => summarisePair(key, pairRoutes));
  return pairs.sort(comparePairs);
}

// Builds the table's record of a pair from its classes.
// Only a report knows which classes are rare. It may leave some out, so its classes also carry their pair's totals.
function summarisePair(key, routes) {
  const [first] = routes;
  return {
    key,
    source: first.source,
    target: first.target,
    classes: routes,
    count: first.pair_count ?? totalCount(routes),
    classCount: first.pair_classes ?? routes.length,
    mainRouteCount: routes.filter((route) => route.rare === false).length,
  };
}

function compareRoutes(a, b) {
  if (a.count !== b.count) return b.count - a.count;
  return a.class < b.class ? -1 : 1;
}

function comparePairs(a, b) {
  const byChoiceOfRoutes = trueFirst(a.mainRouteCount > 1, b.mainRouteCount > 1);
  if (byChoiceOfRoutes) return byChoiceOfRoutes;
  if (a.count !== b.count) return b.count - a.count;
  return a.key < b.key ? -1 : 1;
}
