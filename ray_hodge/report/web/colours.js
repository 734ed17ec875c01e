// The map is quiet, so that colour can mean a class. Red is kept for trouble.

const INK = {
  text: "#1c2430",
  faint: "#66707f",
  outside: "#e9ebee",
  ground: "#fbfcfd",
  wall: "#566070",
  edge: "#d5dae2",
  border: "#7c8aa3",
  obstacle: "#e7e4dc",
  obstacleRim: "#c3beb1",
  landmark: "#d8d1bf",
  landmarkRim: "#8f866e",
  landmarkText: "#574f3b",
  idle: "#b3a6cc",
  gate: "#1c243014",
  trouble: "#c22a2a",
  troubleWash: "#c22a2a26",
};

// As in headlines.py. Neighbours are far apart, so the classes of one pair take colours that follow each other.
const CLASS_COLOURS = [
  "#1f6fd6", "#f07f13", "#12a071", "#c93c9b", "#d9ab00", "#7250d4",
  "#8fae12", "#173f86", "#f2708a", "#0b6660", "#9a5b24", "#14aecb",
];

// The number of the first colour from some start on that is not taken. If all are, it is that of no colour.
function freeSlot(start, taken) {
  const slots = CLASS_COLOURS.map((_, step) => (start + step) % CLASS_COLOURS.length);
  return slots.find((slot) => !taken.has(slot)) ?? CLASS_COLOURS.length;
}

function swatch(colour) {
  const made = element("span", "swatch");
  made.style.background = colour;
  return made;
}
