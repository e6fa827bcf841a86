// Starts the program and a headless Chromium for the browser tests.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { chromium } from "playwright-core";

const PROGRAM = process.env.CLEARWAY ?? resolve(process.env.CARGO_TARGET_DIR ?? "../target", "debug/clearway");
const PATIENCE_MS = 60_000;

/** A folder with `files` in it, in which the program can be started. Only the virtual radio can be opened. */
export function workshop(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "clearway-"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const children = [];
  return {
    /** Resolves when the program has printed something that matches `ready`. */
    start(args, ready = /http:\/\/\S+/) {
      const child = spawn(PROGRAM, args, { cwd: folder, env: { SOAPY_SDR_ROOT: folder, XDG_STATE_HOME: folder } });
      children.push(child);
      let output = "";
      return new Promise((started, failed) => {
        const take = (chunk) => {
          const match = (output += chunk).match(ready);
          if (match) started({ url: match[0], pid: child.pid, output: () => output });
        };
        child.stdout.on("data", take);
        child.stderr.on("data", take);
        child.on("error", failed).on("exit", () => failed(new Error(output)));
      });
    },
    async close() {
      const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
      await Promise.all(running.map((child) => child.kill("SIGKILL") && once(child, "exit")));
      rmSync(folder, { recursive: true });
    },
  };
}

export function launch() {
  return chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
}

/** `faults` gathers script errors, breaches of the page's policy, and requests to anywhere else. */
export async function visit(browser, url, viewport = { width: 1600, height: 900 }) {
  const page = await browser.newPage({ viewport });
  const faults = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /TypeError|Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().includes(new URL(url).host) || faults.push(request.url()));
  await page.goto(url);
  return { page, faults };
}

/** The timeline moves, so the page is paused for a click on it. */
export async function clickOnTimeline(page, selector) {
  await page.locator(selector).waitFor();
  await page.click("#pause");
  await page.locator(selector).click();
  await page.click("#pause");
}
