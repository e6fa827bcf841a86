// Why a call got its channel, and the messages that followed.

import { attempt, send } from "./api.js";
import { byId, h, row, show, svg, table } from "./dom.js";
import { rank } from "./model.js";

/** @import { Call, Model, Ruling } from "./model.js" */

/** @type {Record<string, string>} */
const VERDICTS = {
  taken: "Taken: the least protected",
  not_preemptive: "Spared: priorities below 12 never pre-empt",
  priority_not_lower: "Spared: its priority is not lower",
  protected: "Spared: protected by its CRV",
  claimed_by_another: "Spared: promised to another call",
  better_protected: "Spared: another has a lower CRV",
  higher_priority: "Spared: another has a lower priority",
  talking: "Spared: another is in hang time",
  younger: "Spared: another is older",
  not_needed: "Spared: its channel is not needed",
  would_not_suffice: "Spared: it would not free enough channels",
};
const MOST_RUNGS = 14;

/** @param {Model} model @param {Decision} decision */
function outcome(model, { plan, places, warning }) {
  const where = places.map(({ cell, channel }) => {
    const { name, carriers } = model.status?.cells[cell] ?? { name: cell, carriers: [] };
    return `${carriers.length > 1 ? `carrier ${channel.carrier} ` : ""}slot ${channel.slot} of ${name}`;
  }).join(" and ");
  if (plan === "queue") return "Queued: no channel is free, and none may be taken.";
  if (plan === "grant") return `Given ${where}, which was free.`;
  return warning ? `Will take ${where} after a warning.` : `Pre-empted ${where}.`;
}

/** The reasons of a decision. @param {Model} model @param {Decision} decision @param {(call: number) => string} titleOf */
export function explain(model, decision, titleOf) {
  const { requested, applied, slots_to_release: toRelease, slots_to_connect: toConnect } = decision;
  const after = (/** @type {number} */ slots) => `${model.milliseconds(slots)} ms (${slots} slots)`;
  const candidates = decision.candidates.map(({ call, priority, crv, verdict }) =>
    row({ class: verdict === "taken" ? "taken" : "" }, [titleOf(call), priority, crv, VERDICTS[verdict] ?? verdict]));
  return [
    h("p", { class: "outcome" }, outcome(model, decision)),
    h("p", { class: "dim" },
      requested === applied ? "" : `Asked for priority ${requested} and got ${applied}. `,
      toRelease !== null && `Channel cleared after ${after(toRelease)}. `,
      toConnect !== null && `Connected after ${after(toConnect)}.`),
    candidates.length > 0 && table(["Call", "Priority", "CRV", "Verdict"], candidates),
  ];
}

/** The call's messages, and those that it caused in the calls that it took. @param {Call} call @param {Ruling | undefined} ruling */
function rungs(call, ruling) {
  const victims = ruling?.decision.candidates.filter(({ verdict }) => verdict === "taken") ?? [];
  const caused = victims.flatMap((victim) => ruling?.others.get(victim.call)?.signals ?? []).filter(({ slot }) => slot >= call.view.requested_at);
  const all = [...caused, ...call.signals].sort((a, b) => a.slot - b.slot);
  const isRepeat = (/** @type {Signal} */ one, /** @type {number} */ index) =>
    all.slice(0, index).some(({ call: id, pdu, party }) => id === one.call && pdu === one.pdu && party === one.party);
  return all.filter((one, index) => !isRepeat(one, index)).slice(0, MOST_RUNGS);
}

/** @param {Model} model @param {Call} call @param {Signal[]} signals */
function ladder(model, { view }, signals) {
  const [own, station, other, step] = [110, 350, 590, 30];
  const height = 34 + step * signals.length;
  /** @type {[number, string][]} */
  const poles = [[own, "This call"], [station, "Base station"]];
  if (signals.some(({ call }) => call !== view.call)) poles.push([other, "Pre-empted call"]);
  const heads = poles.flatMap(([x, label]) => [
    svg("text", { x, y: 14, class: "pole" }, label),
    svg("line", { x1: x, x2: x, y1: 22, y2: height, class: "grid" }),
  ]);
  const arrows = signals.map(({ call, pdu, uplink, party, slot }, index) => {
    const [y, side] = [50 + index * step, call === view.call ? own : other];
    const [from, to] = uplink ? [side, station] : [station, side];
    const back = Math.sign(from - to) * 9;
    // A message has arrived when its slot ends. The request itself is the origin.
    const elapsed = slot > view.requested_at ? slot + 1 - view.requested_at : 0;
    return svg("g", { class: side === own ? "rung" : "rung victim" },
      svg("text", { x: 78, y: y + 4, class: "time" }, `${model.milliseconds(elapsed)} ms`),
      svg("path", { d: `M${from} ${y}H${to}m${back} -4L${to} ${y}l${back} 4` }),
      svg("text", { x: (from + to) / 2, y: y - 7 }, `${pdu} `, svg("tspan", {}, `${uplink ? "from" : "to"} ${party}`)));
  });
  return svg("svg", { viewBox: `0 0 660 ${height}`, class: "ladder", role: "img", "aria-label": "Message ladder" }, ...heads, ...arrows);
}

/** @param {Model} model */
export function drawDecision(model) {
  const call = (model.chosen ?? model.latest)?.call;
  const ruling = model.chosen ? (model.chosen.ruling ?? call?.rulings.at(-1)) : (model.latest ?? undefined);
  const state = [call?.view, call?.ended, call?.signals.length, ruling?.decision, Boolean(model.chosen), model.names.size];
  show(byId("decision"), state, () => {
    if (!call) return [h("h2", {}, "Decision"), h("p", { class: "empty" }, "Click a call or a mark to see why it got its channel.")];
    const { view } = call;
    const titleOf = (/** @type {number} */ id) => {
      const other = ruling?.others.get(id);
      return other ? model.title(other.view) : `Call ${id}`;
    };
    const release = () => attempt(async () => void (await send("DELETE", `calls/${view.call}`)));
    const signals = rungs(call, ruling);
    return [
      h("div", { class: "bar" },
        h("h2", {}, `Call ${view.call}: ${model.title(view)} `, h("b", { class: `pill ${rank(view.priority)}` }, `priority ${view.priority}`)),
        model.chosen && h("button", { click: () => (model.chosen = null) }, "Follow"),
        call.ended === null && h("button", { class: "danger", click: release }, "Release")),
      ...(ruling ? explain(model, ruling.decision, titleOf) : []),
      signals.length > 0 && ladder(model, call, signals),
    ];
  });
}
