// What an operator does from the live view, and what asks for attention.

import { attempt, send } from "./api.js";
import { byId, clock, field, h, numberIn, onSubmit, show } from "./dom.js";

/** @import { Model } from "./model.js" */

const EVERYONE = 16_777_215;
const SHOWN_NOTICES = 3;
/** @type {Record<string, string>} */
const ALARMS = {
  emergency_call: "Emergency call from",
  emergency_waiting: "Emergency call waits for a channel:",
  emergency_status: "Emergency status from",
};

/** A listener that sends one request. @param {string} method @param {string} path @param {unknown} [body] @param {string} [done] */
function request(method, path, body, done) {
  return () => attempt(() => send(method, path, body).then(() => done));
}

const callForm = byId("call-form", HTMLFormElement);
onSubmit(callForm, (button) => {
  const call = { priority: numberIn(callForm, "priority"), crv: numberIn(callForm, "crv"), cell: field(callForm, "cell").value };
  if (button === "clear") request("DELETE", "fillers")();
  else if (button === "fill") request("POST", "fillers", call)();
  else request("POST", "calls", { ...call, to: numberIn(callForm, "to") })();
});

const textForm = byId("text-form", HTMLFormElement);
onSubmit(textForm, () => {
  request("POST", "texts", { to: numberIn(textForm, "to") ?? EVERYONE, text: field(textForm, "text").value }, "The text is on its way.")();
});

/** @param {Model} model @param {SimulatedHandset} handset */
function simulated(model, { issi, group, state }) {
  const act = (/** @type {string} */ label, /** @type {object} */ action, kind = "") =>
    h("button", { class: kind, click: request("POST", `simulated/${issi}`, action) }, label);
  const call = (/** @type {string} */ label, /** @type {number} */ priority, kind = "") =>
    group !== null && act(label, { do: "call", to: group, priority }, kind);
  const buttons = {
    off: () => [act("Switch on", { do: "power_on" })],
    idle: () => [call("Call", 5), call("Pre-empt", 14), call("Emergency", 15, "danger")],
    calling: () => [act("Hang up", { do: "hang_up" })],
    talking: () => [act("Let go", { do: "release" }), act("Hang up", { do: "hang_up" })],
    listening: () => [act("Talk", { do: "press" }), act("Hang up", { do: "hang_up" })],
  };
  const ofState = Object.entries(buttons).find(([name]) => name === state)?.[1]() ?? [];
  return [
    h("span", { title: group === null ? "" : `Group ${model.names.get(group) ?? group}` }, h("b", {}, issi), " ", model.names.get(issi) ?? model.names.get(group ?? 0)),
    h("small", { class: state }, state),
    h("div", { class: "buttons" }, ...ofState),
  ];
}

/** The log's line, with names for the numbers of cells and identities. @param {Model} model @param {Status} status @param {string} line */
function withNames(model, { network, cells }, line) {
  const numbers = new RegExp(`\\bcell (\\d+)( carrier \\d+)?|\\b${network.mcc}-${network.mnc}-(\\d+)`, "g");
  return line.replace(numbers, (_, cell, carrier, ssi) => {
    if (ssi) return model.names.get(Number(ssi)) ?? ssi;
    return cells[cell].name + (cells[cell].carriers.length > 1 ? (carrier ?? "") : "");
  });
}

/** @param {Model} model @param {Status} status */
export function drawActions(model, status) {
  const names = status.cells.map(({ name }) => name);
  show(field(callForm, "cell"), names, () => names.map((name) => h("option", { value: name }, name)));
  byId("simulated").hidden = !status.simulated;
  const [list, handsets] = [byId("simulated-list"), status.simulated ?? []];
  show(list, handsets.map(({ issi }) => issi), () => handsets.map(({ issi }) => h("div", { "data-handset": issi })));
  handsets.forEach((handset, index) => show(list.children[index], [handset, model.names.size], () => simulated(model, handset)));

  const { news } = model;
  show(byId("feed"), news[0]?.event.seq, () => news.map(({ event, ruling }) => {
    const line = "text" in event ? event.line : withNames(model, status, event.line.split("; call ")[0]);
    const choose = () => ruling && (model.chosen = { call: ruling.call, ruling });
    return h("li", { class: `${event.event}${ruling ? " link" : ""}`, pointerdown: choose }, h("time", {}, clock(event.time)), h("span", {}, line));
  }));
}

/** Alarms and refusals show above every view. @param {Model} model @param {Status} status */
export function drawNotices(model, { alarms, refusals, network, store }) {
  const lost = store.lost_writes ? `; ${store.lost_writes} writes were lost` : "";
  show(byId("notices"), [alarms, refusals, store], () => [
    ...(store.problem ? [h("div", { class: "notice alarm" }, h("span", {}, h("b", {}, "The store is in trouble"), `: ${store.problem}${lost}`))] : []),
    ...alarms.slice(-SHOWN_NOTICES).map(({ id, time, alarm, user }) =>
      h("div", { class: "notice alarm" },
        h("span", {}, h("b", {}, `${ALARMS[alarm] ?? alarm} ${model.name(user)}`), ` at ${clock(time)}`),
        h("button", { click: request("DELETE", `alarms/${id}`) }, "Acknowledge"))),
    ...refusals.slice(-SHOWN_NOTICES).map(({ handset, group, reason }) => {
      const { mni, ssi } = group ?? handset;
      const admit = request("PATCH", `${group ? "groups" : "subscribers"}/${ssi}`, {}, `${ssi} is listed. Switch the handset off and on if it has given up.`);
      return h("div", { class: "notice" },
        h("span", {}, h("b", {}, `Handset ${model.name(handset)} was refused${group ? ` group ${model.name(group)}` : ""}`), `: ${reason}`),
        mni.mcc === network.mcc && mni.mnc === network.mnc && h("button", { class: "primary", click: admit }, group ? "List the group" : "Admit"));
    }),
  ]);
}
