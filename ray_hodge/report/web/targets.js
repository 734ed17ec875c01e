// Targets, each gliding from where it was drawn to where it was last heard.

const FEW_TARGETS = 25; // on the screen; these are named
const MANY_TARGETS = 600; // more are plain squares, which are far quicker to draw
const QUIET_SECONDS = 120;
const STRAYING_INK = "#d1242f";
const GLIDE_MS = [400, 2000];
const PREFERS_STILL = matchMedia("(prefers-reduced-motion: reduce)");

class Targets {
  #markers = new Map();
  #drawn = [];
  restsAt = 0;

  // `spotOf(place)` gives {x, y, floor}.
  update(targets, spotOf) {
    const now = performance.now();
    const markers = new Map();
    for (const target of targets) {
      const to = spotOf(target.place);
      const marker = this.#markers.get(target.track) ?? { from: to, to, start: now, duration: 1, heading: null };
      if (to.x !== marker.to.x || to.y !== marker.to.y || to.floor !== marker.to.floor) {
        const jumps = to.floor !== marker.to.floor || PREFERS_STILL.matches;
        marker.heading = [to.x - marker.to.x, to.y - marker.to.y];
        marker.from = jumps ? to : glided(marker, now);
        // The next fix is likely to take as long as this one did.
        Object.assign(marker, { to, duration: clamp(now - marker.start, ...GLIDE_MS), start: now });
        if (!jumps) this.restsAt = Math.max(this.restsAt, now + marker.duration);
      }
      marker.target = target;
      markers.set(target.track, marker);
    }
    this.#markers = markers;
  }

  find(track) {
    return this.#markers.get(track);
  }

  // Where the targets on the screen are going, as boxes for names to keep off.
  boxes(view, floor) {
    const spots = [...this.#markers.values()].map(({ to }) => to).filter((to) => to.floor === floor);
    const seen = spots.filter(({ x, y }) => view.shows([x, y, x, y]));
    return seen.length > MANY_TARGETS ? [] : seen.map(({ x, y }) => ({ x: view.left(x), y: view.top(y), half: 7 }));
  }

  // The marker that was last drawn nearest to a pixel, if any is close.
  near([left, top]) {
    let [best, least] = [null, 16];
    for (const marker of this.#drawn) {
      const distance = Math.hypot(marker.left - left, marker.top - top);
      if (distance < least) [best, least] = [marker, distance];
    }
    return best;
  }

  draw(context, view, floor, takenByNames, chosenTrack) {
    const now = performance.now();
    const drawn = (this.#drawn = []);
    for (const marker of this.#markers.values()) {
      if (marker.to.floor !== floor) continue;
      const { x, y } = glided(marker, now);
      const left = (marker.left = view.left(x));
      const top = (marker.top = view.top(y));
      if (left > -8 && left < view.width + 8 && top > -8 && top < view.height + 8) drawn.push(marker);
    }
    Object.assign(context, { fillStyle: INK.text, strokeStyle: "white", lineWidth: 1.25 });
    for (const marker of drawn) {
      context.globalAlpha = marker.target.idle > QUIET_SECONDS ? 0.35 : 1;
      context.fillStyle = marker.target.straying ? STRAYING_INK : INK.text;
      if (drawn.length > MANY_TARGETS && !marker.target.straying) context.fillRect(marker.left - 1.5, marker.top - 1.5, 3, 3);
      else drawArrow(context, marker, view.xScale);
    }
    context.globalAlpha = 1;

    const chosen = drawn.find((marker) => marker.target.track === chosenTrack);
    if (chosen) {
      dot(context, [chosen.left, chosen.top], 12, null, INK.text, 2);
      const style = { colour: INK.text, plate: "white", font: "600 12px", drops: [-26] };
      new Names(context, view).write(chosenTrack, [chosen.left, chosen.top], style);
    }
    const names = new Names(context, view, takenByNames);
    for (const marker of drawn.length <= FEW_TARGETS ? drawn : []) {
      const style = { colour: INK.text, font: "11px", drops: [-19, 19] };
      if (marker !== chosen) names.write(marker.target.track, [marker.left, marker.top], style);
    }
  }
}

function glided({ from, to, start, duration }, now) {
  const share = Math.min(1, (now - start) / duration);
  return { x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) };
}

// A target that has not been seen to move is a disc.
function drawArrow(context, { left, top, heading }, xScale) {
  context.beginPath();
  if (heading) {
    const angle = Math.atan2(-heading[1], heading[0] * xScale);
    for (const [turn, reach] of [[0, 8], [2.45, 7], [Math.PI, 2.5], [-2.45, 7]]) {
      context.lineTo(left + reach * Math.cos(angle + turn), top + reach * Math.sin(angle + turn));
    }
    context.closePath();
  } else {
    context.arc(left, top, 4, 0, 2 * Math.PI);
  }
  context.fill();
  context.stroke();
}
