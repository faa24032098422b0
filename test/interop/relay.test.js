// Our client on the stock relay that BRSERVER names.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { systemClock } from "#dist/src/common/clock.js";
import { eventually, tempDir } from "../support/basics.js";
import { skippingClock, testClient, testClients } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { BRSERVER, referenceRelay } from "../support/relay-reference.js";

if (!BRSERVER) throw new Error("set BRSERVER to the path of a brserver binary");

for (const maxmsgsizeversion of [0, 1]) {
  test(`messages in alternating bursts and a 5 MiB file each way, size version ${maxmsgsizeversion}`, async (t) => {
    const users = await testClients(t, await referenceRelay(t, { policy: { maxmsgsizeversion } }), ["alice", "bob"]);
    for (const [burst, length] of [1, 3, 5, 2, 1, 8, 40, 2].entries()) {
      const [from, to] = burst % 2 ? users : users.toReversed();
      const texts = Array.from({ length }, (_, i) => `${burst}.${i}`);
      await Promise.all(texts.map((text) => from.send({ to: to.id, text })));
      for (const text of texts) assert.equal((await to.next("pm")).text, text);
    }
    for (const [from, to] of [users, users.toReversed()]) {
      const path = join(tempDir(), "five.bin");
      writeFileSync(path, randomBytes(5 * 2 ** 20));
      await from.file.send({ to: to.id, paths: [path] });
      assert.ok(readFileSync((await to.next("file")).path).equals(readFileSync(path)));
    }
  });
}

test("an invite key, a backlog across a restart of the relay, and a reset", async (t) => {
  const relay = await referenceRelay(t);
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(t, relay, nick)));
  await bob.accept({ text: (await alice.invite({ key: true })).key, wait: true });
  await bob.stop();
  const texts = Array.from({ length: 500 }, (_, i) => `m${i}`);
  await Promise.all(texts.map((text) => alice.send({ to: "bob", text })));
  await relay.restart();
  await (await bob.start()).settle();
  assert.deepEqual(
    bob.all("pm").map(({ text }) => text),
    texts,
  );
  assert.equal((await bob.contact.reset({ who: "alice", wait: true })).complete, true);
});

test("a blob that never comes is stepped over", async (t) => {
  const relay = await referenceRelay(t);
  const clock = skippingClock(systemClock);
  const alice = await testClient(t, relay, "alice", { clock });
  const raw = await (await rawPeer(t, relay)).meet(alice);
  const [, , ...letters] = ["lost", "lost too", "m2", "m3"].map(raw.letter);
  for (const letter of letters) await raw.push(letter);
  await alice.restart();
  await eventually(() => alice.core.receiver.holding);
  clock.skip(15_000);
  await (await alice.restart()).settle();
  assert.deepEqual(
    alice.all().map(({ type, text }) => (type === "pm" ? text : type)),
    ["contact", "gap", "m2", "m3"],
  );
});

test("bursts of live messages all arrive", async (t) => {
  const [alice, bob] = await testClients(t, await referenceRelay(t), ["alice", "bob"]);
  for (let burst = 0; burst < 40; burst++) {
    await Promise.all(Array.from({ length: 50 }, (_, i) => alice.send({ to: "bob", text: `${burst}.${i}` })));
    await sleep(burst * 4);
  }
  await bob.next("pm", ({ text }) => text === "39.49");
  assert.equal(bob.all("pm").length, 2000);
});
