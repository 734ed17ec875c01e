// Elements and wording. Data reaches the page only as text nodes, never as HTML.

const NUMBERS = new Intl.NumberFormat("en");
const formatted = (number) => NUMBERS.format(number);
const counted = (count, one, many = `${one}s`) => `${formatted(count)} ${count === 1 ? one : many}`;
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);

function durationText(seconds) {
  const whole = Math.round(seconds);
  const twoDigits = (number) => String(Math.floor(number)).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${twoDigits((whole / 60) % 60)}:${twoDigits(whole % 60)}`;
}

function lengthText(metres) {
  const rounded = Number(metres.toPrecision(3));
  return rounded < 1000 ? `${rounded} m` : `${formatted(rounded / 1000)} km`;
}

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function button(className, onClick, ...children) {
  const made = element("button", className, ...children);
  made.type = "button";
  made.addEventListener("click", onClick);
  return made;
}

// Writing the same text again would drop the user's selection, and make a screen reader repeat it.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Keeps a parent's children in step with a list. A row outlives updates, so focus and clicks do too.
// `makeRow(item)` gives {node, update(item)}.
class Rows {
  #rows = new Map();

  constructor(parent, keyOf, makeRow) {
    Object.assign(this, { parent, keyOf, makeRow });
  }

  show(items) {
    const focused = document.activeElement;
    const wanted = new Map(items.map((item) => [this.keyOf(item), item]));
    for (const [key, row] of this.#rows) {
      if (wanted.has(key)) continue;
      row.node.remove();
      this.#rows.delete(key);
    }
    let next = this.parent.firstChild;
    for (const [key, item] of wanted) {
      if (!this.#rows.has(key)) this.#rows.set(key, this.makeRow(item));
      const row = this.#rows.get(key);
      row.update?.(item);
      if (row.node === next) next = next.nextSibling;
      else this.parent.insertBefore(row.node, next);
    }
    if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
  }
}
