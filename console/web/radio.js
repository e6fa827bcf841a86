// The uplink as the radio sees it, and the radio's health.

import { get } from "./api.js";
import { byId, h, megahertz, show, svg } from "./dom.js";

/** @import { Model } from "./model.js" */

const [WIDTH, HEIGHT, LEFT, BOTTOM] = [1000, 400, 56, 28];
const RANGE_DB = 100;
const CARRIER_HZ = 25_000;
const choice = byId("radio-choice", HTMLSelectElement);

/** @param {Display} display @param {Cell[]} cells */
function spectrum({ centre_hz: centre, span_hz: span, spectrum_dbfs: levels }, cells) {
  const top = Math.min(...levels) < -RANGE_DB ? -20 : 0;
  const x = (/** @type {number} */ hertz) => LEFT + ((hertz - centre) / span + 0.5) * (WIDTH - LEFT);
  const y = (/** @type {number} */ level) => 10 + Math.min(Math.max((top - level) / RANGE_DB, 0), 1) * (HEIGHT - BOTTOM - 10);
  const rules = [0, 20, 40, 60, 80, 100].flatMap((below) => [
    svg("line", { x1: LEFT, x2: WIDTH, y1: y(top - below), y2: y(top - below), class: "grid" }),
    svg("text", { x: LEFT - 8, y: y(top - below) + 5, class: "time" }, top - below),
  ]);
  const ticks = [-0.4, -0.2, 0, 0.2, 0.4].map((share) => Math.round((centre + share * span) / 1e4) * 1e4)
    .map((hertz) => svg("text", { x: x(hertz), y: HEIGHT - 6, class: "pole" }, megahertz(hertz)));
  const carriers = cells.flatMap((cell) => cell.carriers).filter(({ uplink_hz: hertz }) => Math.abs(hertz - centre) < span / 2)
    .map(({ uplink_hz: hertz }) => svg("rect", { x: x(hertz - CARRIER_HZ / 2), width: (CARRIER_HZ / span) * (WIDTH - LEFT), y: y(top), height: y(top - RANGE_DB) - y(top), class: "carrier" }));
  const points = levels.map((level, bin) => `${x(centre + (bin / levels.length - 0.5) * span).toFixed(1)},${y(level).toFixed(1)}`);
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Uplink spectrum in dBFS" },
    ...rules, ...ticks, ...carriers, svg("polyline", { points: points.join(" "), class: "trace" }));
}

/** @param {Point[]} points */
function constellation(points) {
  return svg("svg", { viewBox: "-160 -160 320 320", role: "img", "aria-label": "Phase steps of the last burst" },
    svg("path", { d: "M-150 0H150M0 -150V150", class: "grid" }), svg("circle", { r: 100, class: "grid" }),
    ...points.map(([i, q]) => svg("circle", { cx: i * 100, cy: -q * 100, r: 2.2, class: "symbol" })));
}

/** @param {Radio} radio */
function health({ cells, device, profile, sample_rate: rate, state, problem, peak_dbfs: peak, counters, margin }) {
  const tile = (/** @type {string} */ label, /** @type {string | number} */ value, isPoor = false) =>
    h("div", { class: isPoor ? "poor" : "" }, h("b", {}, value), h("small", {}, label));
  const { slots, late_slots: late, skipped_slots: skipped, overdue_slots: overdue, refused_slots: refused, ...faults } = counters;
  const missed = late + skipped + overdue + refused;
  return h("div", {},
    h("p", {}, h("b", {}, cells.join(" and ")), ` on ${device} (${profile}, ${rate / 1e3} kS/s) `,
      h("b", { class: `pill ${state === "running" ? "good" : "bad"}` }, state), problem),
    h("div", { class: "tiles" },
      tile("slots sent", slots), tile("deadlines missed", missed, missed > 0),
      tile("median margin", `${margin.median_ms} ms`), tile("least margin", `${margin.least_ms} ms`), tile("peak", `${Math.round(peak)} dBFS`, peak > -1),
      ...Object.entries(faults).map(([name, count]) => tile(name.replaceAll("_", " "), count, count > 0))));
}

/** @param {Model} _ @param {Status} status */
export async function refreshRadio(_, { radios, cells, simulated }) {
  const names = radios.map((radio) => radio.cells.join(" and "));
  show(choice, names, () => names.map((name) => h("option", {}, name)));
  choice.hidden = names.length < 2;
  const none = simulated ? "The air is simulated, so there is no radio." : "No radio is attached to this controller.";
  show(byId("health"), radios, () => (radios.length ? radios.map(health) : [h("p", { class: "empty" }, none)]));
  if (!radios.length && !simulated) return;
  /** @type {Display} */
  const display = await get(`radios/${Math.max(choice.selectedIndex, 0)}/display`);
  byId("spectrum").replaceChildren(spectrum(display, cells));
  byId("constellation").replaceChildren(constellation(display.constellation));
}
