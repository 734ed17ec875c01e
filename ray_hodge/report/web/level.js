// Unpacks the report's data, as contents.py wrote it, into levels of detail, and gives each class its colour.
//
// A level of detail is one choice of landmarks, and so one way of grouping the trips into classes. All levels share the
// page's trips and tracks, whose indexes are their keys. Long or repeated values are stored once, in `data.pool`, and
// are given by their indexes in it.

const FAINT_COLOUR = "#b4bcc8"; // for trips that are not coloured by class
const RARE_COLOUR = "#8b93a1"; // for a class that got no colour of the palette

// Unpacks a line from packing.py into a list of [x, y, floor].
// Each stretch is a floor, a first point, and the steps to its other points, all in whole multiples of `unit`.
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

// One level of detail of a report: its pairs, classes, trips and tracks, linked to each other.
class Level {
  // `lines` are the unpacked lines of the page's trips.
  constructor(data, levelNumber, lines) {
    const packed = data.levels[levelNumber];
    this.name = packed.name;
    this.totals = packed.totals; // these count everything, and not only what the page lists
    this.advice = packed.advice;
    this.landmarks = packed.landmarks; // their names; null if the report has no levels to choose from
    this.deciding = packed.deciding; // the names of the landmarks that tell routes apart
    this.headlines = packed.headlines; // the ids of the classes that the map shows at first
    this.changed = packed.changed; // the ids of the classes whose share changed between periods
    this.sides = packed.sides; // rows of [landmark's name, number of trips, the sides that they took]
    this.noTripReasons = packed.no_trip; // rows of [reason, number of tracks, some of their names]

    this.pairs = packed.pairs.map((index) => unpackPair(data.pool[index]));
    this.pairsByKey = new Map(this.pairs.map((pair) => [pair.key, pair]));
    this.classes = this.pairs.flatMap((pair) => pair.classes);
    this.classesById = new Map(this.classes.map((route) => [route.class, route]));
    this.tracks = unpackTracks(data, packed);

    // This array has gaps, because a round trip of a higher level may be no trip at this one.
    this.tripsByKey = this.#unpackTrips(data, packed, lines);
    this.trips = this.tripsByKey.filter(Boolean);
    for (const trip of this.trips) trip.track.trips.push(trip);
    this.#annotateTrips(data.pool, packed);
  }

  // Tells whether one of the report's landmarks is a landmark at this level.
  hasLandmark(name) {
    return !this.landmarks || this.landmarks.includes(name);
  }

  // Looks up classes by their ids, and skips any that the page does not list.
  classesWithIds(ids) {
    return ids.map((id) => this.classesById.get(id)).filter(Boolean);
  }

  // Finds the class of this level that has most of the trips of another level's class.
  counterpartOf(otherRoute, otherLevel) {
    if (this.classesById.has(otherRoute.class)) return this.classesById.get(otherRoute.class);

    const votes = new Map();
    for (const trip of otherLevel.trips) {
      if (trip.route !== otherRoute) continue;
      const route = this.tripsByKey[trip.key]?.route;
      if (route) votes.set(route, (votes.get(route) ?? 0) + 1);
    }
    const ranked = [...votes.keys()].sort((a, b) => votes.get(b) - votes.get(a));
    return ranked[0];
  }

  #unpackTrips(data, packed, lines) {
    const { pool } = data;
    const classIndexes = pool[packed.trip_classes];
    const tripNumbers = pool[packed.trip_numbers];

    return data.trips.map(([trackKey, start, duration, length, columnsIndex], key) => {
      const classId = pool[classIndexes[key]];
      if (!classId) return undefined;
      return {
        key,
        class: classId,
        route: this.classesById.get(classId), // undefined if the page does not list the class
        track: this.tracks[trackKey],
        number: tripNumbers[key], // among the trips of its track
        start, // in minutes since 1970 on the user's clock; null if the fixes have no times
        duration,
        length,
        columns: pool[columnsIndex], // the values of the columns carried over from the input, as one text
        line: lines[key],
      };
    });
  }

  // Gives each unusual trip a `score` and a `reason`, and each uncertain trip the obstacles that it is `uncertainAbout`.
  #annotateTrips(pool, packed) {
    for (const [key, score, reasonIndex] of packed.unusual) {
      this.tripsByKey[key].score = score;
      this.tripsByKey[key].reason = pool[reasonIndex];
    }
    for (const [key, namesIndex] of packed.uncertain) {
      this.tripsByKey[key].uncertainAbout = pool[namesIndex];
    }
  }
}

