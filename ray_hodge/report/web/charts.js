// The charts of one pair of places: how long its routes take, and how its trips divide among them.

const WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const OTHERS_COLOUR = "#c9ced6";

class PairCharts {
  #pairs = [];

  constructor(chooser, container, { colourOf, zone, onChoose }) {
    Object.assign(this, { chooser, container, colourOf, zone });
    chooser.addEventListener("change", () => onChoose(this.#pairs[chooser.selectedIndex]));
  }

  // Without a pair of its own to show, it keeps the one that it has.
  show(pairs, wanted) {
    const key = wanted?.key ?? this.#pairs[this.chooser.selectedIndex]?.key;
    if (pairs !== this.#pairs) this.chooser.replaceChildren(...pairs.map((pair) => element("option", "", pairText(pair))));
    this.#pairs = pairs;
    this.chooser.selectedIndex = Math.max(0, pairs.findIndex((pair) => pair.key === key));
    const pair = pairs[this.chooser.selectedIndex];
    this.container.replaceChildren(...(pair ? this.#chartsOf(pair) : []));
  }

  #chartsOf(pair) {
    const charted = pair.classes.filter((each) => pair.charted.includes(each.class));
    const routes = charted.length ? charted : pair.classes.slice(0, 8);
    const hasOthers = sum(routes.map((each) => each.count)) < pair.count;
    const keys = routes.map((each) => element("span", "", swatch(this.colourOf(each.class)), each.label));
    if (hasOthers && pair.charts.length) keys.push(element("span", "", swatch(OTHERS_COLOUR), "other classes"));
    const shares = pair.charts.map(({ title, bars }) => chart("chart", title, bars.map((bar) => this.#shareBar(bar, routes))));
    return [element("div", "legend", ...keys), ...this.#durationCharts(routes.filter((each) => each.durations)), ...shares];
  }

  #durationCharts(routes) {
    if (!routes.length) return [];
    const hours = routes.flatMap((each) => Object.keys(each.by_hour ?? {}).map(Number));
    const everyHour = Array.from({ length: 24 }, (_, hour) => hour).filter((hour) => hour >= Math.min(...hours) && hour <= Math.max(...hours));
    const days = routes.some((each) => each.by_weekday) ? WEEKDAYS : [];
    const groups = [
      ["Duration: the median, the middle half, and 10% to 90%", [["All trips", (each) => each.durations]]],
      [`Duration by hour of start, in ${this.zone}`, everyHour.map((hour) => [`${String(hour).padStart(2, "0")}:00`, (each) => each.by_hour?.[hour]])],
      [`Duration by weekday, in ${this.zone}`, days.map((day) => [day, (each) => each.by_weekday?.[day]])],
    ];
    const longest = Math.max(...groups.flatMap(([, slots]) => slots.flatMap(([, figuresOf]) => routes.map((each) => figuresOf(each)?.[5] ?? 0))));
    const rowsOf = (slots) => slots.flatMap(([name, figuresOf]) => this.#durationRows(name, routes, figuresOf, longest));
    return groups.filter(([, slots]) => slots.length).map(([title, slots]) => chart("durations", title, rowsOf(slots)));
  }

  #durationRows(name, routes, figuresOf, longest) {
    const known = routes.filter(figuresOf);
    if (!known.length) return [stack(name, element("span"), element("span", "figures", "under 5 trips of a route"))];
    return known.map((route, i) => {
      const [trips, p10, p25, median, p75, p90] = figuresOf(route);
      const mark = (className, from, to) => {
        const made = element("span", className);
        Object.assign(made.style, { left: percent(from / longest), width: percent((to - from) / longest) });
        return made;
      };
      const range = element("span", "range", mark("tenths", p10, p90), mark("quarters", p25, p75), mark("median", median, median));
      range.style.color = this.colourOf(route.class);
      const text = `${durationText(median)} (${durationText(p10)} to ${durationText(p90)}) · ${counted(trips, "trip")}`;
      return stack(i ? "" : name, range, element("span", "figures", text));
    });
  }

  #shareBar([name, total, ...counts], routes) {
    const colours = [...routes.map((each) => this.colourOf(each.class)), OTHERS_COLOUR];
    const parts = [...counts, total - sum(counts)].map((count, i) => ({ count, colour: colours[i] })).filter(({ count }) => count);
    const segments = parts.map(({ count, colour }) => {
      const segment = element("span");
      Object.assign(segment.style, { width: percent(count / total), background: colour });
      return segment;
    });
    const figures = parts.map(({ count, colour }) => element("span", "", swatch(colour), `${Math.round((100 * count) / total)}%`));
    const all = element("span", "", total ? "of " : "", element("span", "total", formatted(total)), total ? "" : " trips");
    return stack(name, element("span", "parts", ...segments), element("span", "figures", ...figures, all));
  }
}

const percent = (share) => `${100 * (share || 0)}%`;
const chart = (className, title, rows) => element("div", className, element("h3", "", title), ...rows);
const stack = (name, bar, figures) => element("div", "stack", element("span", "name", name), bar, figures);
