import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { deflateSync } from "node:zlib";
import { DAY, HOUR, MINUTE, systemClock } from "#dist/src/common/clock.js";
import { packMessage, signMessage } from "#dist/src/protocol/routed.js";
import { eventually } from "../support/basics.js";
import { quiet, skippingClock, testClient, testClients } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { testRelay } from "../support/relay.js";

const texts = (user) => user.all("pm").map(({ text }) => text);
const states = async (user, who) => (await user.history({ with: who })).flatMap(({ state }) => state ?? []);
const numbered = (count) => Array.from({ length: count }, (_, i) => `m${i}`);

async function withRawPeer(t) {
  const relay = await testRelay(t);
  const clock = skippingClock(systemClock);
  const alice = await testClient(t, relay, "alice", { clock });
  return { relay, clock, alice, raw: await (await rawPeer(t, relay)).meet(alice) };
}

/** Restarts a relay with its identity and none of its blobs. */
async function wipe(relay) {
  await relay.stop();
  for (const name of readdirSync(relay.root)) if (name.startsWith("relay.db")) rmSync(join(relay.root, name));
  await relay.start();
}

test("a message goes from queued to at the relay to confirmed", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  await Promise.all([bob.stop(), relay.stop()]);
  const sent = await alice.send({ to: "bob", text: "hello" });
  assert.equal(sent.state, "queued");
  assert.deepEqual(await states(alice, "bob"), ["queued"]);
  await relay.start();
  await eventually(async () => (await states(alice, "bob"))[0] === "relayed");
  await bob.start();
  await eventually(async () => (await states(alice, "bob"))[0] === "confirmed");
  assert.deepEqual(texts(bob), ["hello"]);
});

test("a message that is refused amid a burst takes none of the others with it, and leaves no file", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  const [large, tooLarge] = [100_000, 2_000_000].map((size) => randomBytes(size).toString("base64"));
  const sends = ["first", large, tooLarge, "last"].map((text) => alice.send({ to: "bob", text }));
  const outcomes = (await Promise.allSettled(sends)).map(({ value, reason }) => value?.state ?? reason.code);
  assert.deepEqual(outcomes, ["relayed", "relayed", "too-large", "relayed"]);
  await quiet(alice, bob);
  assert.deepEqual([texts(bob), bob.all("gap")], [["first", large, "last"], []]);
  assert.deepEqual(readdirSync(join(alice.profile, "spool")), []);
});

test("a backlog arrives whole and in order, over either size version and over WebSocket", async (t) => {
  const relay = await testRelay(t, { maxmsgsizeversion: 1, ws: "127.0.0.1:0" });
  const [alice, bob] = await testClients(t, { address: relay.ws }, ["alice", "bob"]);
  await bob.stop();
  const all = numbered(300).with(150, randomBytes(1_500_000).toString("hex"));
  await Promise.all(all.map((text) => alice.send({ to: "bob", text })));
  await (await bob.start()).settle();
  assert.deepEqual(texts(bob), all);
  await quiet(alice, bob);
  assert.deepEqual(readdirSync(join(alice.profile, "spool")), []);
});

test("a message too large for the relay is refused before the ratchet moves", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  const before = alice.core.ratchets.active(bob.id).state;
  for (const text of ["x".repeat(2_000_000), randomBytes(1_410_000).toString("base64")]) {
    await assert.rejects(alice.send({ to: "bob", text }), { code: "too-large" });
  }
  assert.deepEqual(alice.core.ratchets.active(bob.id).state, before);
  assert.deepEqual(await alice.history({ with: "bob" }), []);
});