// Builds the records of the page's tracks at one level, each with an empty list for its trips.
function unpackTracks(data, packedLevel) {
  const { pool } = data;
  const [tripCounts, unusualCounts, lengths, reasonIndexes] = packedLevel.tracks.map((index) => pool[index]);
  return data.tracks.map((name, key) => ({
    key,
    name,
    count: tripCounts[key],
    unusualCount: unusualCounts[key],
    length: lengths[key],
    noTripReason: pool[reasonIndexes[key]],
    trips: [],
  }));
}

// Builds the record of a pair of places, whose classes link back to it and carry what the class table needs.
function unpackPair(packedPair) {
  const pair = { ...packedPair, key: pairKey(packedPair) };
  pair.classes = packedPair.classes.map((packedRoute) => ({
    rare: false, // the data leaves out fields that are false
    ...packedRoute,
    pair,
    source: pair.source,
    target: pair.target,
    pair_count: pair.count,
    pair_classes: pair.class_count,
    figures: routeFigures(packedRoute),
  }));
  return pair;
}

// Names the numbers of a row of durations in the data: how many trips it covers, and five percentiles in seconds.
function unpackDurations([tripCount, p10, p25, median, p75, p90]) {
  return { tripCount, p10, p25, median, p75, p90 };
}

// Writes a class's median duration and length, and how its share has changed.
function routeFigures({ durations, length, quickest, change }) {
  const medians = [];
  if (durations) {
    const duration = durationText(unpackDurations(durations).median);
    medians.push(quickest ? `${duration} (quickest)` : duration);
  }
  medians.push(lengthText(length));
  return joinWithDots([`median ${medians.join(", ")}`, change]);
}

// Gives each class of every level a colour, and returns the function from a class's id to its colour.
//
// The classes of one pair differ, and a class has the same colour at every level. The level at which the report opens
// is coloured first, and then the others, from there outwards.
function colourClasses(levels, openingNumber) {
  const slotsByClass = new Map(levels[openingNumber].headlines.map((id, slot) => [id, slot]));
  const stepsAway = (number) => Math.abs(number - openingNumber);
  const outwards = [...levels.keys()].sort((a, b) => stepsAway(a) - stepsAway(b));

  for (const number of outwards) {
    const stepInwards = Math.sign(openingNumber - number);
    const previousLevel = number === openingNumber ? null : levels[number + stepInwards];
    for (const pair of levels[number].pairs) assignSlots(pair, previousLevel, slotsByClass);
  }
  return (classId) => CLASS_COLOURS[slotsByClass.get(classId)] ?? RARE_COLOUR;
}

// Adds a slot of the palette to `slotsByClass` for each class of a pair that has none.
// A class takes over the slot of the class that it came from at the previous level, if that slot is free in the pair.
function assignSlots(pair, previousLevel, slotsByClass) {
  const knownSlots = pair.classes.map((route) => slotsByClass.get(route.class)).filter((slot) => slot !== undefined);
  const takenSlots = new Set(knownSlots);
  const startSlot = knownSlots[0] ?? 0;
  const previousRoutes = previousLevel?.pairsByKey.get(pair.key)?.classes ?? [];

  const newRoutes = pair.classes.filter((route) => !slotsByClass.has(route.class));
  for (const route of newRoutes) {
    const parent = previousLevel?.tripsByKey[route.central]?.route ?? previousRoutes[0];
    const parentSlot = slotsByClass.get(parent?.class);
    const canInherit = parentSlot !== undefined && !takenSlots.has(parentSlot);
    const slot = canInherit ? parentSlot : firstFreeSlot(startSlot, takenSlots);
    slotsByClass.set(route.class, slot);
    takenSlots.add(slot);
  }
}
