// Chromium for tests/e2e/harness/browser.py: node driver.js CHROMIUM TIMEOUT_IN_MILLISECONDS
// Each line of input is JSON with the body of an async function, which gets a Playwright page. Each line of output has
// its result or its error.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { setTimeout as pause } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { chromium } from "playwright-core";

const [executablePath, timeout] = process.argv.slice(2);
const AsyncFunction = (async () => {}).constructor;
const pages = [];

const browser = await chromium.launch({
  executablePath,
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP localhost 127.0.0.1", // on ::1, which it tries first, another listener may have the port
    "--use-fake-device-for-media-stream=fps=5",
    "--allow-loopback-in-peer-connection", // without it there are no ICE candidates here
  ],
});

// Runs in each page before its own scripts, so that the product needs no hooks for tests.
function noteInstances() {
  window.made = {};
  for (const name of ["RTCPeerConnection", "WebSocket"]) {
    const instances = (window.made[name] = []);
    window[name] = class extends window[name] {
      constructor(...values) {
        super(...values);
        instances.push(this);
      }
    };
  }
}

async function newContext(options) {
  const context = await browser.newContext({ ignoreHTTPSErrors: true, reducedMotion: "reduce", ...options });
  context.setDefaultTimeout(Number(timeout));
  await context.addInitScript(noteInstances);
  return context;
}

function watch(page) {
  const problems = (page.problems = []);
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("dialog", (dialog) => problems.push(`a dialog says: ${dialog.message()}`) && dialog.dismiss());
  page.on("console", (message) => {
    if (message.text().includes("Content Security Policy")) problems.push(message.text());
    console.error(`page ${pages.indexOf(page)}: ${message.text()}`);
  });
  page.on("request", (request) => {
    const { protocol, host } = new URL(request.url());
    if (protocol.startsWith("http") && !request.isNavigationRequest() && host !== new URL(page.url()).host)
      problems.push(`it loads ${request.url()} from another host`);
  });
}

const tools = {
  // In the context of `sibling`, or else in a new one.
  async open(sibling, options) {
    const page = await (sibling?.context() ?? (await newContext(options))).newPage();
    watch(page);
    return pages.push(page) - 1;
  },

  async bundle(name) {
    const entryPoints = [fileURLToPath(new URL(name, import.meta.url))];
    return (await build({ entryPoints, bundle: true, write: false })).outputFiles[0].text;
  },

  // On the page's latest peer connection.
  async awaitGains(page, kind, gains) {
    const read = () => page.evaluate(async (wanted) => {
      const reports = (await window.made.RTCPeerConnection.at(-1)?.getStats())?.values() ?? [];
      return [...reports].find((report) => report.type === "inbound-rtp" && report.kind === wanted) ?? {};
    }, kind);
    const [before, deadline] = [await read(), Date.now() + Number(timeout)];
    for (let now = before; Object.keys(gains).some((name) => (now[name] ?? 0) - (before[name] ?? 0) < gains[name]);) {
      if (Date.now() > deadline) throw new Error(`too little ${kind} has come: ${JSON.stringify(now)}`);
      await pause(100);
      now = await read();
    }
  },

  axe: () => readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8"),
};

try {
  for await (const line of createInterface({ input: process.stdin })) {
    const { page, code, values } = JSON.parse(line);
    try {
      const run = new AsyncFunction("page", "tools", ...Object.keys(values), code);
      console.log(JSON.stringify({ result: (await run(pages[page], tools, ...Object.values(values))) ?? null }));
    } catch (error) {
      const shown = await pages[page]?.locator("body").ariaSnapshot({ timeout: 5000 }).catch(() => "nothing");
      console.log(JSON.stringify({ error: `${error.message}\nThe page shows:\n${shown}` }));
    }
  }
} finally {
  await browser.close();
}
