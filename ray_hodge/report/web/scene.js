// Draws a scene, which is all that stands still on the map, as scene.py describes it.
//
// The ground lies under the trips. The regions' borders and the marks, which are dots, gates and labels, lie over them.
//
// Each gate, obstacle and region has a `place`, which is the position of its dot or its label, and `rings` for its
// outline. The report may flag a gate or an obstacle as `minor`, to play it down. A `deciding` obstacle is a landmark
// that tells the shown routes apart.

const FONT_FAMILY = '-apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif';
const BOLD_LABEL_FONT = "600 12px";
const MAX_LABEL_CHARACTERS = 32;
const LABEL_HALF_HEIGHT = 10; // pixels, as are the next two
const LABEL_CLEARANCE = 18; // between the middles of two labels, one above the other
const LABEL_EDGE_MARGIN = 9; // between a label's middle and the top or the bottom of the map
const MAX_OFFSETS_TO_AVOID = 4; // a label tries this many free heights to keep off a route

const FEW_OBSTACLES = 20; // so few on the screen are all labelled; of more, only the large ones are
const MAX_OBSTACLE_LABELS = 120;
const LARGE_OBSTACLE_PIXELS = 60;
const SMALL_OBSTACLE_PIXELS = 30; // a smaller obstacle has its label above or below it, and not on it
const FEW_GATES = 12; // with more on the screen, the minor ones are not labelled
const MAX_GATE_RADIUS_PIXELS = 40; // the furthest that a gate's size pushes its label out
const NARROW_MAP_PIXELS = 500; // a map this narrow has no room to label the regions that are up

const DOWN_REGION_STYLE = { fill: INK.troubleWash, stroke: INK.trouble, width: 1.5 };
const LANDMARK_STYLE = { fill: INK.landmark, stroke: INK.landmarkRim };
const OBSTACLE_STYLE = { fill: INK.obstacle, stroke: INK.obstacleRim };
const GATE_STYLE = { fill: INK.gate, stroke: INK.text, width: 1.25 };
const ZONE_STYLE = { stroke: "#7c8594", width: 0.75 }; // unfilled, as zones may cover the map
const MINOR_ZONE_STYLE = { stroke: "#7c859440", width: 0.75 };
const GATE_DOT = { radius: 3.5, fill: "white", stroke: INK.text, width: 2 };
const MINOR_GATE_DOT = { radius: 2.5, fill: "white", stroke: INK.faint, width: 1.25 };
const GATE_NODE_DOT = { radius: 3, fill: "white", stroke: INK.text };

// Fills and strokes a canvas's current path. Without a `fill` or a `stroke` colour, that step is skipped.
function paintPath(context, { fill, stroke, width, dash = [] }) {
  if (fill) {
    context.fillStyle = fill;
    context.fill();
  }
  if (stroke) {
    context.strokeStyle = stroke;
    context.lineWidth = width;
    context.setLineDash(dash);
    context.stroke();
  }
}

// Draws some flat lines as one path.
function drawLines(context, view, lines, { fill, stroke, width = 1 }) {
  context.beginPath();
  for (const line of lines) view.trace(context, line);
  paintPath(context, { fill, stroke, width });
}

function drawDot(context, [left, top], { radius, fill, stroke, width = 1.5 }) {
  context.beginPath();
  context.arc(left, top, radius, 0, 2 * Math.PI);
  paintPath(context, { fill, stroke, width });
}

function shortenLabel(name) {
  if (name.length <= MAX_LABEL_CHARACTERS) return name;
  return `${name.slice(0, MAX_LABEL_CHARACTERS - 1)}…`;
}

// Tells whether a label's footprint keeps clear of some other footprints.
function isClearOf(footprints, label) {
  return footprints.every((other) => {
    const isBeside = Math.abs(other.left - label.left) > other.halfWidth + label.halfWidth;
    return isBeside || Math.abs(other.top - label.top) > (other.clearance ?? LABEL_CLEARANCE);
  });
}

// Writes labels on a canvas, each where it covers no earlier one.
//
// The room that something takes on the screen is its footprint: the `left` and `top` of its middle, its `halfWidth`,
// and optionally the `clearance` that a label's middle must keep above and below it.
class LabelWriter {
  // Labels keep off the footprints that are `taken`, and cover the `avoided` ones only if they must.
  constructor(context, view, taken = [], avoided = []) {
    this.context = context;
    this.view = view;
    this.taken = [...taken];
    this.avoided = avoided;
  }

