// Subscribers and groups, and the form that edits one.

import { attempt, causeOf, get, send } from "./api.js";
import { byId, field, h, numberIn, onSubmit, Pager, row, show, table } from "./dom.js";

/** @import { Model } from "./model.js" */

const TITLES = ["Identity", "Kind", "Name", "Priority", "Pre-emptive", "CRV", "Areas", "Members", "", ""];
const refresh = () => dispatchEvent(new Event("hashchange"));
const pager = new Pager(refresh);
const editor = byId("editor", HTMLDialogElement);
const form = byId("entry-form", HTMLFormElement);
const file = byId("import-file", HTMLInputElement);

/** What the form was opened with. @type {{ role: string, entry: Entry, definitions: Record<string, unknown>, rest: Record<string, unknown> }} */
let opened = { role: "subscriber", entry: { id: "" }, definitions: {}, rest: {} };

/** The keys that can differ between speech and data, as the form has them. */
function definitionsInForm() {
  const [low, high, standard, max] = ["low", "high", "default", "max"].map((name) => numberIn(form, name));
  const [othersLow, othersHigh] = ["others_low", "others_high"].map((name) => numberIn(form, name));
  return {
    pc: (low ?? high) === null ? null : { low, high },
    pc_non_member: (othersLow ?? othersHigh) === null ? null : { low: othersLow, high: othersHigh },
    ppc: numberIn(form, "ppc"),
    ppc_non_member: numberIn(form, "ppc_non_member"),
    crv: (standard ?? max) === null ? null : { default: standard, max },
  };
}

function restInForm() {
  const text = (/** @type {string} */ name) => field(form, name).value.trim() || null;
  const list = (/** @type {string} */ name) => text(name)?.split(/[\s,;]+/).filter(Boolean);
  return {
    name: text("name"),
    members: list("members") ?? null,
    important: list("important")?.map(Number) ?? null,
    areas: JSON.parse(text("areas") ?? "null"),
    authorized: field(form, "authorized").checked,
    area_inhibition: field(form, "area_inhibition").checked,
  };
}

function showDefinitions() {
  const { entry } = opened;
  const { pc, pc_non_member: others, ppc, ppc_non_member: nonMember, crv } = (field(form, "service").value === "data" ? entry.data : entry.speech) ?? entry;
  const values = { low: pc?.low, high: pc?.high, others_low: others?.low, others_high: others?.high, ppc, ppc_non_member: nonMember, default: crv?.default, max: crv?.max };
  for (const [name, value] of Object.entries(values)) field(form, name).value = String(value ?? "");
  opened.definitions = definitionsInForm();
}

/** @param {string} role @param {Entry} entry */
function open(role, entry) {
  form.reset();
  const areas = entry.areas && JSON.stringify(entry.areas);
  const values = { id: entry.id, name: entry.name, members: entry.members?.join(" "), important: entry.important?.join(" "), areas, service: entry.speech && "speech" };
  for (const [name, value] of Object.entries(values)) field(form, name).value = String(value ?? "");
  field(form, "authorized").checked = Boolean(entry.authorized);
  field(form, "area_inhibition").checked = Boolean(entry.area_inhibition);
  for (const part of form.querySelectorAll("[data-role]")) part.toggleAttribute("hidden", part.getAttribute("data-role") !== role);
  for (const button of form.querySelectorAll("[value=reset], [value=remove]")) button.toggleAttribute("hidden", entry.id === "");
  byId("editor-title").textContent = entry.id === "" ? `New ${role}` : `Edit ${role} ${entry.id}`;
  byId("editor-error").textContent = "";
  opened = { role, entry, definitions: {}, rest: restInForm() };
  showDefinitions();
  editor.showModal();
}

/** Only what was changed is sent, so that the rest goes on following the file. @param {object} now @param {Record<string, unknown>} before */
function changed(now, before) {
  return Object.fromEntries(Object.entries(now).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(before[key])));
}

