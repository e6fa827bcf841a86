// The page on a station that runs on the virtual radio, behind a token.

import assert from "node:assert/strict";
import { test } from "node:test";
import { launch, visit, workshop } from "./harness.js";

const TOKEN = "a-token-for-the-tests";
const NETWORK = `
network = { mcc = 901, mnc = 9999 }
[[cell]]
name = "lab"
location_area = 1
colour_code = 1
carriers = ["438.025 MHz"]
duplex_spacing = "5 MHz"
`;
const restarts = Array.from({ length: 100 }, (_, nth) => `
[[step]]
at = ${4 + 4 * nth}
handset = 77
do = "${nth % 2 ? "power_on" : "power_off"}"
`);

test("a refused handset is admitted with one click", async (t) => {
  const shop = workshop({
    "cell.toml": `${NETWORK}radio.device = "driver=clearway,socket=air"\n[console]\nlisten = "127.0.0.1:0"\ntoken = "${TOKEN}"`,
    "air.toml": `${NETWORK}[sim]\nduration = 600\n[[handset]]\nissi = 77\n${restarts.join("")}`,
  });
  t.after(() => shop.close());
  const [station, browser] = await Promise.all([shop.start(["run", "cell.toml"]), launch(), shop.start(["air", "air.toml", "--socket", "air"], /./)]);
  t.after(() => browser.close());
  const { page, faults } = await visit(browser, station.url);
  await page.fill("#login [name=token]", TOKEN);
  await page.getByRole("button", { name: "Open" }).click();
  await page.locator(".notice", { hasText: "Handset 77 was refused" }).getByRole("button", { name: "Admit" }).click();
  await page.locator("#feed", { hasText: "77 registered" }).waitFor();

  await page.getByRole("link", { name: "Subscribers" }).click();
  await page.setInputFiles("#import-file", { name: "radios.csv", mimeType: "text/csv", buffer: Buffer.from("id;name\n77;Caf\xe9\n", "latin1") });
  await page.locator('[data-id="77"]', { hasText: "Café" }).waitFor();
  await page.getByRole("link", { name: "Radio" }).click();
  await page.locator("#health", { hasText: /running.*deadlines missed/ }).waitFor();
  assert.deepEqual(faults, []);
});
