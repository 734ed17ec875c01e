// What the reader of a report can choose. Each kind says what it is called, which trips it has, and what the map shows.
//
// A choice is a kind and a key, which mean the same at every level of detail. Its view at one level has:
//   label, colour   for the bar above the map
//   trips, count    those in the page, and how many there are in all
//   routes          the classes that are drawn as flows, and `isPlain` if their trips take no colour
//   gates           the names of those that the map names, and likewise `landmarks`
//   pair            whose durations and shares are shown
//   pairs           those that the table lists, if not all
//   details         a name, a sentence and trips for the panel above the table

const MOST_FLOWS = 300;

const pairText = ({ source, target }) => `${source} → ${target}`;
const routeText = (route) => (route ? `${pairText(route)}: ${route.label}` : "in a class that is not listed");
const tripName = ({ track, number }) => `${track.name} #${number}`;
const mainRoutes = (classes) => classes.filter((each) => !each.rare).sort((a, b) => b.count - a.count);
const endsOf = (routes) => routes.flatMap(({ source, target }) => [source, target]);

function tripFigures({ start, duration, length, carried }) {
  const times = start === null ? [] : [new Date(60_000 * start).toISOString().slice(0, 16).replace("T", " "), durationText(duration)];
  return [...times, lengthText(length), carried].filter(Boolean).join(" · ");
}

function trackFigures({ count, unusual, length, noTrip }) {
  if (noTrip) return `no trip: ${noTrip}`;
  return [counted(count, "trip"), unusual && `${formatted(unusual)} unusual`, lengthText(length)].filter(Boolean).join(" · ");
}

function aboutPair(pair) {
  return pair ? { pair, gates: [pair.source, pair.target], landmarks: pair.deciding } : {};
}

const VIEWS = {
  all(level) {
    const headlines = level.headlines.map((id) => level.classesById.get(id)).filter(Boolean);
    const others = mainRoutes(level.classes).filter((each) => !headlines.includes(each));
    return {
      trips: level.trips,
      count: level.totals.trips,
      routes: headlines,
      otherRoutes: others.slice(0, MOST_FLOWS),
      isPlain: level.classes.length > headlines.length,
      gates: endsOf(headlines),
      landmarks: level.deciding,
    };
  },

  pair(level, key) {
    const pair = level.pairsByKey.get(key);
    if (!pair) return null;
    const mains = mainRoutes(pair.classes);
    const routes = (mains.length ? mains : pair.classes).slice(0, CLASS_COLOURS.length);
    const trips = level.trips.filter((trip) => trip.route?.pair === pair);
    return { label: pairText(pair), trips, count: pair.count, routes, ...aboutPair(pair) };
  },

  class(level, id) {
    const route = level.classesById.get(id);
    if (!route) return null;
    const trips = level.trips.filter((trip) => trip.route === route);
    return { label: routeText(route), class: id, trips, count: route.count, routes: [route], ...aboutPair(route.pair) };
  },

  trip(level, key) {
    const trip = level.tripsByKey[key];
    if (!trip) return null;
    const label = `${tripName(trip)} · ${tripFigures(trip)} · ${trip.reason ?? routeText(trip.route)}`;
    const { details } = VIEWS.track(level, trip.track.key);
    return { label, class: trip.class, trip, trips: [trip], count: 1, details, ...aboutPair(trip.route?.pair) };
  },

  track(level, key) {
    const track = level.tracks[key];
    const routes = track.trips.map((trip) => trip.route).filter(Boolean);
    const details = { name: track.name, about: trackFigures(track), trips: track.trips, count: track.count };
    const pairs = [...new Set(routes.map((route) => route.pair))];
    return { label: track.name, trips: track.trips, count: track.count, gates: endsOf(routes), pairs, details };
  },

  gate(level, name, coordinates) {
    const pairs = level.pairs.filter(({ source, target }) => source === name || target === name);
    const total = (end) => sum(pairs.filter((pair) => pair[end] === name).map((pair) => pair.count));
    const about = `At ${coordinates.gates.get(name)}. ${counted(total("source"), "trip")} left, and ${formatted(total("target"))} arrived.`;
    return { ...ofPairs(level, pairs), label: name, details: { name, about }, place: name };
  },

  landmark(level, name, coordinates) {
    if (level.landmarks && !level.landmarks.includes(name)) return null;
    const pairs = level.pairs.filter((pair) => pair.deciding.includes(name));
    const sides = level.sides.find(([own]) => own === name)?.[2];
    const about = `At ${coordinates.landmarks.get(name)}. It parts the routes of ${counted(pairs.length, "pair")}.${sides ? ` Passed ${sides}.` : ""}`;
    return { ...ofPairs(level, pairs), label: name, landmarks: [name], details: { name, about } };
  },
};

function ofPairs(level, pairs) {
  const own = new Set(pairs);
  const routes = mainRoutes(pairs.flatMap((pair) => pair.classes)).slice(0, MOST_FLOWS);
  const trips = level.trips.filter((trip) => own.has(trip.route?.pair));
  return { trips, count: sum(pairs.map((pair) => pair.count)), routes, gates: endsOf(routes.slice(0, 8)), pairs };
}

// The tracks, places and pairs whose names hold some text, as choices. Those with just that name come first.
function choicesMatching(level, coordinates, text) {
  const plain = (name) => name.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/\s*(→|-?>|,|\bto\b)\s*|\s+/g, " ").trim();
  const wanted = plain(text);
  const isLandmark = ([name]) => !level.landmarks || level.landmarks.includes(name);
  const candidates = [
    ...[...coordinates.gates].map(([name, at]) => ({ kind: "gate", key: name, name, about: at })),
    ...[...coordinates.landmarks].filter(isLandmark).map(([name, at]) => ({ kind: "landmark", key: name, name, about: at })),
    ...level.pairs.map((pair) => ({ kind: "pair", key: pair.key, name: pairText(pair), about: counted(pair.count, "trip") })),
    ...level.tracks.map((track) => ({ kind: "track", key: track.key, name: track.name, about: trackFigures(track) })),
  ];
  const words = wanted.split(" ");
  const rankOf = (name) => [name === wanted, `${name} `.startsWith(`${wanted} `), name.includes(wanted), words.every((word) => name.includes(word))].indexOf(true);
  const ranked = candidates.map((each) => ({ ...each, rank: rankOf(plain(each.name)) }));
  return ranked.filter(({ rank }) => rank >= 0).sort((a, b) => a.rank - b.rank);
}