/** @param {string} button */
async function submit(button) {
  const target = encodeURIComponent(field(form, "id").value) + (field(form, "assign").checked ? "?acknowledge=true" : "");
  if (button === "reset") await send("DELETE", `definitions/${target}`);
  if (button === "remove") await send("DELETE", `${opened.role}s/${target}`);
  if (button === "save") {
    const [service, definitions] = [field(form, "service").value, changed(definitionsInForm(), opened.definitions)];
    const keys = { ...changed(restInForm(), opened.rest), ...(service ? { [service]: definitions } : definitions) };
    await send("PATCH", `${opened.role}s/${target}`, keys);
  }
  editor.close();
  refresh();
}

onSubmit(form, (button) => submit(button).catch((error) => (byId("editor-error").textContent = causeOf(error))));
field(form, "service").addEventListener("change", showDefinitions);
for (const role of ["subscriber", "group"]) byId(`add-${role}`).addEventListener("click", () => open(role, { id: "" }));
byId("reload").addEventListener("click", () => attempt(() => send("POST", "reload").then(() => "The configuration has been read again.")));
byId("import").addEventListener("click", () => file.click());
file.addEventListener("change", () => attempt(async () => {
  const sheet = file.files?.[0];
  if (!sheet) return undefined;
  const { imported, ignored_columns: ignored, notes } = await (await send("POST", "import", sheet).finally(() => (file.value = ""))).json();
  refresh();
  return `Imported ${imported} entries.${ignored.length ? ` Ignored columns: ${ignored.join(", ")}.` : ""}${notes.length ? ` Note: ${notes.join("; ")}.` : ""}`;
}));
const from = byId("directory-from", HTMLInputElement);
from.addEventListener("input", () => pager.go(from.value && from.validity.valid ? Number(from.value) : null));

/** One value, or one for speech and one for data. @param {Entry} entry @param {(definitions: Definitions) => string | undefined} describe */
function byService(entry, describe) {
  const [speech, data] = [entry.speech ?? entry, entry.data ?? entry].map(describe);
  return speech === data ? speech : `speech ${speech ?? "none"}, data ${data ?? "none"}`;
}

/** @param {Listing} listing */
function line({ role, entry, defined, undelivered, ppc_deactivated: isOff }) {
  const preemptive = byService(entry, ({ ppc, ppc_non_member: others }) =>
    [ppc && `up to ${ppc}`, others && `non-members ${others}`].filter(Boolean).join(", ") || undefined);
  const tag = (/** @type {string} */ words) => h("b", { class: "pill" }, words);
  return row({ "data-id": entry.id, class: role ? "" : "dim" }, [
    entry.id,
    role ?? "not listed",
    entry.name,
    byService(entry, ({ pc, pc_non_member: others }) =>
      [pc && `${pc.low} to ${pc.high}`, others && `non-members ${others.low} to ${others.high}`].filter(Boolean).join(", ") || undefined),
    preemptive && preemptive + (isOff ? " (deactivated)" : ""),
    byService(entry, ({ crv }) => crv && (crv.max > crv.default ? `${crv.default}, up to ${crv.max}` : `${crv.default}`)),
    entry.areas && Object.keys(entry.areas).join(", "),
    entry.members?.join(", "),
    h("span", {}, entry.authorized && tag("authorized"), defined && tag("changed"), undelivered.length > 0 && tag("assignment pending")),
    h("button", { click: () => open(role ?? "subscriber", entry) }, "Edit"),
  ]);
}

/** The first thousand entries, whose names the other views use. @param {Model} model */
export async function readDirectory(model) {
  /** @type {Page<Listing>} */
  const { rows } = await get("directory?limit=1000");
  for (const { first, last, entry } of rows) if (first === last && entry.name) model.names.set(first, entry.name);
  return rows;
}

export async function refreshDirectory() {
  /** @type {Page<Listing>} */
  const page = await get(`directory${pager.query}`);
  show(byId("directory-table"), page, () => [table(TITLES, page.rows.map(line), "Nobody is listed."), pager.buttons(page.next)]);
}
