// The timeline: a lane for each timeslot and one for each cell's queue, with the present at the right.

import { byId, h, megahertz, show } from "./dom.js";
import { laneOf, rank } from "./model.js";

/** @import { Model, Ruling, Segment, Span } from "./model.js" */

/** The share of the width that lies before the present. */
const PAST = 0.985;
const QUEUE_ROWS = 4;
const MARKS = { queue: ["…", "Queued"], preempt: ["⚡", "Pre-empted"] };

const root = byId("timeline");
const span = byId("span", HTMLSelectElement);
const pause = byId("pause");
/** @type {Map<string, HTMLElement>} */
const lanes = new Map();
/** The element of each thing drawn, kept so that it can be clicked while it moves. @type {Map<object, HTMLElement>} */
let drawn = new Map();
/** @type {number | null} */
let pausedAt = null;
let shownNow = 0;

pause.addEventListener("click", () => {
  pausedAt = pausedAt === null ? shownNow : null;
  pause.textContent = pausedAt === null ? "Pause" : "Resume";
  pause.setAttribute("aria-pressed", String(pausedAt !== null));
});

/** @param {string} key @param {string} label @param {string} kind */
function lane(key, label, kind) {
  const track = h("div", { class: "track", "data-lane": key }, kind === "control" && "Main control channel");
  lanes.set(key, track);
  return h("div", { class: `lane ${kind}` }, h("span", {}, label), track);
}

/** @param {Cell} cell */
function cellLanes({ cell, name, carriers, in_service: inService }) {
  const ofCarriers = carriers.flatMap((carrier, index) => [
    h("h3", {}, name, h("small", {}, megahertz(carrier.downlink_hz)), !inService && h("b", { class: "pill bad" }, "Out of service")),
    ...[1, 2, 3, 4].map((slot) => lane(`${cell}/${index}/${slot}`, `Slot ${slot}`, index || slot > 1 ? "traffic" : "control")),
  ]);
  return [...ofCarriers, lane(`${cell}/queue`, "Queue", "queue")];
}

/** @param {number} seconds */
function axis(seconds) {
  const step = [5, 10, 30, 120].find((candidate) => seconds / candidate <= 8) ?? seconds;
  const ticks = Array.from({ length: Math.ceil(seconds / step) }, (_, index) => {
    const tick = h("span", {}, index ? `−${index * step} s` : "now");
    tick.style.left = `${(1 - (index * step) / seconds) * PAST * 100}%`;
    return tick;
  });
  return h("div", { class: "lane axis" }, h("span"), h("div", { class: "track" }, ...ticks));
}

/** Stacks the calls that wait at the same time. @param {Segment[]} segments @param {number} now */
function queueRows(segments, now) {
  /** @type {Map<string, number[]>} */
  const ends = new Map();
  const rows = new Map(segments.filter(({ queued }) => queued).map((segment) => {
    const taken = ends.get(segment.lane) ?? [];
    const free = taken.findIndex((end) => end <= segment.from);
    const index = free >= 0 ? free : Math.min(taken.length, QUEUE_ROWS - 1);
    taken[index] = Math.max(taken[index] ?? 0, segment.to ?? now + 1);
    ends.set(segment.lane, taken);
    return [segment, index];
  }));
  for (const [key, track] of lanes) track.style.setProperty("--rows", String(ends.get(key)?.length ?? 1));
  return rows;
}

/** Where a decision's mark goes: in the queue, or on the channel that it gave. @param {Ruling} ruling */
function markLane({ decision }) {
  return decision.plan === "queue" || decision.warning ? `${decision.cells[0]}/queue` : laneOf(decision.places[0]);
}

/** @param {Model} model @param {Status} status */
export function drawTimeline(model, status) {
  const seconds = Number(span.value);
  show(root, [status.cells, seconds], () => {
    lanes.clear();
    drawn.clear();
    return [...status.cells.flatMap(cellLanes), axis(seconds)];
  });
  const now = (shownNow = pausedAt ?? model.now);
  const start = now - seconds / status.slot_seconds;
  const percent = (/** @type {number} */ slot) => ((Math.min(Math.max(slot, start), now) - start) / (now - start)) * PAST * 100;
  const isVisible = (/** @type {Span} */ { from, to }) => from <= now && (to ?? now) > start;
  const before = drawn;
  drawn = new Map();

  /** @param {object} thing @param {Element | undefined} parent @param {() => HTMLElement} create */
  const element = (thing, parent, create) => {
    const found = before.get(thing) ?? create();
    if (!found.parentNode) parent?.append(found);
    drawn.set(thing, found);
    return found;
  };

  /** Lays the parts of `spans` that fall inside a segment over its bar. @param {Segment} segment @param {Span[]} spans @param {string} kind */
  const overlays = (segment, spans, kind) => {
    const [left, right] = [percent(segment.from), percent(segment.to ?? now)];
    const within = (/** @type {number} */ slot) => (Math.min(Math.max(percent(slot), left), right) - left) / (right - left || 1);
    return spans.filter(isVisible).map(({ from, to }) => {
      const part = h("i", { class: kind });
      part.style.inset = `0 ${100 - within(to ?? now) * 100}% 0 ${within(from) * 100}%`;
      return part;
    });
  };

  const segments = model.segments.filter(isVisible);
  const rows = queueRows(segments, now);
  for (const segment of segments) {
    const { call, queued, takenBy } = segment;
    const { priority, crv } = call.view;
    const bar = element(segment, lanes.get(segment.lane), () =>
      h("button", { "data-call": call.view.call, click: () => (model.chosen = { call }) }, h("span"), h("b"), h("small")));
    const [layers, title, details] = bar.children;
    const classes = ["call", rank(priority), queued && "queued", takenBy !== null && "preempted", model.chosen?.call === call && "chosen"];
    bar.className = classes.filter(Boolean).join(" ");
    show(title, model.title(call.view), () => [model.title(call.view)]);
    show(details, [priority, crv, takenBy], () => [`priority ${priority} · CRV ${crv}`, takenBy !== null && " · pre-empted"]);
    bar.title = `Call ${call.view.call}: ${title.textContent}, ${details.textContent}`;
    bar.style.left = `${percent(segment.from)}%`;
    bar.style.width = `${percent(segment.to ?? now) - percent(segment.from)}%`;
    bar.style.setProperty("--row", String(rows.get(segment) ?? 0));
    if (!queued) layers.replaceChildren(...overlays(segment, call.warnings, "warning"), ...overlays(segment, call.overs, "over"));

    for (const ruling of call.rulings.filter((one) => markLane(one) === segment.lane)) {
      const { plan, slot, warning } = ruling.decision;
      if (plan === "grant" || slot < start || slot > now) continue;
      const [sign, word] = warning ? ["!", "Warned"] : MARKS[plan];
      const mark = element(ruling, lanes.get(segment.lane), () =>
        h("button", { class: `mark ${plan}`, "aria-label": `${word}: why?`, title: `${word}: why?`, click: () => (model.chosen = { call, ruling }) }, sign));
      mark.style.left = `${percent(slot)}%`;
      mark.style.setProperty("--row", String(rows.get(segment) ?? 0));
    }
  }
  for (const [thing, old] of before) if (!drawn.has(thing)) old.remove();
}
