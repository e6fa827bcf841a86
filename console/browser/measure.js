// What five open browsers cost a running station. Usage: CLEARWAY=path/to/clearway node browser/measure.js [SECONDS]
// It needs leave to use real-time priority.

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { launch, visit, workshop } from "./harness.js";

const SECONDS = Number(process.argv[2] ?? 30);
const VIEWS = ["live", "live", "live", "handsets", "radio"];
const NETWORK = `
network = { mcc = 901, mnc = 9999, admit = "all", hang_time = 1 }
group = [{ id = "9001-9003" }]
[[cell]]
name = "lab"
location_area = 1
colour_code = 1
carriers = ["438.025 MHz"]
duplex_spacing = "5 MHz"
`;

// Three pairs of handsets, each of which calls for 4 s in every 5.
const handsets = [1, 2, 3].flatMap((team) => [1, 2].map((nth) => `[[handset]]\nissi = ${team}0${nth}\ngroups = [900${team}]\n`));
const steps = Array.from({ length: Math.ceil((2 * SECONDS + 120) / 5) }, (_, round) => [1, 2, 3].map((team) => {
  const step = (at, action) => `[[step]]\nat = ${5 * round + team + at}\nhandset = ${team}01\n${action}\n`;
  return step(4, `do = "call"\nto = 900${team}`) + step(8, 'do = "hang_up"');
}));
const shop = workshop({
  "cell.toml": `${NETWORK}radio.device = "driver=clearway,socket=air,clock=free"\n[console]\nlisten = "127.0.0.1:0"`,
  "air.toml": `${NETWORK}[sim]\nduration = ${2 * SECONDS + 140}\n${handsets.join("")}${steps.flat().join("")}`,
});

// The radio keeps the time, and loses what is late. So `air` must not hold it back.
const air = await shop.start(["air", "air.toml", "--socket", "air", "--lenient", "--fast"], /./);
// A real radio does not wait for the host's CPU either.
execFileSync("chrt", ["--all-tasks", "--fifo", "--pid", "50", String(air.pid)]);
const station = await shop.start(["run", "cell.toml"]);

async function reading() {
  const { counters } = (await (await fetch(`${station.url}api/v1/status`)).json()).radios[0];
  // User and system time, in hundredths of a second.
  const [user, system] = readFileSync(`/proc/${station.pid}/stat`, "utf8").split(" ").slice(13, 15).map(Number);
  const kilobytes = Number(readFileSync(`/proc/${station.pid}/status`, "utf8").match(/VmRSS:\s+(\d+)/)[1]);
  return { ms: 10 * (user + system), slots: counters.slots, missed: counters.late_slots + counters.skipped_slots + counters.overdue_slots + counters.refused_slots, kilobytes };
}

async function measure(browsers) {
  await sleep(5000);
  const before = await reading();
  await sleep(1000 * SECONDS);
  const after = await reading();
  const slots = after.slots - before.slots;
  if ((slots * 85) / 6000 < 0.9 * SECONDS) throw new Error(`the cell was off the air:\n${air.output().slice(-2000)}\n${station.output().slice(-2000)}`);
  const cost = (after.ms - before.ms) / ((slots * 85) / 6000);
  console.log(JSON.stringify({ browsers, slots, missed: after.missed - before.missed, cpu_ms_per_s: Number(cost.toFixed(1)), memory_mb: Math.round(after.kilobytes / 1024) }));
}

try {
  await measure(0);
  const browser = await launch();
  for (const view of VIEWS) await visit(browser, `${station.url}#${view}`);
  await measure(VIEWS.length);
  await browser.close();
} finally {
  await shop.close();
}
