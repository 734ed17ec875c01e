// The class table: pairs of gates with a real choice first, then the busiest; and within each the largest class.

const FIRST_CLASSES = 8; // of a pair, until more are asked for
const FIRST_PAIRS = 30;
const MORE = 100;

class ClassTable {
  #classes = [];
  #chosen = null;
  #mostPairs = FIRST_PAIRS;
  #morePairs = button("more", () => {
    this.#mostPairs += MORE;
    this.#render();
  });
  #pairs;

  // `onChoose` gets the id of the class that was clicked, or null if that was the chosen one.
  constructor(container, { colourOf, onChoose }) {
    Object.assign(this, { colourOf, onChoose });
    this.#pairs = new Rows(element("div"), (pair) => pair.key, (pair) => this.#pairRow(pair));
    container.append(this.#pairs.parent, this.#morePairs);
    this.#render();
  }

  show(classes, chosen) {
    [this.#classes, this.#chosen] = [classes, chosen];
    this.#render();
  }

  #render() {
    const pairs = pairsOf(this.#classes);
    const hasChosen = (pair) => pair.classes.some((each) => each.class === this.#chosen);
    const shown = pairs.filter((pair, i) => i < this.#mostPairs || hasChosen(pair));
    this.#pairs.show(shown);
    this.#morePairs.hidden = shown.length === pairs.length;
    setText(this.#morePairs, `${counted(pairs.length - shown.length, "more pair")} of gates`);
  }

  #pairRow({ source, target }) {
    let extra = 0;
    const total = element("span", "total");
    const rows = new Rows(element("div"), (each) => each.class, (each) => this.#classRow(each));
    const more = button("more", () => {
      extra += MORE;
      this.#render();
    });
    const heading = element("h3", "", element("span", "gates", `${source} → ${target}`), total);
    const update = ({ classes, count, mains }) => {
      const first = mains && classes.length > FIRST_CLASSES ? Math.min(mains, MORE) : FIRST_CLASSES;
      const shown = classes.filter((each, i) => i < first + extra || each.class === this.#chosen);
      setText(total, counted(count, "trip"));
      rows.show(shown.map((each) => ({ ...each, share: each.count / count })));
      more.hidden = shown.length === classes.length;
      const kind = classes[shown.length]?.rare ? "rare" : "more";
      setText(more, counted(classes.length - shown.length, `${kind} class`, `${kind} classes`));
    };
    return { node: element("section", "pair", heading, rows.parent, more), update };
  }

  #classRow({ class: id, label, figures }) {
    const [count, share, bar, doubts, offRoute] = ["count", "share", "bar", "doubts", "off-route"].map((name) =>
      element("span", name),
    );
    const notes = element("span", "notes", element("code", "", id), element("span", "", ...(figures ? [figures] : [])), offRoute, doubts);
    const cells = [element("span", "label", label), count, share, notes, element("span", "gauge", bar)];
    const choose = () => this.onChoose(id === this.#chosen ? null : id);
    const node = button("class", choose, swatch(this.colourOf(id)), ...cells);
    bar.style.background = this.colourOf(id);
    const update = (each) => {
      node.ariaPressed = id === this.#chosen;
      setText(count, formatted(each.count));
      setText(share, `${(100 * each.share).toFixed(1)}%`);
      setText(doubts, each.uncertain ? `${formatted(each.uncertain)} uncertain` : "");
      setText(offRoute, each.off_route ? `${formatted(each.off_route)} off route` : "");
      bar.style.width = `${100 * each.share}%`;
    };
    return { node, update };
  }
}

function pairsOf(classes) {
  const pairs = new Map();
  for (const each of [...classes].sort((a, b) => b.count - a.count || (a.class < b.class ? -1 : 1))) {
    const key = JSON.stringify([each.source, each.target]);
    if (!pairs.has(key)) pairs.set(key, { key, source: each.source, target: each.target, count: 0, mains: 0, classes: [] });
    pairs.get(key).classes.push(each);
    pairs.get(key).mains += each.rare === false; // only a report knows
    pairs.get(key).count = each.pair_count ?? pairs.get(key).count + each.count; // a report may leave classes out
  }
  return [...pairs.values()].sort((a, b) => (b.mains > 1) - (a.mains > 1) || b.count - a.count || (a.key < b.key ? -1 : 1));
}
