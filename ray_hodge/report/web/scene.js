// Draws a scene from scene.py: its ground, which lies under the trips, and its borders and marks, which lie over them.

const FONT = '-apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif';
const FEW_OBSTACLES = 20; // these are all named; of more, those that are large on the screen
const FEW_GATES = 12; // of more on the screen, those that are `minor` go unnamed
const ZONE_STYLE = { stroke: "#7c8594", width: 0.75 }; // unfilled, as zones may cover the map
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
  constructor(context, view, taken = []) {
    Object.assign(this, { context, view, taken: [...taken] });
  }

  // `drops` are the distances below the pixel to try, in order.
  write(name, [left, top], { colour, plate, font = "500 12px", drops = [0] }) {
    const { context, view, taken } = this;
    if (left < 0 || left > view.width || top < 0 || top > view.height) return;
    const text = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name;
    Object.assign(context, { font: `${font} ${FONT}`, textAlign: "center", textBaseline: "middle" });
    const half = context.measureText(text).width / 2 + (plate ? 7 : 2);
    const x = clamp(left, half + 2, view.width - half - 2);
    const isFree = (y) => taken.every((box) => Math.abs(box.x - x) > box.half + half || Math.abs(box.y - y) > 18);
    const y = drops.map((drop) => top + drop).find(isFree);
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
  }
}

// One floor of a scene. `health` maps a region's id to its {up, restarts}; without it, regions are not drawn.
class Storey {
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

  // Gives the room that the names took.
  drawMarks(context, view, health) {
    const names = new Names(context, view);
    for (const { rings, nodes, place, is_zone: isZone } of this.gates) {
      paint(context, view, rings, isZone ? ZONE_STYLE : { fill: INK.gate, stroke: INK.text, width: 1.25 });
      for (let i = 0; i < nodes.length; i += 2) dot(context, view.pixelOf(nodes.slice(i, i + 2)), 3, "white", INK.text);
      dot(context, view.pixelOf(place), 3.5, "white", INK.text, 2);
    }
    for (const { rings, place, landmark } of this.obstacles) {
      if (!rings.length) dot(context, view.pixelOf(place), 4.5, landmark ? INK.landmarkText : INK.obstacleRim, "white");
    }
    const regions = this.regions.filter(({ id }) => health?.has(id));
    for (const { id, place } of regions.filter(({ id }) => !health.get(id).up)) {
      const style = { colour: "white", plate: INK.trouble, font: "600 12px", drops: [0, 22, -22] };
      names.write(`Region ${id} is down`, view.pixelOf(place), style);
    }
    const seen = this.gates.filter(({ box }) => view.shows(box));
    for (const { name, place, box, is_zone: isZone } of seen.filter(({ minor }) => !minor || seen.length <= FEW_GATES)) {
      const drop = (isZone ? 0 : Math.min(((box[3] - box[1]) * view.zoom) / 2, 40)) + 17;
      const style = { colour: "white", plate: INK.text, font: "600 12px", drops: [drop, -drop] };
      names.write(name, view.pixelOf(place), style);
    }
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

  #nameObstacles(names, view) {
    const seen = this.obstacles.filter(({ box }) => view.shows(box));
    const fewLandmarks = seen.filter(({ landmark }) => landmark).length <= FEW_OBSTACLES;
    const span = ({ box }) => view.zoom * Math.max((box[2] - box[0]) * view.xScale, box[3] - box[1]);
    const isNamed = (each) => each.deciding || seen.length <= FEW_OBSTACLES || (each.landmark && fewLandmarks) || span(each) > 60;
    for (const obstacle of seen.filter(isNamed).sort((a, b) => b.deciding - a.deciding).slice(0, MOST_NAMES)) {
      const style = obstacle.landmark ? { colour: INK.landmarkText, font: "600 12px" } : { colour: INK.faint };
      const drops = span(obstacle) < 30 ? [-18, 18] : [0, -20, 20];
      names.write(obstacle.name, view.pixelOf(obstacle.place), { ...style, drops });
    }
  }
}
