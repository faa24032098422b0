import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { HOUR, SECOND } from "#dist/src/common/clock.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { zeroCounts } from "#dist/src/relay/core/context.js";
import { Gate } from "#dist/src/relay/core/gate.js";
import { setEntry } from "#dist/src/relay/registry.js";
import { makeSettings } from "#dist/src/relay/settings.js";
import { createToken } from "#dist/src/relay/tokens.js";
import { eventually } from "../support/basics.js";
import { newRv } from "../support/relay.js";
import { latch, manualClock, testCore } from "../support/relay-core.js";

const MIB = Buffer.alloc(2 ** 20);
const newRvs = (count) => Array.from({ length: count }, newRv);

function testGate(settings) {
  const [clock, counts] = [manualClock(), zeroCounts()];
  return { gate: new Gate(makeSettings(settings), clock, counts), clock, counts };
}

test("connections are limited in all and for each address, where an IPv6 /64 is one address", () => {
  const { gate, counts } = testGate({ maxconnections: 4, maxconnectionsperaddress: 2 });
  const passes = [
    "2001:db8::1",
    "2001:db8::ffff:0:0:2",
    "2001:db8:0:0:1::",
    "2001:db8:0:1::",
    "192.0.2.1",
    "192.0.2.2",
  ].map((address) => gate.enter(address));
  assert.deepEqual(passes.map(Boolean), [true, true, false, true, true, false]);
  assert.deepEqual([counts.maxconnectionsperaddress, counts.maxconnections], [1, 1]);
  gate.leave(passes[0]);
  assert.ok(gate.enter("2001:db8::3"));
});

test("limits for each address apply to loopback only when they are set", () => {
  const admitted = (settings, address) => {
    const { gate } = testGate({ maxhandshakesperaddress: 1000, ...settings });
    return Array.from({ length: 300 }, () => gate.enter(address)).filter(Boolean).length;
  };
  assert.deepEqual([admitted({}, "192.0.2.1"), admitted({}, "127.0.0.1"), admitted({}, "::1")], [256, 300, 300]);
  assert.equal(admitted({ maxconnectionsperaddress: 256 }, "127.0.0.1"), 256);
});

test("handshakes past the rate wait their turn, and are refused only when that would be too long", async () => {
  const { gate, clock, counts } = testGate({ maxhandshakesperaddress: 2, maxhandshakes: 100 });
  const passes = Array.from({ length: 24 }, () => gate.enter("192.0.2.1"));
  assert.deepEqual(
    passes.slice(0, 5).map(({ delayMs }) => delayMs),
    [0, 0, 0, 500, 1000],
  );
  assert.deepEqual([passes[22].delayMs, passes[23], gate.enter("192.0.2.2").delayMs], [10_000, undefined, 0]);
  // Hanging up does not wipe the slate.
  for (const pass of passes.filter(Boolean)) gate.leave(pass);
  await clock.advance(SECOND);
  gate.prune();
  assert.equal(gate.enter("192.0.2.1").delayMs, 9500);
  const crowd = Array.from({ length: 200 }, (_, i) => gate.enter(`198.51.100.${i}`));
  assert.deepEqual([crowd.at(-1).delayMs, counts.maxhandshakes], [1000, 100]);
});

test("bandwidth past the limit is slowed in each direction, and nothing is refused", async (t) => {
  const { connect, clock, counts } = await testCore(t, { maxbandwidthperaddress: "10KiB" });
  const [alice, bob, rvs] = [await connect("192.0.2.1"), await connect("192.0.2.2"), newRvs(2)];
  const pushes = rvs.map((rv) => alice.push(rv, Buffer.alloc(30_000)));
  await pushes[0];
  await clock.advance(2 * SECOND);
  assert.deepEqual([counts.pushes, counts.maxbandwidthperaddress], [1, 1]);
  await clock.advance(SECOND);
  assert.equal((await pushes[1]).Error, "");

  await bob.subscribe(rvs);
  await bob.delivery();
  await bob.request("ping");
  assert.equal(counts.deliveries, 1);
  await clock.advance(3 * SECOND);
  assert.equal((await bob.delivery()).RV, rvs[1]);
});