  // Writes a label near a pixel. Returns its footprint, or undefined if there was no room.
  //
  // `offsets` are the distances below the pixel to try, in order. `plate` is the colour of a box behind the text.
  // A label that `isRequired` is written over others if no offset is free.
  write(name, [left, top], { colour, plate, font = "500 12px", offsets = [0], isRequired = false }) {
    const { context, view } = this;
    if (left < 0 || left > view.width || top < 0 || top > view.height) return undefined;

    const text = shortenLabel(name);
    context.font = `${font} ${FONT_FAMILY}`;
    context.textAlign = "center";
    context.textBaseline = "middle";

    const padding = plate ? 7 : 2;
    const halfWidth = context.measureText(text).width / 2 + padding;
    const middle = clamp(left, halfWidth + 2, view.width - halfWidth - 2);
    const candidates = offsets.map((offset) => ({ left: middle, top: top + offset, halfWidth }));
    const footprint = this.#chooseFootprint(candidates, isRequired);
    if (!footprint) return undefined;

    this.taken.push(footprint);
    this.#draw(text, footprint, colour, plate);
    return footprint;
  }

  #chooseFootprint(candidates, isRequired) {
    const maxTop = this.view.height - LABEL_EDGE_MARGIN;
    const onScreen = candidates.filter(({ top }) => top > LABEL_EDGE_MARGIN && top < maxTop);
    const free = onScreen.filter((candidate) => isClearOf(this.taken, candidate));
    if (!free.length) return isRequired ? onScreen[0] : undefined;

    const nearest = free.slice(0, MAX_OFFSETS_TO_AVOID);
    return nearest.find((candidate) => isClearOf(this.avoided, candidate)) ?? free[0];
  }

  #draw(text, { left, top, halfWidth }, colour, plate) {
    const { context } = this;
    const textTop = top + 0.5;
    if (plate) {
      context.beginPath();
      context.roundRect(left - halfWidth, top - LABEL_HALF_HEIGHT, 2 * halfWidth, 2 * LABEL_HALF_HEIGHT, 5);
      paintPath(context, { fill: plate });
    } else {
      context.strokeStyle = INK.labelHalo;
      context.lineWidth = 3;
      context.strokeText(text, left, textTop);
    }
    context.fillStyle = colour;
    context.fillText(text, left, textTop);
  }
}

// One floor of a scene, which draws itself and finds the gate or the landmark under a click.
//
// Its methods take `health`, which maps a region's id to its {up, restarts}. If that is null, no region is shown.
class FloorScene {
  #clickableLabels = []; // from the last drawing: {gate, footprint} or {obstacle, footprint}

  constructor(scene, floor) {
    const isOnFloor = (item) => item.floor === floor;
    const withBox = (item) => ({ ...item, box: boundingBox([item.place, ...item.rings]) });
    this.areas = scene.areas.filter(isOnFloor);
    this.obstacles = scene.obstacles.filter(isOnFloor).map(withBox);
    this.gates = scene.gates.filter(isOnFloor).map(withBox);
    this.regions = scene.regions.filter(isOnFloor).map(withBox);
    this.borders = scene.borders[floor];
    this.edges = scene.edges;

    const ladders = scene.ladders.filter((ladder) => ladder.floors.includes(floor));
    this.ladders = ladders.map(({ name, floors, feet }) => ({
      name,
      position: feet[floors.indexOf(floor)],
      leadsUp: floors[0] === floor,
    }));
  }

  get backgroundColour() {
    return this.areas.length ? INK.outside : INK.ground;
  }

  // Draws what lies under the trips: the areas, a graph's edges, the regions that are down, and the obstacles.
  drawGround(context, view, health) {
    const outline = this.edges.length ? { stroke: INK.border } : { stroke: INK.wall, width: 1.5 };
    for (const area of this.areas) drawLines(context, view, area.rings, { fill: INK.ground, ...outline });
    this.#drawEdges(context, view);

    for (const region of this.regions) {
      const isDown = health?.get(region.id)?.up === false;
      if (isDown) drawLines(context, view, region.rings, DOWN_REGION_STYLE);
    }

    for (const { box, rings, landmark } of this.obstacles) {
      if (view.showsBox(box)) drawLines(context, view, rings, landmark ? LANDMARK_STYLE : OBSTACLE_STYLE);
    }
  }

