// How subscription requests reach a relay that is not Waypost's.
import assert from "node:assert/strict";
import { test } from "node:test";
import { namesOf, newRvs, opened } from "./scripted.js";

const SUBSCRIBE = "subscriberoutedmessages";
const requestsIn = (commands) => commands.filter(({ name }) => name === SUBSCRIBE).map(({ payload }) => payload);

async function subscribedTo(rvs) {
  const relay = await opened({ waypost: false });
  await Promise.all([relay.session.subscribe({ add: rvs }), relay.serve()]);
  return relay;
}

/** New messages, each acked at once. */
function arrive({ deliver, deliveries, clock }, rvs) {
  for (const rv of rvs) {
    deliver(0, rv, Math.floor(clock.now() / 1000));
    deliveries.pop().ack();
  }
}

test("no request is sent while the relay could run out of tags ahead of it, and a backlog waits for no timer", async () => {
  const { session, serve, deliver, deliveries } = await opened({ waypost: false });
  const add = newRvs(300);
  let done = false;
  const caughtUp = Promise.all([session.subscribe({ add }), session.caughtUp()]).then(() => {
    done = true;
  });
  const [owed, added] = [[], []];
  const free = Array.from({ length: 32 }, (_, tag) => tag);
  for (let turn = 0; !done; turn++) {
    assert.ok(turn < 1000, "stuck");
    // Everything owed is sent ahead of the answers to later requests, as far as the tags allow.
    while (owed.length && free.length) deliver(free.pop(), owed.shift());
    for (const { name, tag, payload } of await serve()) {
      if (name === "ack") free.push(tag);
      if (name !== SUBSCRIBE) continue;
      assert.equal(owed.length, 0);
      owed.push(...payload.AddRendezvous);
      added.push(...payload.AddRendezvous);
    }
    deliveries.shift()?.ack();
  }
  await caughtUp;
  assert.deepEqual([added, owed], [add, []]);
});

test("the first part of a paid change claims the payment for all of it, and its invoice is not lost", async () => {
  const { session, serve } = await opened({ waypost: false, payscheme: "dcrln" });
  const [add, markPaid] = [newRvs(30), newRvs(1)];
  const result = session.subscribe({ add, markPaid });
  assert.deepEqual(requestsIn([...(await serve({ NextInvoice: "next" })), ...(await serve())]), [
    { AddRendezvous: add.slice(0, 24), DelRendezvous: [], MarkPaid: [...markPaid, ...add.slice(24)] },
    { AddRendezvous: add.slice(24), DelRendezvous: [], MarkPaid: [] },
  ]);
  assert.deepEqual(await result, { nextInvoice: "next" });
});

test("an unpaid RV is reported although the relay hangs up straight after", async () => {
  const { session, taken, answer, stream } = await opened({ waypost: false, payscheme: "dcrln" });
  const [rv] = newRvs(1);
  const failed = assert.rejects(session.subscribe({ add: [rv] }), { code: "payment", rv });
  answer((await taken())[0], { Error: `unpaid subscription to RV ${rv}` });
  stream.hangUp();
  await failed;
});

test("a request waits until a burst with RVs open ahead of it has paused", async () => {
  const rvs = newRvs(20);
  const relay = await subscribedTo(rvs);
  arrive(relay, rvs.splice(0, 3));
  const done = relay.session.subscribe({ add: newRvs(1) });
  for (let i = 0; i < 4; i++) {
    await relay.clock.advance(90);
    arrive(relay, rvs.splice(0, 3));
    assert.deepEqual(new Set(namesOf(await relay.serve())), new Set(["ack"]));
  }
  await relay.clock.advance(100);
  assert.deepEqual([namesOf(await relay.serve()), namesOf(await relay.serve())], [["ping"], [SUBSCRIBE, "ping"]]);
  await done;
});

test("a single message with no more than two RVs open ahead of it delays nothing", async () => {
  const rvs = newRvs(3);
  const relay = await subscribedTo(rvs);
  arrive(relay, rvs.slice(0, 1));
  const [, commands] = await Promise.all([relay.session.subscribe({ add: newRvs(1) }), relay.serve()]);
  assert.deepEqual(namesOf(commands), ["ack", SUBSCRIBE, "ping"]);
});

test("a trickle that never pauses holds a request back for two seconds at most", async () => {
  const [rv, ...idle] = newRvs(10);
  const relay = await subscribedTo([rv, ...idle]);
  arrive(relay, [rv, rv, rv]);
  const done = relay.session.subscribe({ add: newRvs(1) });
  let waited = 0;
  for (; waited < 5000 && !requestsIn(await relay.serve()).length; waited += 50) {
    await relay.clock.advance(50);
    arrive(relay, [idle[0]]);
  }
  assert.equal(waited, 2000);
  await done;
});

test("a request that waits for acks fails when the connection does", async () => {
  const rvs = newRvs(24);
  const { session, deliver, stream, taken } = await subscribedTo(rvs);
  for (const [tag, rv] of newRvs(7).entries()) deliver(tag, rv);
  const failed = assert.rejects(session.caughtUp(), { code: "offline" });
  assert.deepEqual(await taken(), []);
  stream.hangUp();
  await failed;
});
