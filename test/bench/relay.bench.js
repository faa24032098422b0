// What the relay spends on each kind of work, beside Bison Relay's relay when BRSERVER names it. Linux only.
import { rmSync } from "node:fs";
import { openSqliteStore } from "#dist/src/relay/store/sqlite.js";
import { tempDir } from "../support/basics.js";
import { newRv, relayProcess } from "../support/relay.js";
import { holdSessions, inParallel, openSessions, passBlobs, storeBlobs } from "../support/relay-load.js";
import { BRSERVER, referenceRelay } from "../support/relay-reference.js";

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const startBoth = () => Promise.all([relayProcess(), ...(BRSERVER ? [referenceRelay()] : [])]);

async function discard(relay) {
  await relay.kill();
  rmSync(relay.root, { recursive: true });
}

/** For each relay, the medians over alternating rounds, after one to warm up. */
async function alternate(relays, rounds, workload) {
  const results = relays.map(() => []);
  for (let round = 0; round <= rounds; round++)
    for (const [i, relay] of relays.entries()) results[i].push(await workload(relay));
  return results.map(([, ...all]) => ({
    cpuMs: median(all.map(({ cpuMs }) => cpuMs)),
    perSecond: median(all.map(({ perSecond }) => perSecond)),
  }));
}

async function filledRoot(count) {
  const root = tempDir();
  const store = await openSqliteStore(root);
  const data = Buffer.alloc(400, 1);
  await inParallel(count, 4096, () => store.put({ rv: newRv(), data, time: Date.now() }));
  await store.close();
  return root;
}

export default async function ({ report, quick }) {
  const rounds = quick ? 1 : 5;
  const scale = quick ? 0.2 : 1;
  const compare = (name, unit, [value, baseline], baselineName = "brserver") =>
    report({ name, unit, value, ...(baseline && { baseline, baselineName }) });

  const relays = await startBoth();
  for (const [what, unit, factor, workload] of [
    ["400-byte blob", "µs", 1000, (relay) => passBlobs(relay, { pairs: 16, count: 16_000 * scale, size: 400 })],
    ["1 MiB blob", "ms", 1, (relay) => passBlobs(relay, { pairs: 2, count: 100 * scale, size: 2 ** 20 })],
    ["new session", "ms", 1, (relay) => openSessions(relay, 200 * scale)],
  ]) {
    const results = await alternate(relays, rounds, workload);
    compare(
      `relay CPU for a ${what}`,
      unit,
      results.map(({ cpuMs }) => cpuMs * factor),
    );
    compare(
      `relay rate of ${what}s`,
      "a second",
      results.map(({ perSecond }) => perSecond),
    );
  }
  // Only Waypost's clients do this, and they pace themselves on brserver.
  const [sliding] = await alternate([relays[0]], rounds, (relay) =>
    passBlobs(relay, { pairs: 16, count: 16_000 * scale, size: 400, window: 64 }),
  );
  compare("relay CPU for a 400-byte blob and a change of subscriptions", "µs", [sliding.cpuMs * 1000]);
  const [raw] = await alternate([relays[0]], rounds, (relay) =>
    passBlobs(relay, { pairs: 2, count: 100 * scale, size: 2 ** 20, bulk: true }),
  );
  compare("relay CPU for a 1 MiB blob without base64", "ms", [raw.cpuMs]);
  await Promise.all(relays.map(discard));

  for (const [count, start] of [
    [2000 * scale, startBoth],
    [10_000 * scale, async () => [await relayProcess()]],
  ]) {
    const megabytes = [];
    for (const relay of await start()) {
      megabytes.push(await holdSessions(relay, count));
      await discard(relay);
    }
    compare(`relay memory, ${count} idle sessions of 100 subscriptions`, "MB", megabytes);
  }

  // Every round on the empty side gets a store that is empty indeed.
  const stored = quick ? 50_000 : 1_000_000;
  const full = await relayProcess(undefined, { root: await filledRoot(stored) });
  const results = await alternate([full, undefined], rounds, async (relay) => {
    if (relay) return storeBlobs(relay, 32_000 * scale);
    const empty = await relayProcess();
    await passBlobs(empty, { pairs: 16, count: 16_000 * scale, size: 400 });
    return storeBlobs(empty, 32_000 * scale).finally(() => discard(empty));
  });
  await discard(full);
  const [name, baselineName] = [`into a store of ${stored} blobs`, "an empty store"];
  compare(
    `relay CPU for a push ${name}`,
    "µs",
    results.map(({ cpuMs }) => cpuMs * 1000),
    baselineName,
  );
  compare(
    `relay rate of pushes ${name}`,
    "a second",
    results.map(({ perSecond }) => perSecond),
    baselineName,
  );
}
