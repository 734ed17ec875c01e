// What the reader of a report can choose, and what each choice selects.
//
// A choice is a `kind` and a `key`, such as {kind: "gate", key: "Pier"}. It means the same at every level of detail.
// At one level it gives a selection, which says what the page shows. Only `trips` and `count` are always there:
//   trips         the selected trips that the page holds
//   count         how many trips are selected in all
//   label         the text for the bar above the map; missing if everything is selected
//   classId       the chosen class, or that of the chosen trip
//   trip          the chosen trip
//   place         the name of the chosen gate or zone
//   routes        the classes that are drawn as wide lines in their colours
//   mutedRoutes   the classes that are drawn as wide lines behind those
//   isPlain       true if the trips are drawn grey, and not in the colours of their classes
//   gates         the names of the gates that the map stresses, and likewise `landmarks`
//   pair          the pair whose durations and shares are charted
//   pairs         the pairs that the table lists, if not all
//   details       for the panel above the table: a `name`, a sentence `about` it, and perhaps `trips` and their `count`

const MAX_DRAWN_ROUTES = 300;
const MAX_ROUTES_WITH_NAMED_ENDS = 8;
const MS_PER_MINUTE = 60_000;

// Names a class by its pair and its label. The class is undefined if the page does not list it.
function routeText(route) {
  return route ? `${pairText(route)}: ${route.label}` : "in a class that is not listed";
}

function tripName({ track, number }) {
  return `${track.name} #${number}`;
}

// Writes minutes since 1970 as a date and a time, such as "2024-05-01 08:30".
function minuteText(minutes) {
  const iso = new Date(MS_PER_MINUTE * minutes).toISOString();
  return iso.slice(0, "YYYY-MM-DDTHH:MM".length).replace("T", " ");
}

// Writes a trip's start, duration, length and carried columns.
function tripFigures({ start, duration, length, columns }) {
  const times = start === null ? [] : [minuteText(start), durationText(duration)];
  return joinWithDots([...times, lengthText(length), columns]);
}

// Writes a track's number of trips and its length, or else why it made no trip.
function trackFigures({ count, unusualCount, length, noTripReason }) {
  if (noTripReason) return `no trip: ${noTripReason}`;
  const unusual = unusualCount ? `${formatNumber(unusualCount)} unusual` : "";
  return joinWithDots([countText(count, "trip"), unusual, lengthText(length)]);
}

// Lists the classes that are not rare, the largest first.
function mainRoutes(routes) {
  return routes.filter((route) => !route.rare).sort((a, b) => b.count - a.count);
}

// Lists the names of the places at which some classes start and end.
function endNames(routes) {
  return routes.flatMap(({ source, target }) => [source, target]);
}

// Gives the fields of a selection that lies within one pair. It gives none if the pair is undefined.
function pairFields(pair) {
  if (!pair) return {};
  return { pair, gates: [pair.source, pair.target], landmarks: pair.deciding };
}

// Gives the fields of a selection that is made of several whole pairs.
function severalPairsFields(level, pairs) {
  const pairSet = new Set(pairs);
  const routes = mainRoutes(pairs.flatMap((pair) => pair.classes)).slice(0, MAX_DRAWN_ROUTES);
  return {
    trips: level.trips.filter((trip) => pairSet.has(trip.route?.pair)),
    count: totalCount(pairs),
    routes,
    gates: endNames(routes.slice(0, MAX_ROUTES_WITH_NAMED_ENDS)),
    pairs,
  };
}

function selectAll(level) {
  const headlines = level.classesWithIds(level.headlines);
  const otherRoutes = mainRoutes(level.classes).filter((route) => !headlines.includes(route));
  return {
    trips: level.trips,
    count: level.totals.trips,
    routes: headlines,
    mutedRoutes: otherRoutes.slice(0, MAX_DRAWN_ROUTES),
    isPlain: level.classes.length > headlines.length,
    gates: endNames(headlines),
    landmarks: level.deciding,
  };
}

function selectPair(level, key) {
  const pair = level.pairsByKey.get(key);
  if (!pair) return null;

  const main = mainRoutes(pair.classes);
  const routes = main.length ? main : pair.classes;
  return {
    label: pairText(pair),
    trips: level.trips.filter((trip) => trip.route?.pair === pair),
    count: pair.count,
    routes: routes.slice(0, CLASS_COLOURS.length),
    ...pairFields(pair),
  };
}

function selectClass(level, classId) {
  const route = level.classesById.get(classId);
  if (!route) return null;

  return {
    label: routeText(route),
    classId,
    trips: level.trips.filter((trip) => trip.route === route),
    count: route.count,
    routes: [route],
    ...pairFields(route.pair),
  };
}

