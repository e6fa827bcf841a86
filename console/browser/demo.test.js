// The page on the demo's simulated air.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, before, test } from "node:test";
import { clickOnTimeline, launch, visit, workshop } from "./harness.js";

const MARKUP = "=<img src=x onerror=alert(1)>";
const shop = workshop();
let browser, demo, page, faults;

before(async () => {
  [browser, demo] = await Promise.all([launch(), shop.start(["demo", "--no-story", "--listen", "127.0.0.1:0"])]);
  ({ page, faults } = await visit(browser, demo.url));
  await page.locator("#summary", { hasText: "13 handsets" }).waitFor();
});

after(async () => {
  await browser?.close();
  await shop.close();
  assert.deepEqual(faults, []);
});

const press = (handset, button) => page.locator(`[data-handset="${handset}"]`).getByRole("button", { name: button }).click();
const open = (view) => page.getByRole("link", { name: view }).click();

test("an emergency from the page takes a channel, and the timeline tells why", async () => {
  await press(201, "Call");
  const victim = page.locator(".lane.traffic .call", { hasText: "Catering" });
  await victim.waitFor();
  await page.fill("#call-form [name=crv]", "3");
  await page.getByRole("button", { name: "Fill the cell" }).click();
  await page.locator(".lane.traffic .call", { hasText: "Filler" }).nth(1).waitFor();
  await press(301, "Call");
  await page.locator(".lane.queue .call", { hasText: "Cleaning" }).waitFor();

  await press(601, "Emergency");
  const laneOf = (bar) => bar.locator("..").getAttribute("data-lane");
  assert.equal(await laneOf(page.locator(".call.emergency")), await laneOf(victim));
  assert.match(await victim.getAttribute("class"), /preempted/);
  await clickOnTimeline(page, ".mark.preempt");
  await page.locator("#decision", { hasText: /Pre-empted slot \d of lab.*Connected after \d+ ms/ }).waitFor();
  assert.match(await page.innerText("#decision .taken"), /Catering.*least protected/s);
  assert.equal(await page.locator("#decision tr", { hasText: "protected by its CRV" }).count(), 2);
  assert.match(await page.textContent(".ladder"), /U-SETUP.*D-RELEASE.*D-CONNECT/);

  await page.locator(".notice.alarm", { hasText: "601" }).getByRole("button").click();
  await page.locator(".notice.alarm").waitFor({ state: "detached" });
  await page.locator("#decision").getByRole("button", { name: "Release" }).click();
  await page.locator(".lane.traffic .call", { hasText: "Cleaning" }).waitFor();
});

test("a warned call is hatched before it is taken", async () => {
  await page.fill("#call-form [name=priority]", "14");
  await page.getByRole("button", { name: "Start call" }).click();
  const victim = page.locator(".lane.traffic .call", { hasText: "Cleaning" });
  await victim.locator(".warning").waitFor({ state: "attached" });
  await victim.and(page.locator(".preempted")).waitFor();
  await page.getByRole("button", { name: "Clear fillers" }).click();
  await page.locator("#summary", { hasText: "0 calls" }).waitFor();
});

test("an edit acts at once, and names and texts stay text", async () => {
  await open("Subscribers");
  await page.locator('[data-id="9004"]').getByRole("button").click();
  await page.fill("#entry-form [name=name]", MARKUP);
  await page.fill("#entry-form [name=low]", "3");
  await page.fill("#entry-form [name=high]", "2");
  await page.getByRole("button", { name: "Save" }).click();
  await page.locator("#editor-error", { hasText: "pc.high" }).waitFor();
  await page.fill("#entry-form [name=high]", "3");
  await page.getByRole("button", { name: "Save" }).click();
  await page.locator('[data-id="9004"]', { hasText: MARKUP }).waitFor();

  await open("Live");
  await press(401, "Call");
  await page.locator(".lane.traffic .call", { hasText: `${MARKUP}priority 3` }).waitFor();
  await press(401, "Hang up");
  await page.fill("#text-form [name=to]", "101");
  await page.fill("#text-form [name=text]", "<b>Gate 1</b>");
  await page.getByRole("button", { name: "Send" }).click();
  await page.locator("#feed", { hasText: "<b>Gate 1</b>" }).waitFor();

  await open("Records");
  await page.locator("#records-table td", { hasText: MARKUP }).waitFor();
  const [download] = await Promise.all([page.waitForEvent("download"), page.click("#export")]);
  assert.ok((await readFile(await download.path(), "utf8")).includes(`,'${MARKUP},`));
  assert.equal(await page.locator("main img, #feed b").count(), 0);
});

test("handsets, the spectrum and the areas are shown", async () => {
  await open("Handsets");
  await page.locator("#handsets-table tr", { hasText: /Control room.*dBFS.*Hz.*µs/ }).waitFor();
  await open("Areas");
  await page.locator("#plot .area circle").first().waitFor();
  assert.equal(await page.textContent("#plot .site"), "lab");
  await open("Radio");
  await fetch(`${demo.url}api/v1/simulated/101`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ do: "call", to: 9001 }),
  });
  await page.locator("#constellation .symbol").nth(50).waitFor({ state: "attached" });
  // The spectrum is measured on request, so the first picture may have an earlier burst and no trace.
  await page.locator('#spectrum .trace:not([points=""])').waitFor({ state: "attached" });
  assert.ok((await page.getAttribute("#spectrum .trace", "points")).split(" ").length > 100);
});
