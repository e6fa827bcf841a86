// A plain plot of the cells and of the areas of SS-AS. North is up, and distances are true near the middle.

import { readDirectory } from "./directory.js";
import { byId, h, show, svg } from "./dom.js";

/** @import { Model } from "./model.js" */
/** @typedef {{ label: string, area: Area, colour: string }} Named */

const KM_PER_DEGREE = 111.195;
const [WIDTH, HEIGHT, MARGIN] = [1000, 620, 60];
const COLOURS = 6;
const MOST_AREAS = 60;

/** @type {Set<string>} */
const hidden = new Set();

/** The points that an area reaches to, each with the kilometres around it. @param {Area} area @returns {[Point, number][]} */
function extent({ circle, rectangle, corridor }) {
  if (circle) return [[circle.centre, circle.km]];
  if (rectangle) return [[rectangle.from, 0], [rectangle.to, 0]];
  return corridor?.line.map((point) => [point, corridor.km]) ?? [];
}

/** Fits everything into the plot. @param {[Point, number][]} reach */
function projection(reach) {
  const [[latitude, longitude]] = reach[0];
  const flat = (/** @type {Point} */ [north, east]) => [
    (((east - longitude + 540) % 360) - 180) * Math.cos((latitude * Math.PI) / 180) * KM_PER_DEGREE,
    (latitude - north) * KM_PER_DEGREE,
  ];
  const [xs, ys] = [0, 1].map((axis) => {
    const ends = reach.flatMap(([point, km]) => [flat(point)[axis] - km, flat(point)[axis] + km]);
    const [least, most] = [Math.min(...ends), Math.max(...ends)];
    return { middle: (least + most) / 2, size: Math.max(most - least, 1) };
  });
  const scale = Math.min((WIDTH - 2 * MARGIN) / xs.size, (HEIGHT - 2 * MARGIN) / ys.size);
  const place = (/** @type {Point} */ point) => {
    const [x, y] = flat(point);
    return [WIDTH / 2 + (x - xs.middle) * scale, HEIGHT / 2 + (y - ys.middle) * scale];
  };
  return { scale, place };
}

/** @param {Cell[]} cells @param {Named[]} areas @param {Set<number>} busy */
function plot(cells, areas, busy) {
  const placed = cells.flatMap(({ position, ...cell }) => (position ? [{ ...cell, position }] : []));
  const reach = [...placed.map(({ position }) => /** @type {[Point, number]} */ ([position, 0])), ...areas.flatMap(({ area }) => extent(area))];
  if (!reach.length) return h("p", { class: "empty" }, "No cell has a position. Add one under [[cell]].");
  const { scale, place } = projection(reach);
  const ring = (/** @type {Point} */ centre, /** @type {number} */ r) => svg("circle", { cx: place(centre)[0], cy: place(centre)[1], r });
  const shapes = areas.map(({ area: { circle, rectangle, corridor, cells: names }, colour, label }, index) => {
    const corners = rectangle && [place(rectangle.from), place(rectangle.to)];
    return svg("g", { class: `area ${colour}` },
      svg("title", {}, label),
      circle && ring(circle.centre, circle.km * scale),
      corners && svg("path", { d: `M${corners[0]}H${corners[1][0]}V${corners[1][1]}H${corners[0][0]}Z` }),
      corridor && svg("polyline", { points: corridor.line.map(place).join(" "), "stroke-width": 2 * corridor.km * scale }),
      ...placed.filter(({ name }) => names?.includes(name)).map(({ position }) => ring(position, 16 + 5 * (index % COLOURS))));
  });
  const sites = placed.map(({ cell, name, position, in_service: inService }) =>
    svg("g", { class: `site ${inService ? (busy.has(cell) ? "busy" : "") : "down"}` },
      ring(position, 8), svg("text", { x: place(position)[0], y: place(position)[1] - 20 }, name)));
  const km = 10 ** Math.floor(Math.log10(WIDTH / 3 / scale));
  const ruler = svg("g", { class: "ruler" },
    svg("path", { d: `M20 ${HEIGHT - 22}v8h${km * scale}v-8` }), svg("text", { x: 28 + km * scale, y: HEIGHT - 13 }, `${km} km`));
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "Cells and areas" }, ...shapes, ...sites, ruler);
}

/** @param {Area} area */
function inWords({ cells, networks, circle, corridor }) {
  if (cells) return `cells ${cells.join(", ")}`;
  if (networks) return `networks ${networks.map(({ mcc, mnc }) => `${mcc}-${mnc}`).join(", ")}`;
  if (circle) return `circle, radius ${circle.km} km`;
  return corridor ? `within ${corridor.km} km of a line` : "rectangle";
}

/** @param {Model} model @param {Status} status */
export async function refreshAreas(model, status) {
  const areas = (await readDirectory(model))
    .flatMap(({ entry }) => Object.entries(entry.areas ?? {}).map(([number, area]) => ({ label: `${entry.name ?? entry.id}, area ${number}`, area })))
    .slice(0, MOST_AREAS)
    .map((named, index) => ({ ...named, colour: `colour-${index % COLOURS}` }));
  const busy = new Set(status.calls.flatMap(({ places }) => places.map(({ cell }) => cell)));
  const visible = areas.filter(({ label }) => !hidden.has(label));
  show(byId("plot"), [status.cells, visible, [...busy]], () => [plot(status.cells, visible, busy)]);
  const choice = (/** @type {Named} */ { label, area, colour }) => {
    const toggle = () => (hidden.delete(label) || hidden.add(label)) && dispatchEvent(new Event("hashchange"));
    const box = Object.assign(h("input", { type: "checkbox", change: toggle }), { checked: !hidden.has(label) });
    return h("label", { class: `check ${colour}` }, box, h("span", {}, h("b", {}, label), h("small", {}, inWords(area))));
  };
  show(byId("area-list"), areas, () => (areas.length ? areas.map(choice) : [h("p", { class: "empty" }, "No area is defined. Edit a subscriber or a group to add one.")]));
}
