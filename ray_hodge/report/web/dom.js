// Small helpers that both pages use to format text and to build elements.
//
// Data reaches the page only as text nodes, never as HTML.

const NUMBER_FORMAT = new Intl.NumberFormat("en");

function clamp(value, low, high) {
  return Math.min(high, Math.max(low, value));
}

function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

// Adds up the `count` fields of classes or of pairs, which gives the number of their trips.
function totalCount(items) {
  return sum(items.map((item) => item.count));
}

// Compares two flags for `sort`, so that an item whose flag is true comes first.
function trueFirst(a, b) {
  return Number(b) - Number(a);
}

function formatNumber(number) {
  return NUMBER_FORMAT.format(number);
}

// Writes a count with its noun, such as "1 trip" or "1,200 trips".
function countText(count, singular, plural = `${singular}s`) {
  const noun = count === 1 ? singular : plural;
  return `${formatNumber(count)} ${noun}`;
}

function twoDigits(number) {
  return String(number).padStart(2, "0");
}

// Writes a duration as hours, minutes and seconds, such as "1:05:09".
function durationText(duration) {
  const wholeSeconds = Math.round(duration);
  const hours = Math.floor(wholeSeconds / 3600);
  const minutes = Math.floor((wholeSeconds / 60) % 60);
  const seconds = wholeSeconds % 60;
  return `${hours}:${twoDigits(minutes)}:${twoDigits(seconds)}`;
}

// Writes a length to three significant digits, in metres or in kilometres.
function lengthText(metres) {
  const rounded = Number(metres.toPrecision(3));
  return rounded < 1000 ? `${rounded} m` : `${formatNumber(rounded / 1000)} km`;
}

// Names a pair of places. Anything with a `source` and a `target` will do, such as a class or a live trip.
function pairText({ source, target }) {
  return `${source} → ${target}`;
}

// Joins the parts of a caption with dots, and skips any part that is empty or missing.
function joinWithDots(parts) {
  return parts.filter(Boolean).join(" · ");
}

function byId(id) {
  return document.getElementById(id);
}

// Creates an element. Each child is a node or a text.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function button(className, onClick, ...children) {
  const node = element("button", className, ...children);
  node.type = "button";
  node.addEventListener("click", onClick);
  return node;
}

// Sets an element's text, if it differs.
// Writing the same text again would drop the user's selection, and make a screen reader repeat it.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Keeps an element's children in step with a list of items, with one row for each item.
// A row is reused for as long as its item's key is listed, so an update loses neither the focus nor a click.
class RowList {
  #rowsByKey = new Map();

  // `keyOf(item)` identifies an item. `makeRow(item)` returns a row: a `node`, and optionally an `update(item)`.
  constructor(parent, keyOf, makeRow) {
    this.parent = parent;
    this.keyOf = keyOf;
    this.makeRow = makeRow;
  }

  show(items) {
    const focused = document.activeElement;
    const itemsByKey = new Map(items.map((item) => [this.keyOf(item), item]));
    this.#removeUnlistedRows(itemsByKey);
    this.#updateAndOrderRows(itemsByKey);

    // Moving a node takes the focus from it.
    const hasLostFocus = focused !== document.activeElement;
    if (hasLostFocus && focused?.isConnected) focused.focus({ preventScroll: true });
  }

  #removeUnlistedRows(itemsByKey) {
    for (const [key, row] of this.#rowsByKey) {
      if (itemsByKey.has(key)) continue;
      row.node.remove();
      this.#rowsByKey.delete(key);
    }
  }

  #updateAndOrderRows(itemsByKey) {
    let nextNode = this.parent.firstChild;
    for (const [key, item] of itemsByKey) {
      if (!this.#rowsByKey.has(key)) this.#rowsByKey.set(key, this.makeRow(item));
      const row = this.#rowsByKey.get(key);
      row.update?.(item);

      if (row.node === nextNode) {
        nextNode = nextNode.nextSibling;
      } else {
        this.parent.insertBefore(row.node, nextNode);
      }
    }
  }
}