  // Draws the dashed borders between regions.
  // Segments that are off the screen are skipped: zoomed far in, they would be millions of dashes.
  drawBorders(context, view) {
    context.beginPath();
    for (const line of this.borders) {
      let wasShown = false;
      for (let i = 0; i + 2 < line.length; i += 2) {
        const segment = line.slice(i, i + 4);
        const isShown = view.showsBox(boundingBox([segment]));
        if (isShown) {
          if (!wasShown) context.moveTo(view.left(line[i]), view.top(line[i + 1]));
          context.lineTo(view.left(line[i + 2]), view.top(line[i + 3]));
        }
        wasShown = isShown;
      }
    }
    paintPath(context, { stroke: INK.borderHalo, width: 3 });
    paintPath(context, { stroke: INK.border, width: 1, dash: [4, 4] });
  }

  // Draws the gates, the dots and the labels. Returns the `taken` footprints together with those of the new labels.
  drawMarks(context, view, health, taken, avoided) {
    this.#drawGates(context, view);
    this.#drawPointObstacles(context, view);

    // The most important labels go first, as they then have the first choice of room.
    const labels = new LabelWriter(context, view, taken, avoided);
    const regions = this.regions.filter(({ id }) => health?.has(id));
    this.#clickableLabels = [];
    this.#labelDownRegions(labels, view, regions, health);
    this.#labelGates(labels, view);
    this.#drawLadders(context, labels, view);
    this.#labelObstacles(labels, view);
    if (view.width > NARROW_MAP_PIXELS) this.#labelUpRegions(labels, view, regions, health);
    return labels.taken;
  }

