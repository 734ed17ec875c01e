// Draws a scene from scene.py: its ground, which lies under the trips, and its borders and marks, which lie over them.

const FONT = '-apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif';
const FEW_OBSTACLES = 20; // these are all named; of more, those that are large on the screen
const FEW_GATES = 12; // of more on the screen, those that are `minor` go unnamed
const ZONE_STYLE = { stroke: "#7c8594", width: 0.75 }; // unfilled, as zones may cover the map
const MINOR_ZONE_STYLE = { stroke: "#7c859440", width: 0.75 };
const MOST_NAMES = 120;
const LONGEST_NAME = 32;
const NARROW = 500; // pixels; a map this narrow has no room to name the regions that are up

function paint(context, view, lines, { fill, stroke, width = 1 }) {
  context.beginPath();
  for (const line of lines) view.trace(context, line);
  finish(context, fill, stroke, width);
}

function dot(context, [left, top], radius, fill, stroke, width = 1.5) {
  context.beginPath();
  context.arc(left, top, radius, 0, 2 * Math.PI);
  finish(context, fill, stroke, width);
}

function finish(context, fill, stroke, width, dash = []) {
  if (fill) {
    context.fillStyle = fill;
    context.fill();
  }
  if (stroke) {
    Object.assign(context, { strokeStyle: stroke, lineWidth: width });
    context.setLineDash(dash);
    context.stroke();
  }
}

// Writes names where they cover no earlier one.
class Names {
  // Names never cover the boxes that are `taken`, and cover those that are `shunned` only if they must.
  constructor(context, view, taken = [], shunned = []) {
    Object.assign(this, { context, view, taken: [...taken], shunned });
  }

  // `drops` are the distances below the pixel to try, in order. Returns the box that the name took, if any.
  write(name, [left, top], { colour, plate, font = "500 12px", drops = [0], isNeeded = false }) {
    const { context, view, taken } = this;
    if (left < 0 || left > view.width || top < 0 || top > view.height) return;
    const text = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name;
    Object.assign(context, { font: `${font} ${FONT}`, textAlign: "center", textBaseline: "middle" });
    const half = context.measureText(text).width / 2 + (plate ? 7 : 2);
    const x = clamp(left, half + 2, view.width - half - 2);
    const isClear = (boxes, y) => boxes.every((box) => Math.abs(box.x - x) > box.half + half || Math.abs(box.y - y) > (box.rise ?? 18));
    const heights = drops.map((drop) => top + drop).filter((y) => y > 9 && y < view.height - 9);
    const free = heights.filter((y) => isClear(taken, y));
    const y = free.slice(0, 4).find((y) => isClear(this.shunned, y)) ?? free[0] ?? (isNeeded ? heights[0] : undefined);
    if (y === undefined) return;
    taken.push({ x, y, half });
    if (plate) {
      context.beginPath();
      context.roundRect(x - half, y - 10, 2 * half, 20, 5);
      finish(context, plate);
    } else {
      Object.assign(context, { strokeStyle: "#ffffffd9", lineWidth: 3 });
      context.strokeText(text, x, y + 0.5);
    }
    context.fillStyle = colour;
    context.fillText(text, x, y + 0.5);
    return taken.at(-1);
  }
}

// One floor of a scene. `health` maps a region's id to its {up, restarts}; without it, regions are not drawn.
class Storey {
  #labels = []; // the names that were last drawn, each with its gate or its obstacle

  constructor(scene, floor) {
    const boxed = (item) => ({ ...item, box: boxOf([item.place, ...item.rings]) });
    const here = (items) => items.filter((item) => item.floor === floor).map(boxed);
    this.areas = scene.areas.filter((area) => area.floor === floor);
    this.obstacles = here(scene.obstacles);
    this.gates = here(scene.gates);
    this.regions = here(scene.regions);
    this.borders = scene.borders[floor];
    this.edges = scene.edges;
    this.ladders = scene.ladders
      .filter((ladder) => ladder.floors.includes(floor))
      .map(({ name, floors, feet }) => ({ name, place: feet[floors.indexOf(floor)], up: floors[0] === floor }));
  }

  get backdrop() {
    return this.areas.length ? INK.outside : INK.ground;
  }

  drawGround(context, view, health) {
    const wall = this.edges.length ? { stroke: INK.border } : { stroke: INK.wall, width: 1.5 };
    for (const area of this.areas) paint(context, view, area.rings, { fill: INK.ground, ...wall });
    this.#drawEdges(context, view);
    for (const region of this.regions) {
      if (health?.get(region.id)?.up !== false) continue;
      paint(context, view, region.rings, { fill: INK.troubleWash, stroke: INK.trouble, width: 1.5 });
    }
    for (const { box, rings, landmark } of this.obstacles) {
      if (!view.shows(box)) continue;
      const [fill, stroke] = landmark ? [INK.landmark, INK.landmarkRim] : [INK.obstacle, INK.obstacleRim];
      paint(context, view, rings, { fill, stroke });
    }
  }

  // Only what is on the screen: zoomed far in, the rest would be millions of dashes.
  drawBorders(context, view) {
    context.beginPath();
    for (const line of this.borders) {
      let joins = false;
      for (let i = 0; i + 2 < line.length; i += 2) {
        const shows = view.shows(boxOf([line.slice(i, i + 4)]));
        if (shows && !joins) context.moveTo(view.left(line[i]), view.top(line[i + 1]));
        if (shows) context.lineTo(view.left(line[i + 2]), view.top(line[i + 3]));
        joins = shows;
      }
    }
    finish(context, null, "#ffffffb3", 3);
    finish(context, null, INK.border, 1, [4, 4]);
  }

