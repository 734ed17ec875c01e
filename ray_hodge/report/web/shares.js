// The charts from shares.py: for one pair of gates, a bar for each period or value, parted by class.

class ShareCharts {
  #pairs = [];

  constructor(chooser, container, { colourOf, labelOf }) {
    Object.assign(this, { chooser, container, colourOf, labelOf });
    chooser.addEventListener("change", () => this.#draw());
  }

  // The same pair stays chosen if it is still there.
  show(pairs) {
    const before = this.#pairs[this.chooser.selectedIndex];
    this.#pairs = pairs;
    this.chooser.replaceChildren(...pairs.map(({ source, target }) => element("option", "", `${source} → ${target}`)));
    this.choose(before);
  }

  choose(wanted) {
    const at = this.#pairs.findIndex(({ source, target }) => source === wanted?.source && target === wanted?.target);
    if (at >= 0) this.chooser.selectedIndex = at;
    this.#draw();
  }

  #draw() {
    const { classes, charts } = this.#pairs[this.chooser.selectedIndex] ?? { charts: [] };
    const chart = ({ title, bars }) => element("div", "chart", element("h3", "", title), ...bars.map((bar) => this.#bar(bar, classes)));
    const key = (id) => element("span", "", swatch(this.colourOf(id)), this.labelOf(id));
    const legend = charts.length ? [element("div", "legend", ...classes.slice(0, 8).map(key))] : [];
    this.container.replaceChildren(...legend, ...charts.map(chart));
  }

  #bar({ name, total, counts }, classes) {
    const parts = counts.map((count, i) => {
      const part = element("span");
      Object.assign(part.style, { width: `${(100 * count) / total}%`, background: this.colourOf(classes[i]) });
      part.title = `${this.labelOf(classes[i])}: ${formatted(count)} of ${formatted(total)}`;
      return part;
    });
    return element("div", "stack", element("span", "name", name), element("span", "parts", ...parts), element("span", "total", formatted(total)));
  }
}
