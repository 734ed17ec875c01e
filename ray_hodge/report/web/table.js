// The class table: pairs of places with a real choice first, then the busiest; and within each the largest class.
// What is not listed is counted in a last row, so the rows of a pair, and the pairs, add up.

const FIRST_CLASSES = 8; // of a pair, until more are asked for
const FIRST_PAIRS = 30;
const MORE = 100;

const pairKey = ({ source, target }) => JSON.stringify([source, target]);

class ClassTable {
  #classes = [];
  #chosen = {};
  #mostPairs = FIRST_PAIRS;
  #morePairs = button("more", () => {
    this.#mostPairs += MORE;
    this.#render();
  });
  #pairs;

  // `onChoose` gets the id of the class that was clicked, and `onChoosePair` the pair; or null, if that was chosen.
  constructor(container, { colourOf, onChoose, onChoosePair }) {
    Object.assign(this, { container, colourOf, onChoose, onChoosePair });
    this.#pairs = new Rows(element("div"), (pair) => pair.key, (pair) => this.#pairRow(pair));
    container.append(this.#pairs.parent, this.#morePairs);
    this.#render();
  }

  // `chosen` may have a `class`, the key of a `pair`, and the `totals` of all pairs, of which these may be only some.
  show(classes, chosen) {
    this.#classes = classes;
    this.#chosen = chosen;
    this.#render();
  }

  // Scrolls the table, and not the page, to what is chosen.
  reveal() {
    const row = this.container.querySelector("[aria-pressed=true]");
    const frame = this.container.getBoundingClientRect();
    const own = row?.getBoundingClientRect();
    if (!own || (own.top >= frame.top && own.bottom + 100 <= frame.bottom)) return;
    this.container.scrollTop += own.top - frame.top - (row.matches(".class") ? 40 : 0);
  }

  #render() {
    const pairs = pairsOf(this.#classes);
    const { class: id, pair: key, totals } = this.#chosen;
    const isChosen = (pair) => pair.key === key || pair.classes.some((each) => each.class === id);
    const shown = pairs.filter((pair, i) => i < this.#mostPairs || isChosen(pair));
    this.#pairs.show(shown);
    const morePairs = (totals?.pairs ?? pairs.length) - shown.length;
    const moreTrips = (totals?.trips ?? sum(pairs.map((pair) => pair.count))) - sum(shown.map((pair) => pair.count));
    this.#morePairs.hidden = !morePairs;
    this.#morePairs.disabled = shown.length === pairs.length;
    setText(this.#morePairs, `${counted(moreTrips, "trip")} between ${counted(morePairs, "more pair")}`);
  }

  #pairRow(pair) {
    let extra = 0;
    const total = element("span", "total");
    const rows = new Rows(element("div"), (each) => each.class, (each) => this.#classRow(each));
    const more = button("more", () => {
      extra += MORE;
      this.#render();
    });
    const isChosen = () => pair.key === this.#chosen.pair && !this.#chosen.class;
    const parts = [element("span", "gates", `${pair.source} → ${pair.target}`), total];
    const choose = () => this.onChoosePair(isChosen() ? null : pair);
    const heading = this.onChoosePair ? button("", choose, ...parts) : element("div", "", ...parts);

    const update = ({ classes, count, classCount, mains }) => {
      const first = mains && classes.length > FIRST_CLASSES ? Math.min(mains, MORE) : FIRST_CLASSES;
      const shown = classes.filter((each, i) => i < first + extra || each.class === this.#chosen.class);
      if (this.onChoosePair) heading.ariaPressed = isChosen();
      setText(total, counted(count, "trip"));
      rows.show(shown.map((each) => ({ ...each, share: each.count / count })));
      more.hidden = shown.length === classCount;
      more.disabled = shown.length === classes.length;
      const kind = classes[shown.length]?.rare ? "rare" : "more";
      const trips = counted(count - sum(shown.map((each) => each.count)), "trip");
      setText(more, `${trips} in ${counted(classCount - shown.length, `${kind} class`, `${kind} classes`)}`);
    };
    return { node: element("section", "pair", element("h3", "", heading), rows.parent, more), update };
  }

  #classRow({ class: id }) {
    const names = ["swatch", "label", "count", "share", "bar", "figures", "doubts", "off-route"];
    const [colour, label, count, share, bar, figures, doubts, offRoute] = names.map((name) => element("span", name));
    const notes = element("span", "notes", element("code", "", id), figures, offRoute, doubts);
    const choose = () => this.onChoose(id === this.#chosen.class ? null : id);
    const node = button("class", choose, colour, label, count, share, notes, element("span", "gauge", bar));
    const update = (each) => {
      node.ariaPressed = id === this.#chosen.class;
      colour.style.background = bar.style.background = this.colourOf(id);
      setText(label, each.label ?? "");
      setText(count, formatted(each.count));
      setText(share, `${(100 * each.share).toFixed(1)}%`);
      setText(figures, each.figures ?? "");
      setText(doubts, each.uncertain ? `${formatted(each.uncertain)} uncertain` : "");
      setText(offRoute, each.off_route ? `${formatted(each.off_route)} off route` : "");
      bar.style.width = `${100 * each.share}%`;
    };
    return { node, update };
  }
}

// Only a report knows which classes are rare. It may leave some out, so it also gives each pair's own totals.
function pairsOf(classes) {
  const byKey = new Map();
  for (const each of [...classes].sort((a, b) => b.count - a.count || (a.class < b.class ? -1 : 1))) {
    const key = pairKey(each);
    if (!byKey.has(key)) byKey.set(key, []);
    byKey.get(key).push(each);
  }
  const pairs = [...byKey].map(([key, own]) => ({
    key,
    source: own[0].source,
    target: own[0].target,
    classes: own,
    count: own[0].pair_count ?? sum(own.map((each) => each.count)),
    classCount: own[0].pair_classes ?? own.length,
    mains: own.filter((each) => each.rare === false).length,
  }));
  return pairs.sort((a, b) => (b.mains > 1) - (a.mains > 1) || b.count - a.count || (a.key < b.key ? -1 : 1));
}
