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

const CLASS_COLOURS = [
  "#1f6fd6", "#f07f13", "#12a071", "#c93c9b", "#7250d4", "#14aecb",
  "#9a5b24", "#8fae12", "#f2708a", "#173f86", "#d9ab00", "#0b6660",
];

// A class keeps the colour that it got when first seen. Of those seen together, the largest choose first.
class Palette {
  #colours = new Map();

  learn(classes) {
    const unseen = classes.filter((each) => !this.#colours.has(each.class));
    for (const each of unseen.sort((a, b) => b.count - a.count)) this.colourOf(each.class);
  }

  colourOf(id) {
    if (!this.#colours.has(id)) {
      const number = this.#colours.size;
      const further = `hsl(${(number * 137.508) % 360} 48% ${[58, 44, 66][number % 3]}%)`;
      this.#colours.set(id, CLASS_COLOURS[number] ?? further);
    }
    return this.#colours.get(id);
  }
}

function swatch(colour) {
  const made = element("span", "swatch");
  made.style.background = colour;
  return made;
}