  // Finds the gate or the landmark whose label is at a pixel, or else whose dot is nearest and within reach.
  // Returns {gate} or {obstacle}, or undefined if there is none.
  markNear(view, pixel, reach) {
    const [left, top] = pixel;
    const label = this.#clickableLabels.find(({ footprint }) => {
      if (!footprint) return false;
      const isInWidth = Math.abs(footprint.left - left) <= footprint.halfWidth;
      return isInWidth && Math.abs(footprint.top - top) <= LABEL_HALF_HEIGHT;
    });
    if (label) return label;

    const landmarks = this.obstacles.filter((obstacle) => obstacle.landmark);
    const marks = [...this.gates.map((gate) => ({ gate })), ...landmarks.map((obstacle) => ({ obstacle }))];
    const distanceTo = ({ gate, obstacle }) => distanceBetween(view.pixelOf((gate ?? obstacle).place), pixel);
    const withinReach = marks.filter((mark) => distanceTo(mark) <= reach);
    withinReach.sort((a, b) => distanceTo(a) - distanceTo(b));
    return withinReach[0];
  }

  #drawEdges(context, view) {
    const { edges } = this; // x and y of both ends of each
    context.beginPath();
    for (let i = 0; i < edges.length; i += 4) {
      context.moveTo(view.left(edges[i]), view.top(edges[i + 1]));
      context.lineTo(view.left(edges[i + 2]), view.top(edges[i + 3]));
    }
    paintPath(context, { stroke: INK.edge, width: 1 });
  }

  #drawGates(context, view) {
    for (const gate of this.gates) {
      const zoneStyle = gate.minor ? MINOR_ZONE_STYLE : ZONE_STYLE;
      drawLines(context, view, gate.rings, gate.is_zone ? zoneStyle : GATE_STYLE);
      for (let i = 0; i < gate.nodes.length; i += 2) {
        drawDot(context, view.pixelOf(gate.nodes.slice(i, i + 2)), GATE_NODE_DOT);
      }
      drawDot(context, view.pixelOf(gate.place), gate.minor ? MINOR_GATE_DOT : GATE_DOT);
    }
  }

  // Draws a dot for each obstacle that has no outline.
  #drawPointObstacles(context, view) {
    for (const obstacle of this.obstacles) {
      if (obstacle.rings.length) continue;
      const standsOut = obstacle.landmark && (obstacle.deciding || !obstacle.minor);
      const fill = standsOut ? INK.landmarkText : INK.obstacleRim;
      drawDot(context, view.pixelOf(obstacle.place), { radius: 4.5, fill, stroke: "white" });
    }
  }

  #drawLadders(context, labels, view) {
    for (const { name, position, leadsUp } of this.ladders) {
      const pixel = view.pixelOf(position);
      drawDot(context, pixel, { radius: 6, fill: "white", stroke: INK.wall, width: 2 });
      drawDot(context, pixel, { radius: 2, fill: INK.wall });

      const arrow = leadsUp ? "↑" : "↓";
      const offsets = leadsUp ? [-17, -36] : [17, 36];
      labels.write(`${arrow} ${name}`, pixel, { colour: INK.text, offsets });
    }
  }

  #labelDownRegions(labels, view, regions, health) {
    const style = { colour: "white", plate: INK.trouble, font: BOLD_LABEL_FONT, offsets: [0, 22, -22] };
    for (const { id, place } of regions) {
      if (!health.get(id).up) labels.write(`Region ${id} is down`, view.pixelOf(place), style);
    }
  }

  #labelUpRegions(labels, view, regions, health) {
    const style = { colour: INK.faint, font: "italic 11px", offsets: [0, 20, -20] };
    for (const { id, place } of regions) {
      const { up, restarts } = health.get(id);
      if (!up) continue;
      const restartsText = restarts ? ` · ${countText(restarts, "restart")}` : "";
      labels.write(`region ${id}${restartsText}`, view.pixelOf(place), style);
    }
  }

  #labelGates(labels, view) {
    const visible = this.gates.filter((gate) => view.showsBox(gate.box));
    const major = visible.filter((gate) => !gate.minor);
    const minor = visible.length <= FEW_GATES ? visible.filter((gate) => gate.minor) : [];
    const isRequired = major.length <= 2; // the two ends of a pair are always labelled

    for (const gate of [...major, ...minor]) {
      const offsets = gateLabelOffsets(gate, view);
      const style = gate.minor
        ? { colour: INK.faint, offsets: offsets.slice(0, 2) }
        : { colour: "white", plate: INK.text, font: BOLD_LABEL_FONT, offsets, isRequired };
      const footprint = labels.write(gate.name, view.pixelOf(gate.place), style);
      this.#clickableLabels.push({ gate, footprint });
    }
  }

  #labelObstacles(labels, view) {
    for (const obstacle of this.#obstaclesToLabel(view)) {
      const style = obstacle.landmark ? { colour: INK.landmarkText, font: BOLD_LABEL_FONT } : { colour: INK.faint };
      const isSmall = sizeOnScreen(obstacle, view) < SMALL_OBSTACLE_PIXELS;
      const offsets = isSmall ? [-16, 16, -34, 34] : [0, -20, 20];
      const footprint = labels.write(obstacle.name, view.pixelOf(obstacle.place), { ...style, offsets });
      if (obstacle.landmark) this.#clickableLabels.push({ obstacle, footprint });
    }
  }

  // Chooses the obstacles on the screen that deserve a label, with the deciding ones first.
  #obstaclesToLabel(view) {
    const visible = this.obstacles.filter((obstacle) => view.showsBox(obstacle.box));
    const landmarks = visible.filter((obstacle) => obstacle.landmark);

    const chosen = visible.filter((obstacle) => {
      if (obstacle.deciding) return true;
      if (obstacle.minor) return false;
      if (visible.length <= FEW_OBSTACLES) return true;
      if (obstacle.landmark && landmarks.length <= FEW_OBSTACLES) return true;
      return sizeOnScreen(obstacle, view) > LARGE_OBSTACLE_PIXELS;
    });
    chosen.sort((a, b) => trueFirst(a.deciding, b.deciding));
    return chosen.slice(0, MAX_OBSTACLE_LABELS);
  }
}

// Measures the longer side of an obstacle's box, in pixels.
function sizeOnScreen(obstacle, view) {
  return view.zoom * longerSide(obstacle.box, view.xScale);
}

// Lists the offsets at which a gate's label may go: below and above its outline in turn, and further out each time.
// A zone's label stays by its dot.
function gateLabelOffsets(gate, view) {
  const [, minY, , maxY] = gate.box;
  const halfHeight = ((maxY - minY) * view.zoom) / 2;
  const radius = gate.is_zone ? 0 : Math.min(halfHeight, MAX_GATE_RADIUS_PIXELS);
  return [17, 38, 59].flatMap((gap) => [gap + radius, -gap - radius]);
}

// Says how many obstacles a scene had no room for, or gives an empty text if it has them all.
function leftOutText(scene) {
  const count = scene.obstacles_left_out;
  return count ? `${countText(count, "small obstacle")} not drawn` : "";
}
