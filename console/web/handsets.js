// Who is registered, and how well each is received.

import { get } from "./api.js";
import { byId, h, Pager, row, show, table } from "./dom.js";

/** @import { Model } from "./model.js" */

const TITLES = ["ISSI", "Name", "Cell", "Groups", "Level", "Es/N0", "Frequency error", "Timing error", "Last heard"];
const pager = new Pager(() => dispatchEvent(new Event("hashchange")));

/** A measurement, marked if it needs trimming. @param {number} value @param {string} unit @param {boolean} isPoor */
function measured(value, unit, isPoor) {
  return h("span", { class: isPoor ? "poor" : "" }, `${Math.round(value) + 0} ${unit}`);
}

/** @param {Model} model @param {Status} status */
export async function refreshHandsets(model, status) {
  /** @type {Page<Handset>} */
  const page = await get(`handsets${pager.query}`);
  const rows = page.rows.map(({ handset, name, cell, present, groups, heard, quality }) =>
    row({ class: present ? "" : "dim" }, [
      name ? handset.ssi : model.name(handset),
      name,
      present ? status.cells[cell].name : "switched off or gone",
      groups.map((group) => model.names.get(group) ?? group).join(", "),
      quality && measured(quality.level_dbfs, "dBFS", quality.level_dbfs > -6),
      quality && measured(quality.snr_db, "dB", quality.snr_db < 12),
      quality && measured(quality.frequency_error_hz, "Hz", Math.abs(quality.frequency_error_hz) > 500),
      quality && measured(quality.timing_error_us, "µs", Math.abs(quality.timing_error_us) > 200),
      heard !== null && `${Math.max(0, Math.round((status.slot - heard) * status.slot_seconds))} s ago`,
    ]));
  show(byId("handsets-table"), [page, status.slot], () => [table(TITLES, rows, "No handset has registered yet."), pager.buttons(page.next)]);
}
