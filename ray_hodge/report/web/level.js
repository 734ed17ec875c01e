// One level of detail, unpacked from what contents.py wrote: its pairs, classes, trips and tracks, linked to each other.

const FAINT_COLOUR = "#b4bcc8";
const RARE_COLOUR = "#8b93a1";

function unpacked(stretches, unit, xScale) {
  const line = [];
  for (const [floor, ...steps] of stretches) {
    let x = 0;
    let y = 0;
    for (let i = 0; i < steps.length; i += 2) {
      x += steps[i];
      y += steps[i + 1];
      line.push([(x * unit) / xScale, y * unit, floor]);
    }
  }
  return line;
}

class Level {
  // `lines` are those of the page's trips, which all levels share.
  constructor(data, number, lines) {
    const { pool } = data;
    const own = data.levels[number];
    Object.assign(this, own);
    this.pairs = own.pairs.map((at) => linkedPair(pool[at]));
    this.pairsByKey = new Map(this.pairs.map((pair) => [pair.key, pair]));
    this.classes = this.pairs.flatMap((pair) => pair.classes);
    this.classesById = new Map(this.classes.map((each) => [each.class, each]));

    const [counts, unusualCounts, lengths, reasons] = own.tracks.map((at) => pool[at]);
    this.tracks = data.tracks.map((name, key) => {
      const noTrip = pool[reasons[key]];
      return { key, name, count: counts[key], unusual: unusualCounts[key], length: lengths[key], noTrip, trips: [] };
    });

    // By their numbers in the page. A round trip of a higher level may be none here.
    this.tripsByKey = data.trips.map(([track, start, duration, length, carried], key) => {
      const id = pool[pool[own.trip_classes][key]];
      const figures = { start, duration, length, carried: pool[carried], line: lines[key] };
      const number = pool[own.trip_numbers][key];
      return id && { key, class: id, route: this.classesById.get(id), track: this.tracks[track], number, ...figures };
    });
    this.trips = this.tripsByKey.filter(Boolean);
    for (const trip of this.trips) trip.track.trips.push(trip);
    for (const [key, score, reason] of own.unusual) Object.assign(this.tripsByKey[key], { score, reason: pool[reason] });
    for (const [key, names] of own.uncertain) this.tripsByKey[key].doubts = pool[names];
  }

  // The class here that has most of the trips of a class of another level.
  counterpartOf(route, other) {
    if (this.classesById.has(route.class)) return this.classesById.get(route.class);
    const votes = new Map();
    for (const trip of other.trips) {
      const own = trip.route === route && this.tripsByKey[trip.key]?.route;
      if (own) votes.set(own, (votes.get(own) ?? 0) + 1);
    }
    return [...votes].sort((a, b) => b[1] - a[1])[0]?.[0];
  }
}

function linkedPair(written) {
  const pair = { ...written, key: pairKey(written) };
  const { source, target } = pair;
  const shared = { pair, source, target, pair_count: pair.count, pair_classes: pair.class_count };
  pair.classes = written.classes.map((each) => ({ rare: false, ...each, ...shared, figures: figuresOf(each) }));
  return pair;
}

function figuresOf({ durations, length, quickest, change }) {
  const duration = durations ? `${durationText(durations[3])}${quickest ? " (quickest)" : ""}, ` : "";
  return `median ${duration}${lengthText(length)}${change ? ` · ${change}` : ""}`;
}

// Gives each class of every level a colour, so that those of one pair differ, and a step of detail changes none.
// A class that only appears at another level takes over the colour of the one that it came from, if that has gone.
function coloursOf(levels, first) {
  const slots = new Map(levels[first].headlines.map((id, slot) => [id, slot]));
  const outwards = [...levels.keys()].sort((a, b) => Math.abs(a - first) - Math.abs(b - first));
  for (const number of outwards) {
    const level = levels[number];
    const previous = number === first ? null : levels[number + Math.sign(first - number)];
    for (const pair of level.pairs) {
      const taken = new Set(pair.classes.map((each) => slots.get(each.class)));
      const start = pair.classes.map((each) => slots.get(each.class)).find((slot) => slot !== undefined) ?? 0;
      const earlier = previous?.pairsByKey.get(pair.key)?.classes ?? [];
      for (const each of pair.classes.filter(({ class: id }) => !slots.has(id))) {
        const origin = previous?.tripsByKey[each.central]?.route ?? earlier[0];
        const inherited = slots.get(origin?.class);
        const slot = inherited !== undefined && !taken.has(inherited) ? inherited : freeSlot(start, taken);
        slots.set(each.class, slot);
        taken.add(slot);
      }
    }
  }
  return (id) => CLASS_COLOURS[slots.get(id)] ?? RARE_COLOUR;
}
