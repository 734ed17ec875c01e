// The colours of the map and of the classes.
//
// The map itself is muted, so that a strong colour always means a class. Red is kept for trouble.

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
  straying: "#d1242f",
  borderHalo: "#ffffffb3",
  labelHalo: "#ffffffd9",
};

// The palette for classes, which headlines.py repeats. A colour's index in it is called a slot.
// Neighbouring colours look very different, so the classes of one pair take consecutive slots.
const CLASS_COLOURS = [
  "#1f6fd6",
  "#f07f13",
  "#12a071",
  "#c93c9b",
  "#d9ab00",
  "#7250d4",
  "#8fae12",
  "#173f86",
  "#f2708a",
  "#0b6660",
  "#9a5b24",
  "#14aecb",
];

// Finds the first slot of the palette that is not taken, going round from `start`.
// If all are taken, it returns the slot past the end, which has no colour.
function firstFreeSlot(start, takenSlots) {
  const slots = CLASS_COLOURS.map((_, step) => (start + step) % CLASS_COLOURS.length);
  return slots.find((slot) => !takenSlots.has(slot)) ?? CLASS_COLOURS.length;
}

// Creates a small square of colour, for a legend or a row.
function swatch(colour) {
  const node = element("span", "swatch");
  node.style.background = colour;
  return node;
}