test("subscriptions are limited for a session and in all, and a window may slide at the limit", async (t) => {
  const { connect } = await testCore(t, { maxsubscriptions: 3, maxsubscriptionstotal: 4 });
  const [alice, bob, rvs] = [await connect(), await connect(), newRvs(6)];
  assert.equal((await alice.subscribe(rvs.slice(0, 3))).Error, "");
  assert.match((await alice.subscribe([rvs[3]])).Error, /allows 3 subscriptions/);
  assert.equal((await alice.subscribe([rvs[2], rvs[3], rvs[3]], [rvs[0]])).Error, "");
  assert.match((await bob.subscribe(rvs.slice(4))).Error, /all the subscriptions that it can/);
  assert.equal((await bob.subscribe(rvs.slice(3, 5))).Error, "");
});

test("a full store refuses large blobs before small ones, slowly, until an ack makes room", async (t) => {
  const { connect, clock, counts } = await testCore(t, { maxstorage: 2_150_000 });
  const [alice, bob, rvs] = [await connect(), await connect(), newRvs(3)];
  await alice.push(rvs[0], MIB);
  const refused = alice.push(rvs[1], MIB);
  assert.equal((await alice.push(rvs[2], "small")).Error, "");
  assert.deepEqual([counts.maxstorage, alice.received], [1, []]);
  await clock.advance(2 * SECOND);
  assert.match((await refused).Error, /storage is full/);
  await bob.subscribe([rvs[0]]);
  bob.ack(await bob.delivery());
  await bob.request("ping");
  assert.equal((await alice.push(rvs[1], MIB)).Error, "");
});

test("a slow reader is sent no more than it reads, and loses nothing", async (t) => {
  const { connect, counts, core } = await testCore(t);
  const [alice, bob, rvs] = [await connect(), await connect(), newRvs(24)];
  await bob.subscribe(rvs);
  bob.stream.pause();
  for (const [i, rv] of rvs.entries()) await alice.push(rv, i < 4 ? MIB : MIB.subarray(0, 60_000));
  assert.ok(counts.deliveries <= 3 && core.gauges.buffered_bytes < 2.2e6, JSON.stringify(core.gauges));
  bob.stream.resume();
  assert.deepEqual((await bob.owed()).map(({ RV }) => RV).sort(), rvs.sort());
});

test("nothing is kept for RVs that a client with no free tags has given up", async (t) => {
  const { connect, core } = await testCore(t);
  const [alice, bob, rvs] = [await connect(), await connect(), newRvs(34)];
  await bob.subscribe(rvs);
  for (const [i, rv] of rvs.entries()) await alice.push(rv, Buffer.alloc(i < 33 ? 10 : 50_000));
  await eventually(() => core.gauges.buffered_bytes === 50_010);
  await bob.subscribe([], rvs.slice(33));
  await eventually(() => core.gauges.buffered_bytes === 10);
});

test("a client that sends and never reads is no longer read from", async (t) => {
  const { connect, core } = await testCore(t);
  const deaf = await connect();
  deaf.stream.pause();
  let taken = 0;
  for (let i = 0; i < 100; i++) {
    const pings = Array.from({ length: 100 }, () => deaf.seal("ping", 0, {}));
    deaf.stream.write(Buffer.concat(pings), () => taken++);
  }
  await (await connect()).request("ping");
  assert.ok(taken < 70 && core.gauges.buffered_bytes < 2 ** 20, `${taken} taken`);
  deaf.stream.resume();
  await eventually(() => deaf.received.length === 10_000);
});

test("large frames wait for room while the store is slow, and none is dropped", async (t) => {
  const { connect, clock, counts, core, meddle } = await testCore(t, { maxbuffered: "8MiB" });
  const [clients, disk] = [await Promise.all(Array.from({ length: 6 }, () => connect())), latch()];
  meddle("put", (call) => disk.opened.then(call));
  const pushes = clients.map((client) => {
    const frame = client.seal("routemessage", 0, { Rendezvous: newRv(), PaidInvoiceID: null, Message: MIB });
    for (let at = 0; at < frame.length; at += 16_384) client.stream.write(frame.subarray(at, at + 16_384));
    return client.next("routemessagereply");
  });
  await eventually(() => counts.maxbuffered === 4);
  await clock.advance(10 * SECOND);
  assert.ok(core.gauges.buffered_bytes < 4 * 2 ** 20);
  disk.open();
  for (const { payload } of await Promise.all(pushes)) assert.equal(payload.Error, "");
});

