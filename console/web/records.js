// Calls that have ended.

import { attempt, get, send } from "./api.js";
import { explain } from "./decision.js";
import { byId, h, Pager, row, show, table } from "./dom.js";
import { rank } from "./model.js";

/** @import { Model } from "./model.js" */

const TITLES = ["Requested", "Call", "From", "To", "Priority", "CRV", "Waited", "Lasted", "Ended because", ""];
const pager = new Pager(() => dispatchEvent(new Event("hashchange")));

byId("export").addEventListener("click", () => attempt(async () => {
  const href = URL.createObjectURL(await (await send("GET", "records.csv")).blob());
  h("a", { href, download: "calls.csv" }).click();
  window.setTimeout(() => URL.revokeObjectURL(href), 60_000);
}));

/** @param {Model} model @param {CallRecord} record */
function line(model, record) {
  const { requested_time: requested, connected_time: connected, ended_time: ended, preempted_by: by } = record;
  const why = () => show(byId("record"), record.id, () => [
    h("h2", {}, `Call ${record.call}`),
    ...record.decisions.flatMap((decision) => explain(model, decision, (call) => `Call ${call}`)),
  ]);
  const isFiller = model.title(record) === "Filler";
  return row({ class: by === null ? "" : "taken" }, [
    new Date(requested * 1000).toLocaleString("en-GB"),
    record.call,
    isFiller ? "Filler" : (record.caller_name ?? model.name(record.caller)),
    !isFiller && (record.called_name ?? model.name(record.called)),
    h("b", { class: `pill ${rank(record.priority)}` }, record.priority),
    record.crv,
    `${((connected ?? ended) - requested).toFixed(2)} s`,
    connected !== null && `${(ended - connected).toFixed(1)} s`,
    record.reason + (by === null ? "" : ` by call ${by}`),
    record.decisions.length > 0 && h("button", { click: why }, "Why"),
  ]);
}

/** @param {Model} model */
export async function refreshRecords(model) {
  /** @type {Page<CallRecord>} */
  const page = await get(`records${pager.query}`);
  const rows = () => page.rows.map((record) => line(model, record));
  show(byId("records-table"), page.rows.map(({ id }) => id), () => [table(TITLES, rows(), "No call has ended yet."), pager.buttons(page.next)]);
}
