import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { DAY, MINUTE, SECOND } from "#dist/src/common/clock.js";
import { WaypostError } from "#dist/src/common/errors.js";
import { maxBlobBytes } from "#dist/src/protocol/session/properties.js";
import { LARGE_BLOB } from "#dist/src/relay/store/interface.js";
import { eventually } from "../support/basics.js";
import { newRv } from "../support/relay.js";
import { latch, testCore } from "../support/relay-core.js";

const OK = { Error: "", NextInvoice: "free invoice" };
const LARGE = Buffer.alloc(4 * LARGE_BLOB, "L");
const newRvs = (count) => Array.from({ length: count }, newRv);
const rvsOf = (deliveries) => deliveries.map(({ RV }) => RV);
const textsOf = (deliveries) => deliveries.map(({ Payload }) => String(Payload));
const down = () => Promise.reject(new WaypostError("storage", "down"));

async function twoClients(t, settings) {
  const relay = await testCore(t, settings);
  return { ...relay, alice: await relay.connect(), bob: await relay.connect() };
}

test("a blob waits for its subscriber, goes on an ack, and leaves its RV free", async (t) => {
  const { alice, bob, clock, store } = await twoClients(t);
  const rv = newRv();
  assert.deepEqual([await alice.push(rv, "first"), await alice.push(rv, "lost")], [OK, OK]);
  bob.send("subscriberoutedmessages", 5, { AddRendezvous: [rv], DelRendezvous: [rv], MarkPaid: [] });
  await eventually(() => bob.received.length === 2);
  assert.equal(bob.received[0].name, "subscriberoutedmessagesreply");
  const first = await bob.delivery();
  assert.deepEqual([String(first.Payload), first.Timestamp], ["first", Math.floor(clock.now() / 1000)]);

  bob.ack(first);
  await bob.request("ping");
  assert.deepEqual(await store.find([rv]), []);
  await alice.push(rv, "second");
  await alice.push(rv, "second");
  assert.deepEqual(textsOf(await bob.owed()), ["second"]);
  assert.deepEqual(await alice.request("getinvoice", { PaymentScheme: "free", Action: "sub" }), {
    Invoice: "free invoice",
  });
});

test("a blob that is not acked, or acked with an error, comes again when its RV is added again", async (t) => {
  const { alice, bob } = await twoClients(t);
  const rvs = newRvs(2);
  await bob.subscribe(rvs);
  for (const rv of rvs) await alice.push(rv, "kept");
  bob.ack((await bob.owed())[0], "cannot store it");
  assert.deepEqual(await bob.owed(), []);
  await bob.subscribe(rvs);
  assert.deepEqual(rvsOf(await bob.owed()), rvs);
});

test("the latest subscriber wins, and neither the Del nor the late ack of the one before does harm", async (t) => {
  const { alice, bob, connect, clock, core } = await twoClients(t);
  const [carol, rv] = [await connect(), newRv()];
  await bob.subscribe([rv]);
  await alice.push(rv, "one");
  const stale = await bob.delivery();
  await carol.subscribe([rv]);
  carol.ack(await carol.delivery());
  await bob.subscribe([], [rv]);
  await clock.advance(1);
  await alice.push(rv, "two");
  bob.ack(stale);
  assert.deepEqual(await bob.owed(), []);
  bob.stream.destroy();
  await carol.subscribe([rv]);
  assert.deepEqual(textsOf(await carol.owed()), ["two", "two"]);
  carol.stream.destroy();
  await eventually(() => !core.gauges.subscriptions);
});

test("a backlog comes in the order of its RVs, a tagful at a time, and holds up no request but the barrier", async (t) => {
  const { alice, bob } = await twoClients(t);
  const rvs = newRvs(1200);
  for (let at = rvs.length; at > 0; at -= 30) await Promise.all(rvs.slice(at - 30, at).map((rv) => alice.push(rv, rv)));
  await bob.subscribe(rvs);
  const got = await Promise.all(Array.from({ length: 32 }, () => bob.delivery()));
  let caughtUp = false;
  const barrier = bob.subscribe().then(() => {
    caughtUp = true;
  });
  assert.deepEqual([await bob.push(newRv(), "x"), await bob.subscribe([newRv()], [rvs.pop()])], [OK, OK]);
  assert.deepEqual([caughtUp, bob.received], [false, []]);
  for (const delivery of got) bob.ack(delivery);
  while (got.length < rvs.length) bob.ack(got[got.push(await bob.delivery()) - 1]);
  await barrier;
  assert.deepEqual(textsOf(got), rvs);
  assert.deepEqual(await bob.owed(), []);
});

test("a new blob does not overtake a stored one that is still being looked up", async (t) => {
  const { alice, bob, meddle } = await twoClients(t);
  const [rvs, lookup] = [newRvs(2), latch()];
  await alice.push(rvs[0], "old");
  meddle("find", (call) => call().finally(() => lookup.opened));
  await bob.subscribe(rvs);
  await alice.push(rvs[1], "new");
  lookup.open();
  assert.deepEqual(textsOf(await bob.owed()), ["old", "new"]);
});

test("a large blob holds up no small one, and small ones leave it a tag", async (t) => {
  const { alice, bob, meddle } = await twoClients(t);
  const [large, smalls, reading] = [newRv(), newRvs(40), latch()];
  await alice.push(large, LARGE);
  for (const rv of smalls) await alice.push(rv, "small");
  meddle("get", (call, rvs) => (rvs.includes(large) ? reading.opened.then(call) : call()));
  await bob.subscribe([large, ...smalls]);
  assert.deepEqual(rvsOf(await Promise.all(Array.from({ length: 31 }, () => bob.delivery()))), smalls.slice(0, 31));
  reading.open();
  assert.ok(LARGE.equals((await bob.delivery()).Payload));
});

