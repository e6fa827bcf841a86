// Builds elements. Names and messages only ever become text nodes, never markup.

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Record<string, string | number | ((event: Event) => void)>} Attributes */

/**
 * @template {Element} T
 * @param {T} element @param {Attributes} attributes @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, String(value));
  }
  for (const child of children) {
    if (child || child === 0) element.append(typeof child === "number" ? String(child) : child);
  }
  return element;
}

/**
 * A function among the attributes listens for the event of that name.
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Attributes} attributes @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** @param {keyof SVGElementTagNameMap} tag @param {Attributes} attributes @param {...Child} children */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id @param {new () => T} [type]
 * @returns {T}
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!element || (type && !(element instanceof type))) throw new Error(`the page lacks #${id}`);
  return /** @type {T} */ (element);
}

/** @param {HTMLFormElement} form @param {string} name */
export function field(form, name) {
  return /** @type {HTMLInputElement} */ (form.elements.namedItem(name));
}

/** @param {HTMLFormElement} form @param {string} name */
export function numberIn(form, name) {
  const text = field(form, name).value;
  return text === "" ? null : Number(text);
}

/** @param {HTMLFormElement} form @param {(button: string) => void} submit */
export function onSubmit(form, submit) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    submit(event.submitter?.getAttribute("value") ?? "");
  });
}

/** @type {WeakMap<Element, string>} */
const shown = new WeakMap();

/**
 * Rebuilds `element` only if `state` has changed, so that a click or a selection is not lost.
 * @param {Element} element @param {unknown} state @param {() => Child[]} build
 */
export function show(element, state, build) {
  const key = JSON.stringify(state);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  element.replaceChildren();
  fill(element, {}, build());
}

/** @param {string[]} titles @param {HTMLElement[]} rows @param {string} [whenEmpty] */
export function table(titles, rows, whenEmpty = "") {
  if (!rows.length) return h("p", { class: "empty" }, whenEmpty);
  const head = h("tr", {}, ...titles.map((title) => h("th", {}, title)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, ...rows));
}

/** @param {Attributes} attributes @param {Child[]} cells */
export function row(attributes, cells) {
  return h("tr", attributes, ...cells.map((cell) => h("td", {}, cell)));
}

/** @param {number} seconds since 1970 */
export function clock(seconds) {
  return new Date(seconds * 1000).toLocaleTimeString("en-GB");
}

/** @param {number} hertz */
export function megahertz(hertz) {
  return `${hertz / 1e6} MHz`;
}

/** A view that shows one page of a long list. */
export class Pager {
  /** @type {number | null} */
  from = null;

  /** @param {() => void} refresh */
  constructor(refresh) {
    this.refresh = refresh;
  }

  get query() {
    return this.from === null ? "" : `?from=${this.from}`;
  }

  /** @param {number | null} from */
  go(from) {
    this.from = from;
    this.refresh();
  }

  /** @param {number | null} next */
  buttons(next) {
    return h("div", { class: "buttons" },
      this.from !== null && h("button", { click: () => this.go(null) }, "First page"),
      next !== null && h("button", { click: () => this.go(next) }, "Next page"));
  }
}
