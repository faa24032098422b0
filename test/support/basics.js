import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

let scratch;

/** A new folder, removed when this process exits. */
export function tempDir() {
  if (!scratch) {
    scratch = mkdtempSync(join(tmpdir(), "waypost-"));
    process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
  }
  return mkdtempSync(join(scratch, "t"));
}

/** Below the range of outgoing ports, so that nothing takes it while its server is down. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    const server = createServer().listen(port, "127.0.0.1");
    if (await once(server, "listening").catch(() => false)) return once(server.close(), "close").then(() => port);
  }
}

/** A repeatable source of bytes, for the `random` argument. */
export function seededRandom(seed) {
  let calls = 0;
  return (length) => createHash("shake256", { outputLength: length }).update(`${seed}/${calls++}`).digest();
}

/** Polls until `check` gives something truthy, and returns it. The limit only keeps a broken test from hanging. */
export async function eventually(check, what = String(check), limitMs = 60_000) {
  const deadline = Date.now() + limitMs;
  for (;;) {
    const value = await check();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(10);
  }
}

/** The folder of outside test vectors, and the test options that skip a test when there is none. */
export const vectors = process.env.WAYPOST_VECTORS;
export const needsVectors = { skip: !vectors && "WAYPOST_VECTORS names no folder" };