test("blobs that are forged, inflate past the cap or are badly signed are dropped with a warning", async (t) => {
  const { alice, raw } = await withRawPeer(t);
  const first = raw.letter("first");
  for (const blob of [randomBytes(300), Buffer.concat([first.blob, Buffer.of(0)])]) {
    await raw.push({ rv: first.rv, blob });
    assert.match((await alice.next("warning")).text, /does not decrypt/);
    await alice.settle();
  }
  await raw.push(first);

  const signed = signMessage(raw.me, "pm", { mode: 0, message: "forged" });
  const bad = [
    [deflateSync(Buffer.alloc(50_000_000)), /inflates past/],
    [Buffer.from("not zlib"), /zlib/],
    [packMessage({ ...signed, signature: Buffer.alloc(64) }, 0, 1e6), /signature/],
    [packMessage({ ...signed, command: "groupkick", payload: Buffer.from("[") }, 0, 1e6), /signature/],
  ];
  for (const [bytes, warning] of bad) {
    await raw.push(raw.seal(bytes));
    assert.match((await alice.next("warning")).text, warning);
  }
  await raw.push(raw.seal(packMessage({ ...signed, command: "fromthefuture" }, 0, 1e6)));
  await raw.push(raw.letter("last"));
  await alice.next("pm", ({ text }) => text === "last");
  assert.deepEqual(texts(alice), ["first", "last"]);
  assert.equal(alice.all("warning").length, 6);
});

test("pushes that land in reverse are delivered in order, with no gap", async (t) => {
  const { alice, raw } = await withRawPeer(t);
  for (const letter of numbered(70).map(raw.letter).reverse()) await raw.push(letter);
  await alice.next("pm", ({ text }) => text === "m69");
  assert.deepEqual(texts(alice), numbered(70));
  assert.deepEqual(alice.all("gap"), []);
});

test("a gap is stepped over after a wait, and its blob is still delivered if it comes", async (t) => {
  const { alice, raw, clock } = await withRawPeer(t);
  const [m0, m1, m2] = numbered(3).map(raw.letter);
  await Promise.all([raw.push(m0), raw.push(m2)]);
  await eventually(() => alice.core.receiver.holding);
  assert.deepEqual(texts(alice), ["m0"]);
  clock.skip(15_000);
  await (await alice.restart()).settle();
  await raw.push(m1);
  assert.equal((await alice.next("pm", ({ text }) => text === "m1")).late, true);
  assert.deepEqual(
    alice
      .all()
      .slice(1)
      .map(({ type, text }) => (type === "pm" ? text : type)),
    ["m0", "gap", "m2", "m1"],
  );
});

test("with a reference peer, a handshake or a ratchet step confirms what came before it", async (t) => {
  const { alice, raw } = await withRawPeer(t);
  await alice.send({ to: "raw", text: "one" });
  const check = alice.contact.check({ who: "raw" }, { timeout: 60 });
  assert.deepEqual([(await raw.receive()).command, (await raw.receive()).command], ["pm", "handshakesyn"]);
  assert.deepEqual(await states(alice, "raw"), ["relayed"]);
  await raw.send("handshakesynack", {});
  assert.equal((await check).healthy, true);
  assert.equal((await raw.receive()).command, "handshakeack");

  await raw.send("handshakesyn", {});
  assert.equal((await raw.receive()).command, "handshakesynack");
  await raw.send("pm", { mode: 0, message: "so" });
  await alice.next("pm");
  await alice.send({ to: "raw", text: "two" });
  await alice.send({ to: "raw", text: "three" });
  await raw.receive();
  await raw.send("pm", { mode: 0, message: "got two" });
  await alice.next("pm");
  assert.deepEqual(await states(alice, "raw"), ["confirmed", "confirmed", "relayed"]);
});

test("a contact's first message from Waypost confirms before anything is given up as sent to another program", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  await quiet(alice, bob);
  // As after an import from brclient.
  for (const { core } of [alice, bob]) core.db.run("UPDATE contacts SET waypost = 0");
  await alice.send({ to: "bob", text: "hello" });
  await bob.next("pm");
  await bob.send({ to: "alice", text: "got it" });
  await alice.next("pm");
  assert.deepEqual(alice.all("warning"), []);
  assert.deepEqual(await states(alice, "bob"), ["confirmed"]);
});

