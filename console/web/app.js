// Keeps the model in step with the network, and draws whichever view is open.

import { drawActions, drawNotices } from "./actions.js";
import { follow, get } from "./api.js";
import { refreshAreas } from "./areas.js";
import { drawDecision } from "./decision.js";
import { readDirectory, refreshDirectory } from "./directory.js";
import { byId } from "./dom.js";
import { refreshHandsets } from "./handsets.js";
import { Model } from "./model.js";
import { refreshRadio } from "./radio.js";
import { refreshRecords } from "./records.js";
import { drawTimeline } from "./timeline.js";

const [FRAME_MS, STATUS_MS, RETRY_MS] = [100, 400, 1000];

/** Each view's refresh, and the milliseconds between two. @type {Record<string, [(model: Model, status: Status) => unknown, number]>} */
const VIEWS = {
  live: [drawLive, FRAME_MS],
  handsets: [refreshHandsets, 1000],
  directory: [refreshDirectory, 2000],
  areas: [refreshAreas, 2000],
  radio: [refreshRadio, 250],
  records: [refreshRecords, 2000],
};

let model = new Model();
let view = "live";
let due = 0;
let stream = new AbortController();

/** @param {Model} shown @param {Status} status */
function drawLive(shown, status) {
  drawTimeline(shown, status);
  drawDecision(shown);
  drawActions(shown, status);
}

function choose() {
  view = Object.hasOwn(VIEWS, location.hash.slice(1)) ? location.hash.slice(1) : "live";
  for (const name of Object.keys(VIEWS)) byId(`${name}-view`).hidden = name !== view;
  for (const link of document.querySelectorAll("nav a")) link.setAttribute("aria-current", String(link.getAttribute("href") === `#${view}`));
  due = 0;
}

/** @param {boolean} isLive */
function showConnection(isLive) {
  Object.assign(byId("connection"), { textContent: isLive ? "Live" : "No connection", className: `pill ${isLive ? "good" : "bad"}` });
}

async function readStatus() {
  const seen = model.seq;
  /** @type {Status} */
  const status = await get("status");
  // A station that has started again counts from the beginning.
  if (status.seq < seen || status.slot < (model.status?.slot ?? 0)) {
    model = new Model();
    stream.abort();
  }
  if (!model.status) await readDirectory(model);
  model.setStatus(status);
  const { network, handsets, calls, links, radios } = status;
  byId("summary").textContent = [
    `Network ${network.mcc}-${network.mnc}`,
    `${handsets} handset${handsets === 1 ? "" : "s"}`,
    `${calls.length} call${calls.length === 1 ? "" : "s"}`,
    ...links.map((link) => `link to ${link.network.mcc}-${link.network.mnc} ${link.up ? "up" : "DOWN"}`),
    ...radios.filter(({ state }) => state !== "running").map(({ cells, state }) => `radio of ${cells[0]} ${state.toUpperCase()}`),
  ].join(" · ");
  drawNotices(model, status);
  showConnection(true);
}

async function drawView() {
  if (!model.status || document.hidden || performance.now() < due) return;
  const [refresh, period] = VIEWS[view];
  due = performance.now() + period - FRAME_MS;
  await refresh(model, model.status);
}

/** Does `work` again and again, and tries again after it has failed. @param {() => Promise<void>} work @param {number} pause */
async function keep(work, pause) {
  for (;;) {
    const wait = await work().then(() => pause, (error) => {
      if (work === readStatus) showConnection(false);
      console.warn(error);
      return RETRY_MS;
    });
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}

addEventListener("hashchange", choose);
choose();
keep(readStatus, STATUS_MS);
keep(drawView, FRAME_MS);
keep(() => follow(model.seq + 1, (event) => model.take(event), (stream = new AbortController()).signal), RETRY_MS);