test("a stalled frame is left alone until someone needs its room", async (t) => {
  const { connect, clock } = await testCore(t, { maxbuffered: "4MiB" });
  const [stalled, waiting] = [await connect(), await connect()];
  const frameOf = (client) =>
    client.seal("routemessage", 0, { Rendezvous: newRv(), PaidInvoiceID: null, Message: MIB });
  stalled.stream.write(frameOf(stalled).subarray(0, 1000));
  await clock.advance(60 * SECOND);
  await waiting.request("ping");
  assert.equal(stalled.isClosed, false);
  const frame = frameOf(waiting);
  waiting.stream.write(frame.subarray(0, 1000));
  waiting.stream.write(frame.subarray(1000));
  assert.equal((await waiting.next("routemessagereply")).payload.Error, "");
  await stalled.closed;
});

test("a private relay admits only a token that it signed, until it expires or is revoked", async (t) => {
  const { connect, clock, core, store, identity } = await testCore(t, { private: true, pinglimit: "1d" });
  const [brief, revoked, good] = [1, 5, 5].map((hours) =>
    createToken(identity, clock.now() + hours * HOUR, randomBytes),
  );
  const show = async (Token) => {
    const client = await connect();
    return Object.assign(client, await client.request("waypostadmit", { Token }));
  };
  const foreign = createToken(createIdentity("other", randomBytes), clock.now() + HOUR, randomBytes);
  const extended = Buffer.from(brief.text, "base64url").fill(0xff, 9, 10).toString("base64url");
  for (const text of [foreign.text, extended, good.text.slice(0, -2), "x"]) {
    const client = await show(text);
    assert.match(client.Error, /not one of this relay's/);
    await client.closed;
  }
  await assert.rejects((await connect()).push(newRv(), "x"), /closed the connection/);

  const clients = await Promise.all([brief, revoked, good].map(({ text }) => show(text)));
  for (const client of clients) assert.equal((await client.push(newRv(), MIB)).Error, "");
  await setEntry(store, "token", revoked.id, { until: revoked.expires, label: "", revoked: true });
  await clock.advance(2 * HOUR);
  await core.refresh();
  await Promise.all([clients[0].closed, clients[1].closed, clients[2].request("ping")]);
  assert.match((await show(brief.text)).Error, /expired/);
  assert.match((await show(revoked.text)).Error, /revoked/);
});

test("a ban closes the range's sessions and keeps it out until it ends", async (t) => {
  const { connect, clock, core, store } = await testCore(t);
  const [banned, other] = [await connect("192.0.2.9"), await connect("192.0.3.9")];
  await setEntry(store, "ban", "192.0.2.0/24", { until: clock.now() + HOUR, reason: "" });
  await core.refresh();
  await Promise.all([banned.closed, other.request("ping")]);
  assert.equal(core.gate.enter("192.0.2.10"), undefined);
  await eventually(async () => (await clock.advance(HOUR)) ?? core.gate.enter("192.0.2.10"));
  // Its entry goes with the next sweep.
  await eventually(async () => (await clock.advance(HOUR)) ?? (await store.state()).size === 0);
});

test("a stopping relay answers what it has taken, takes the acks that it is owed, and nothing new", async (t) => {
  const { connect, core, store, meddle } = await testCore(t);
  const [alice, bob, rvs, disk] = [await connect(), await connect(), newRvs(3), latch()];
  await bob.subscribe(rvs);
  await alice.push(rvs[0], "delivered");
  const delivery = await bob.delivery();
  meddle("put", (call) => disk.opened.then(call));
  const taken = alice.push(rvs[1], "taken");
  await alice.request("ping");
  const stopped = core.stop();
  const late = assert.rejects(alice.push(rvs[2], "late"), /closed the connection/);
  bob.ack(delivery);
  disk.open();
  assert.equal((await taken).Error, "");
  await Promise.all([stopped, late]);
  assert.deepEqual(
    (await store.find(rvs)).map(({ rv }) => rv),
    [rvs[1]],
  );
});