  // The gate or the landmark whose name or dot is at a pixel.
  placeNear(view, [left, top], reach) {
    const label = this.#labels.find(({ box }) => box && Math.abs(box.x - left) <= box.half && Math.abs(box.y - top) <= 10);
    const dots = [...this.gates.map((gate) => ({ gate })), ...this.obstacles.filter((each) => each.landmark).map((obstacle) => ({ obstacle }))];
    const distanceOf = ({ gate, obstacle }) => distanceBetween(view.pixelOf((gate ?? obstacle).place), [left, top]);
    return label ?? dots.filter((each) => distanceOf(each) <= reach).sort((a, b) => distanceOf(a) - distanceOf(b))[0];
  }

  // Names keep off the boxes that are `taken`. Returns those with the names' own.
  drawMarks(context, view, health, taken, shunned) {
    const names = new Names(context, view, taken, shunned);
    this.#labels = [];
    for (const { rings, nodes, place, minor, is_zone: isZone } of this.gates) {
      const zoneStyle = minor ? MINOR_ZONE_STYLE : ZONE_STYLE;
      paint(context, view, rings, isZone ? zoneStyle : { fill: INK.gate, stroke: INK.text, width: 1.25 });
      for (let i = 0; i < nodes.length; i += 2) dot(context, view.pixelOf(nodes.slice(i, i + 2)), 3, "white", INK.text);
      dot(context, view.pixelOf(place), minor ? 2.5 : 3.5, "white", minor ? INK.faint : INK.text, minor ? 1.25 : 2);
    }
    for (const { rings, place, landmark, minor, deciding } of this.obstacles) {
      if (!rings.length) dot(context, view.pixelOf(place), 4.5, landmark && (deciding || !minor) ? INK.landmarkText : INK.obstacleRim, "white");
    }
    const regions = this.regions.filter(({ id }) => health?.has(id));
    for (const { id, place } of regions.filter(({ id }) => !health.get(id).up)) {
      const style = { colour: "white", plate: INK.trouble, font: "600 12px", drops: [0, 22, -22] };
      names.write(`Region ${id} is down`, view.pixelOf(place), style);
    }
    this.#nameGates(names, view);
    for (const { name, place, up } of this.ladders) {
      const pixel = view.pixelOf(place);
      dot(context, pixel, 6, "white", INK.wall, 2);
      dot(context, pixel, 2, INK.wall);
      names.write(`${up ? "↑" : "↓"} ${name}`, pixel, { colour: INK.text, drops: up ? [-17, -36] : [17, 36] });
    }
    this.#nameObstacles(names, view);
    for (const { id, place } of regions.filter(({ id }) => health.get(id).up && view.width > NARROW)) {
      const { restarts } = health.get(id);
      const text = `region ${id}${restarts ? ` · ${counted(restarts, "restart")}` : ""}`;
      names.write(text, view.pixelOf(place), { colour: INK.faint, font: "italic 11px", drops: [0, 20, -20] });
    }
    return names.taken;
  }

  #drawEdges(context, view) {
    const { edges } = this;
    context.beginPath();
    for (let i = 0; i < edges.length; i += 4) {
      context.moveTo(view.left(edges[i]), view.top(edges[i + 1]));
      context.lineTo(view.left(edges[i + 2]), view.top(edges[i + 3]));
    }
    finish(context, null, INK.edge, 1);
  }

  #nameGates(names, view) {
    const seen = this.gates.filter(({ box }) => view.shows(box));
    const chosen = seen.filter(({ minor }) => !minor);
    const others = seen.length <= FEW_GATES ? seen.filter(({ minor }) => minor) : [];
    for (const gate of [...chosen, ...others]) {
      const radius = gate.is_zone ? 0 : Math.min(((gate.box[3] - gate.box[1]) * view.zoom) / 2, 40);
      const drops = [17, -17, 38, -38, 59, -59].map((drop) => drop + Math.sign(drop) * radius);
      const look = gate.minor ? { colour: INK.faint } : { colour: "white", plate: INK.text, font: "600 12px" };
      const style = { ...look, drops: gate.minor ? drops.slice(0, 2) : drops, isNeeded: !gate.minor && chosen.length <= 2 };
      this.#labels.push({ gate, box: names.write(gate.name, view.pixelOf(gate.place), style) });
    }
  }

  #nameObstacles(names, view) {
    const seen = this.obstacles.filter(({ box }) => view.shows(box));
    const fewLandmarks = seen.filter(({ landmark }) => landmark).length <= FEW_OBSTACLES;
    const span = ({ box }) => view.zoom * Math.max((box[2] - box[0]) * view.xScale, box[3] - box[1]);
    const hasRoom = (each) => seen.length <= FEW_OBSTACLES || (each.landmark && fewLandmarks) || span(each) > 60;
    const isNamed = (each) => each.deciding || (!each.minor && hasRoom(each));
    for (const obstacle of seen.filter(isNamed).sort((a, b) => b.deciding - a.deciding).slice(0, MOST_NAMES)) {
      const style = obstacle.landmark ? { colour: INK.landmarkText, font: "600 12px" } : { colour: INK.faint };
      const drops = span(obstacle) < 30 ? [-16, 16, -34, 34] : [0, -20, 20];
      const box = names.write(obstacle.name, view.pixelOf(obstacle.place), { ...style, drops });
      if (obstacle.landmark) this.#labels.push({ obstacle, box });
    }
  }
}