test("a push is answered only once the store has it, and not as a success if the store fails", async (t) => {
  const { alice, bob, meddle, clock, counts } = await twoClients(t);
  const [rvs, disk] = [newRvs(3), latch()];
  await bob.subscribe(rvs);
  let mend = meddle("put", (call) => disk.opened.then(call));
  alice.send("routemessage", 31, { Rendezvous: rvs[0], PaidInvoiceID: null, Message: Buffer.from("a") });
  await alice.request("ping");
  assert.deepEqual([alice.received, await bob.owed()], [[], []]);
  disk.open();
  assert.deepEqual((await alice.next("routemessagereply", 31)).payload, OK);
  mend();

  // The write happened, but the answer was lost. The push after it must not get ahead.
  mend = meddle("put", (call) => call().then(down));
  const refused = [alice.push(rvs[1], "b")];
  await eventually(() => counts.store_errors);
  mend();
  refused.push(alice.push(rvs[2], "c"));
  await alice.request("ping");
  await clock.advance(2 * SECOND);
  for (const { Error: error } of await Promise.all(refused)) assert.match(error, /try again later/);
  assert.deepEqual([await alice.push(rvs[1], "b"), await alice.push(rvs[2], "c")], [OK, OK]);
  assert.deepEqual(textsOf(await bob.owed()), ["a", "b", "c"]);
});

test("deliveries go on by themselves after the store was down", async (t) => {
  const { alice, bob, meddle, clock, counts } = await twoClients(t);
  const rv = newRv();
  await alice.push(rv, "late");
  const mends = [meddle("find", down), meddle("get", down)];
  await bob.subscribe([rv]);
  const owed = bob.owed();
  for (const [i, mend] of mends.entries()) {
    await eventually(() => counts.store_errors > i);
    mend();
    await clock.advance(SECOND);
  }
  assert.deepEqual(textsOf(await owed), ["late"]);
});

test("what another node stores reaches a subscriber here", async (t) => {
  const { bob, core, folder } = await twoClients(t);
  const [other, rv] = [await testCore(t, {}, { folder }), newRv()];
  await bob.subscribe([rv]);
  assert.deepEqual(await bob.owed(), []);
  await (await other.connect()).push(rv, "from afar");
  await core.refresh();
  assert.deepEqual(textsOf(await bob.owed()), ["from afar"]);
});

test("blobs expire after expirationdays, however long the relay slept", async (t) => {
  const { connect, clock, store } = await testCore(t, { expirationdays: 3 });
  const [old, young] = newRvs(2);
  await (await connect()).push(old, LARGE);
  await clock.advance(DAY);
  await (await connect()).push(young, "young");
  await clock.advance(2 * DAY + MINUTE);
  const bob = await connect();
  await bob.subscribe([old, young]);
  assert.deepEqual(rvsOf(await bob.owed()), [young]);
  await eventually(async () => (await clock.advance(10 * MINUTE)) ?? (await store.totals()).blobs === 1);
  await eventually(async () => (await clock.advance(400 * DAY)) ?? (await store.totals()).blobs === 0);
});

for (const maxmsgsizeversion of [0, 1]) {
  test(`the largest blob of size version ${maxmsgsizeversion} passes; a byte more, or the zero RV, gets an error`, async (t) => {
    const { alice, bob } = await twoClients(t, { maxmsgsizeversion });
    const [rv, blob] = [newRv(), randomBytes(maxBlobBytes({ maxmsgsizeversion }) + 1)];
    await bob.subscribe([rv]);
    assert.match((await alice.push(rv, blob)).Error, /at most \d+ bytes/);
    assert.match((await alice.push("0".repeat(64), "x")).Error, /all-zero RV/);
    assert.deepEqual(await alice.push(rv, blob.subarray(1)), OK);
    assert.ok(blob.subarray(1).equals((await bob.delivery()).Payload));
  });
}

test("under any mix of pushes and subscription changes, each blob is taken once and nothing stays buffered", async (t) => {
  const { connect, core, store } = await testCore(t, { tagdepth: 32 });
  const step = fc.tuple(fc.constantFrom("small", "large", "add", "del", "wait"), fc.nat(7));
  const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 28 }), async (steps) => {
    const [alice, bob, rvs] = [await connect(), await connect(), newRvs(8)];
    const [pushed, subscribed, requests] = [new Map(), new Set(), []];
    for (const [action, i] of steps) {
      const rv = rvs[i];
      if (action === "wait") await Promise.all(requests);
      else if (action === "del") requests.push(subscribed.delete(rv) && bob.subscribe([], [rv]));
      else if (action === "add") requests.push(!subscribed.has(rv) && subscribed.add(rv) && bob.subscribe([rv]));
      else if (!pushed.has(rv)) requests.push(alice.push(rv, pushed.set(rv, action === "large" ? LARGE : rv).get(rv)));
    }
    await Promise.all(requests);
    const early = await bob.owed();
    for (const rv of subscribed) assert.equal(rvsOf(early).includes(rv), pushed.has(rv));
    for (const delivery of early) bob.ack(delivery);
    await bob.subscribe(rvs);
    const late = await bob.owed();
    for (const delivery of late) bob.ack(delivery);
    assert.deepEqual([...new Set(rvsOf(early)), ...rvsOf(late)].sort(), [...pushed.keys()].sort());
    for (const { RV, Payload } of [...early, ...late]) assert.ok(Buffer.from(pushed.get(RV)).equals(Payload));
    await bob.request("ping");
    assert.equal((await store.totals()).blobs, 0);
    await eventually(() => core.gauges.buffered_bytes === 0);
  });
  await fc.assert(property, { seed: 1, numRuns: 15 });
});
