import assert from "node:assert/strict";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { seededRandom } from "../support/basics.js";
import { testClient } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { serve } from "../transport/fixtures.js";

const root = join(import.meta.dirname, "../..");

test("a page in Chromium completes a key exchange and trades messages with a Node client", async (t) => {
  // For a browser, any import of Node's fails the build.
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    entryPoints: ["docs/examples/browser.js"],
    bundle: true,
    platform: "browser",
    format: "esm",
    metafile: true,
    write: false,
  });
  const primitives = Object.keys(metafile.inputs).filter((path) => /crypto\/(portable|native)\.js$/.test(path));
  assert.deepEqual(primitives, ["dist/src/crypto/portable.js"]);
  const site = createServer(({ url }, response) => {
    if (url === "/browser.js") response.setHeader("content-type", "text/javascript").end(outputFiles[0].text);
    else response.setHeader("content-type", "text/html").end("<!doctype html><title>Waypost</title>");
  });

  const relay = await testRelay(t, { ws: "127.0.0.1:0" });
  const alice = await testClient(t, relay, "alice");
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    // The browser's own services get nowhere.
    args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"],
  });
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${await serve(t, site)}/`);
  const talk = await page.evaluateHandle(
    async ([address, invite]) => (await import("/browser.js")).join(address, invite),
    [relay.ws, (await alice.invite()).text],
  );
  assert.equal((await alice.next("contact")).nick, "web");

  // Each turn steps the ratchet, and the long one takes several WebSocket messages.
  for (const text of ["Hello ✓", seededRandom("long")(300_000).toString("hex"), "Bye"]) {
    await talk.evaluate((talk, text) => talk.send(text), text);
    assert.equal((await alice.next("pm")).text, text);
    await alice.send({ to: "web", text: `re: ${text}` });
    assert.equal(await talk.evaluate((talk) => talk.receive()), `re: ${text}`);
  }
});