test("what the relay lost is sent again at the next connection, and shown once", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  await bob.stop();
  await Promise.all(numbered(120).map((text) => alice.send({ to: "bob", text })));
  await alice.stop();
  await wipe(relay);
  await (await bob.start()).settle();
  assert.deepEqual(texts(bob), []);
  await alice.start();
  await eventually(async () => (await states(alice, "bob")).every((state) => state === "confirmed"));
  assert.deepEqual(texts(bob), numbered(120));
});

test("confirmations that come with the answer to a reset leave no hole in the new ratchet", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  await alice.stop();
  await Promise.all(numbered(100).map((text) => bob.send({ to: "alice", text })));
  await bob.contact.reset({ who: "alice" });
  await bob.stop();
  for (const user of [alice, bob]) {
    await (await user.start()).settle();
    await user.stop();
  }
  await Promise.all([alice.start(), bob.start()]);
  await bob.send({ to: "alice", text: "after" });
  await quiet(alice, bob);
  assert.deepEqual(texts(alice), [...numbered(100), "after"]);
  assert.deepEqual(alice.all("gap"), []);
});

test("a reset that ends just as an invite is answered leaves no hole in the invite's ratchet", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  const { text } = await alice.invite();
  await alice.stop();
  await bob.contact.reset({ who: "alice" });
  await bob.stop();
  await (await alice.start()).settle();
  await alice.stop();
  await (await bob.start()).settle();
  await bob.accept({ text });
  await bob.stop();
  await (await alice.start()).settle();
  await bob.start();
  await quiet(alice, bob);
  const { state } = bob.core.ratchets.active(alice.id);
  assert.ok(state.receiveCount > 0, "the greeting on the new ratchet came");
  assert.deepEqual(state.skipped, []);
});

test("a silent conversation is probed, then reset at a bounded rate, and in the end its sender is told", async (t) => {
  const clock = skippingClock(systemClock);
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"], { clock });
  await bob.stop();
  await alice.send({ to: "bob", text: "anyone?" });
  const later = async (ms) => {
    clock.skip(ms);
    await (await alice.restart()).settle();
    return alice.client.exchanges.with(bob.id).length;
  };
  assert.deepEqual(
    [await later(11 * MINUTE), await later(HOUR), await later(HOUR), await later(DAY), await later(DAY)],
    [0, 0, 0, 1, 1],
  );
  assert.match(
    (await alice.contact.check({ who: "bob" }, { timeout: 0.2 })).text,
    /did not answer.*1 message not confirmed.*reset is under way/,
  );
  await later(29 * DAY);
  assert.deepEqual(await states(alice, "bob"), ["failed"]);
  assert.match(alice.all("warning").at(-1).text, /a message to bob may not have arrived/);
});

test("a relay whose key has changed is refused, loudly, until the user pins the new one", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  await Promise.all([alice.stop(), bob.stop(), relay.stop()]);
  const impostor = await testRelay(t, { listen: relay.listen });
  await alice.start();
  await assert.rejects(alice.send({ to: "bob", text: "secret" }), {
    code: "untrusted-relay",
    message: /changed its key/,
  });
  assert.equal((await alice.status()).connected, false);
  assert.equal(alice.all("warning").length, 1);
  await alice.config.set({ key: "relay", value: impostor.address });
  assert.equal((await alice.send({ to: "bob", text: "again" })).state, "relayed");
});

test("a full disk acknowledges nothing, and work resumes once there is room", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  const { connection } = bob.core.db;
  connection.pragma(`max_page_count = ${connection.pragma("page_count", { simple: true })}`);
  const text = "long ".repeat(20_000);
  await alice.send({ to: "bob", text });
  await alice.stop();
  assert.match(await eventually(async () => (await bob.status()).problem), /free some disk space/);
  connection.pragma("max_page_count = 1000000");
  assert.equal((await bob.next("pm")).text, text);
});