function selectTrip(level, key) {
  const trip = level.tripsByKey[key];
  if (!trip) return null;

  const remark = trip.reason ?? routeText(trip.route);
  return {
    label: `${tripName(trip)} · ${tripFigures(trip)} · ${remark}`,
    classId: trip.class,
    trip,
    trips: [trip],
    count: 1,
    details: trackDetails(trip.track),
    ...pairFields(trip.route?.pair),
  };
}

function selectTrack(level, key) {
  const track = level.tracks[key];
  const routes = track.trips.map((trip) => trip.route).filter(Boolean);
  const pairs = new Set(routes.map((route) => route.pair));
  return {
    label: track.name,
    trips: track.trips,
    count: track.count,
    gates: endNames(routes),
    pairs: [...pairs],
    details: trackDetails(track),
  };
}

function trackDetails(track) {
  return { name: track.name, about: trackFigures(track), trips: track.trips, count: track.count };
}

function selectGate(level, name, coordinates) {
  const pairs = level.pairs.filter(({ source, target }) => source === name || target === name);
  const departures = totalCount(pairs.filter((pair) => pair.source === name));
  const arrivals = totalCount(pairs.filter((pair) => pair.target === name));
  const traffic = `${countText(departures, "trip")} left, and ${formatNumber(arrivals)} arrived.`;
  return {
    ...severalPairsFields(level, pairs),
    label: name,
    place: name,
    details: { name, about: `At ${coordinates.gates.get(name)}. ${traffic}` },
  };
}

function selectLandmark(level, name, coordinates) {
  if (!level.hasLandmark(name)) return null;

  const pairs = level.pairs.filter((pair) => pair.deciding.includes(name));
  const [, , sidesText] = level.sides.find(([landmark]) => landmark === name) ?? [];
  let about = `At ${coordinates.landmarks.get(name)}. It parts the routes of ${countText(pairs.length, "pair")}.`;
  if (sidesText) about += ` Passed ${sidesText}.`;
  return {
    ...severalPairsFields(level, pairs),
    label: name,
    landmarks: [name],
    details: { name, about },
  };
}

// For each kind of choice, a function of (level, key, coordinates) that gives the selection.
// It gives null if the level lacks what was chosen.
const SELECT_BY_KIND = {
  all: selectAll,
  pair: selectPair,
  class: selectClass,
  trip: selectTrip,
  track: selectTrack,
  gate: selectGate,
  landmark: selectLandmark,
};

// Finds the places, landmarks, pairs and tracks whose names match a text, the best matches first.
// Each result is a choice, with a `name` and a short text `about` it.
function searchChoices(level, coordinates, text) {
  const query = normaliseForSearch(text);
  const queryWords = query.split(" ");
  const ranked = searchableChoices(level, coordinates).map((choice) => ({
    ...choice,
    rank: matchRank(normaliseForSearch(choice.name), query, queryWords),
  }));
  const matches = ranked.filter(({ rank }) => rank !== null);
  return matches.sort((a, b) => a.rank - b.rank);
}

function searchableChoices(level, coordinates) {
  const choices = [];
  for (const [name, about] of coordinates.gates) {
    choices.push({ kind: "gate", key: name, name, about });
  }
  for (const [name, about] of coordinates.landmarks) {
    if (level.hasLandmark(name)) choices.push({ kind: "landmark", key: name, name, about });
  }
  for (const pair of level.pairs) {
    choices.push({ kind: "pair", key: pair.key, name: pairText(pair), about: countText(pair.count, "trip") });
  }
  for (const track of level.tracks) {
    choices.push({ kind: "track", key: track.key, name: track.name, about: trackFigures(track) });
  }
  return choices;
}

// Reduces a name to lower-case words with no accents. "A → B", "a -> b", "a, b" and "a to b" all become "a b".
function normaliseForSearch(name) {
  const withoutAccents = name.normalize("NFKD").replace(/\p{M}/gu, "");
  const separators = /\s*(→|-?>|,|\bto\b)\s*|\s+/g;
  return withoutAccents.toLowerCase().replace(separators, " ").trim();
}

// Ranks how well a name matches a search, from 0 for the best. It gives null for no match.
function matchRank(name, query, queryWords) {
  if (name === query) return 0;
  if (name.startsWith(`${query} `)) return 1;
  if (name.includes(query)) return 2;
  if (queryWords.every((word) => name.includes(word))) return 3;
  return null;
}
