// Two pages in Chromium register as alice and bob, and call each other. tests/e2e/test_browser.py runs it:
//   node call.js CHROMIUM PAGE_URL DOMAIN ALICES_SOCKET_URL BOBS_SOCKET_URL
import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { chromium } from "playwright-core";

const [executablePath, pageUrl, domain, alicesSocket, bobsSocket] = process.argv.slice(2);
const PATIENCE = 90_000; // milliseconds, for the whole run
const ENOUGH_PACKETS = 10;

const script = buildSync({
  entryPoints: [fileURLToPath(new URL("phone.js", import.meta.url))],
  bundle: true,
  write: false,
}).outputFiles[0].text;

async function openPhone(browser, user, socketUrl) {
  // The server's certificate is self-signed.
  const page = await browser.newPage({ ignoreHTTPSErrors: true, permissions: ["microphone"] });
  page.on("console", (message) => console.log(`${user}: ${message.text()}`));
  await page.goto(pageUrl);
  await page.addScriptTag({ content: script });
  const phone = {
    uri: `sip:${user}@${domain}`,
    run: (...call) => page.evaluate(([name, ...values]) => window.phone[name](...values), call),
  };
  await phone.run("register", socketUrl, phone.uri, "secret");
  return phone;
}

async function talk(caller, callee, leaving) {
  await caller.run("call", callee.uri);
  for (const phone of [caller, callee]) {
    while ((await phone.run("audioPacketsReceived")) < ENOUGH_PACKETS) await pause(20);
  }
  await callee.run("hold");
  assert.equal(await caller.run("isHeld"), true);

  await leaving.run("hangUp");
  const left = leaving === caller ? callee : caller;
  assert.deepEqual(await left.run("waitForEnd"), { originator: "remote", cause: "Terminated" });
}

const browser = await chromium.launch({
  executablePath,
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--use-fake-device-for-media-stream",
    "--allow-loopback-in-peer-connection", // without it there are no ICE candidates here
  ],
});
setTimeout(() => {
  console.error("gave up waiting");
  process.exit(1); // Playwright ends the browser on the way out
}, PATIENCE).unref();

try {
  const alice = await openPhone(browser, "alice", alicesSocket);
  const bob = await openPhone(browser, "bob", bobsSocket);
  await talk(alice, bob, alice);
  await talk(bob, alice, alice);
} finally {
  await browser.close();
}
