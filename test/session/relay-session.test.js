import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { maxBlobBytes } from "#dist/src/protocol/session/properties.js";
import { seededRandom } from "../support/basics.js";
import { begin, identity, identityLine, namesOf, newRvs, opened, settle, welcomed } from "./scripted.js";

const [rv, other] = newRvs(2);
const blob = Buffer.from("hello");

test("a session recorded with Bison Relay's relay replays byte for byte", async () => {
  const turns = JSON.parse(readFileSync(new URL("../fixtures/brserver-session.json", import.meta.url)));
  let onDelivery;
  const delivered = new Promise((resolve) => {
    onDelivery = resolve;
  });
  const { stream, opening } = begin({ random: seededRandom("recording"), onDelivery });
  const story = opening.then(async (session) => {
    const invoice = await session.getInvoice("push");
    await session.subscribe({ add: ["ab".repeat(32)] });
    await session.push("ab".repeat(32), blob);
    (await delivered).ack();
    await session.close();
    return [invoice, session.properties.tagdepth, session.properties.waypost, String((await delivered).blob)];
  });
  for (const { from, bytes } of turns) {
    await settle();
    if (from === "client") assert.equal(Buffer.concat(stream.writes.splice(0)).toString("base64"), bytes);
    else for (const byte of Buffer.from(bytes, "base64")) stream.feed(Uint8Array.of(byte));
  }
  await settle();
  stream.hangUp();
  assert.deepEqual(await story, ["free invoice", 32, false, "hello"]);
});

test("a relay that is forged, distrusted, silent or no relay at all is told nothing", async () => {
  const aborter = new AbortController();
  const distrust = () => {
    throw Object.assign(new Error("not mine"), { code: "untrusted-relay" });
  };
  const forged = identityLine({ ...identity.publicIdentity, identity: rv });
  for (const [options, act, code] of [
    [{}, ({ stream }) => stream.feed(forged), "protocol"],
    [{}, ({ stream }) => stream.feed(Buffer.from("HTTP/1.1 400 Bad Request\r\n")), "protocol"],
    [{}, ({ stream }) => stream.feed(Buffer.alloc(2 ** 18, "x")), "protocol"],
    [{ trust: distrust }, ({ stream }) => stream.feed(identityLine()), "untrusted-relay"],
    [{ trust: async () => distrust() }, ({ stream }) => stream.feed(identityLine()), "untrusted-relay"],
    [{}, ({ stream }) => stream.hangUp(), "offline"],
    [{}, ({ clock }) => clock.advance(30_000), "timeout"],
    [{ signal: aborter.signal }, () => aborter.abort(), "aborted"],
  ]) {
    const relay = begin(options);
    await settle();
    await act(relay);
    await assert.rejects(relay.opening, { code });
    const { writes, state } = relay.stream;
    assert.deepEqual([writes.join(""), state, relay.clock.timers.size], ['"identify"\n', "closed", 0]);
  }
});

test("a token goes only to a private relay, which may refuse it", async () => {
  assert.deepEqual(await (await opened({}, { token: "t" })).taken(), []);
  await assert.rejects((await welcomed({ waypostprivate: true })).opening, { code: "refused", message: /private/ });

  const admitting = await welcomed({ waypostprivate: true }, { token: "t" });
  assert.deepEqual(await admitting.serve(), [{ name: "waypostadmit", tag: 0, payload: { Token: "t" } }]);
  await admitting.opening;
  const refusing = await welcomed({ waypostprivate: true }, { token: "t" });
  await refusing.serve({ Error: "expired\x1b[2J" });
  await assert.rejects(refusing.opening, { code: "refused", message: /expired\\u001b/ });
});

test("requests past the tag depth wait their turn, and those of one tick leave in one write", async () => {
  const relay = await opened({ tagdepth: 4 });
  const rvs = newRvs(5);
  const pushes = rvs.map((each) => relay.session.push(each, blob));
  await settle();
  assert.equal(relay.stream.writes.length, 1);
  const sent = await relay.taken();
  assert.equal(sent.length, 3);
  for (const i of [2, 0, 1, 4, 3]) {
    relay.answer(sent[i], { NextInvoice: `invoice ${i}` });
    sent.push(...(await relay.taken()));
  }
  assert.deepEqual(
    sent.map(({ payload }) => payload.Rendezvous),
    rvs,
  );
  assert.deepEqual(
    await Promise.all(pushes),
    rvs.map((_, i) => ({ nextInvoice: `invoice ${i}` })),
  );
});

test("error texts become codes, bad arguments never leave, and the session goes on", async () => {
  const { session, serve, taken } = await opened();
  for (const [request, text, expected] of [
    [() => session.push(rv, blob), "invoice payment error on RM push", { code: "payment", rv: undefined }],
    [() => session.subscribe({ add: [rv] }), `unpaid subscription to RV ${rv}`, { code: "payment", rv }],
    [() => session.push(rv, blob), "disk full", { code: "refused", message: /disk full/ }],
  ]) {
    await Promise.all([assert.rejects(request, expected), serve({ Error: text })]);
  }
  await assert.rejects(session.push(rv, Buffer.alloc(maxBlobBytes(session.properties) + 1)), { code: "too-large" });
  await assert.rejects(session.push("0".repeat(64), blob), { code: "usage" });
  await assert.rejects(session.subscribe({ del: ['"'] }), { code: "usage" });
  assert.deepEqual(await taken(), []);
});

test("a broken connection or rule fails every request, sent, queued or still to come", async () => {
  const failure = { RV: rv, Payload: blob, Timestamp: 0, Error: "lost it" };
  for (const [act, code] of [
    [({ stream }) => stream.hangUp(new Error("reset")), "offline"],
    [({ answer }) => answer({ name: "routemessage", tag: 1 }), "protocol"],
    [({ answer }) => answer({ name: "getinvoice", tag: 0 }), "protocol"],
    [({ send }) => send("ping", 0, {}), "protocol"],
    [({ deliver }) => deliver(32, rv), "protocol"],
    [({ deliver }) => [deliver(1, rv), deliver(1, other)], "protocol"],
    [({ stream }) => stream.feed(Buffer.from("cecc1c00", "hex")), "protocol"],
    [({ send }) => send("pushroutedmessage", 0, failure), "refused"],
  ]) {
    const relay = await opened({ tagdepth: 2 });
    const pushes = [relay.session.push(rv, blob), relay.session.push(other, blob)];
    act(relay);
    await Promise.all(pushes.map((push) => assert.rejects(push, { code })));
    assert.equal((await relay.session.closed).code, code);
    await assert.rejects(relay.session.caughtUp(), { code });
    assert.equal(relay.clock.timers.size, 0);
  }
});

test("a delivery is acked once, when its taker says so; close sends that first, and does not wait for ever", async () => {
  const { session, deliver, deliveries, taken, stream, clock } = await opened();
  deliver(7, rv, 123);
  deliver(8, other);
  assert.deepEqual([deliveries[0].rv, deliveries[0].time, await taken()], [rv, 123, []]);
  deliveries[0].ack();
  deliveries[0].ack();
  const closing = session.close();
  deliveries[1].ack();
  assert.deepEqual(
    [await taken(), stream.state],
    [[{ name: "ack", tag: 7, payload: { Error: "", ErrorCode: 0 } }], "ending"],
  );
  await clock.advance(3000);
  await closing;
  assert.equal((await session.closed).code, "closed");
});

test("a taker that throws ends the session with no ack", async () => {
  const { session, deliver, taken } = await opened({}, { onDelivery: () => assert.fail("broken") });
  deliver(0, rv);
  assert.deepEqual([(await session.closed).code, await taken()], ["internal", []]);
});

test("an idle session pings well within the relay's limit, and ends when the pongs stop", async () => {
  const { session, clock, serve } = await opened({ pinglimit: 30 });
  for (let i = 0; i < 20; i++) {
    await clock.advance(10_000);
    assert.deepEqual(namesOf(await serve()), ["ping"]);
  }
  await clock.advance(71_000);
  assert.equal((await session.closed).code, "timeout");
});

test("pongs alone do not keep an unanswered request alive", async () => {
  const { session, clock, serve, taken } = await opened();
  const failed = assert.rejects(session.push(rv, blob), { code: "timeout" });
  await taken();
  await clock.advance(59_000);
  assert.deepEqual(namesOf(await serve()), ["ping"]);
  await clock.advance(2000);
  await failed;
});

test("a slow link is given time for a large blob, in either direction", async () => {
  const { session, clock, answer, taken, frame, stream, deliveries } = await opened();
  const pushed = session.push(rv, Buffer.alloc(2 ** 20));
  await clock.advance(300_000);
  for (const request of await taken()) answer(request);
  await pushed;

  const caughtUp = session.caughtUp();
  const large = frame("pushroutedmessage", 0, { RV: rv, Payload: Buffer.alloc(7000), Timestamp: 0, Error: "" });
  for (let at = 0; at < large.length; at += 1000) {
    await clock.advance(50_000);
    stream.feed(large.subarray(at, at + 1000));
  }
  for (const request of await taken()) answer(request);
  await caughtUp;
  assert.equal(deliveries.length, 1);
});

test("a change too long for a frame is split, and an RV both deleted and added stays", async () => {
  const { session, serve } = await opened();
  const add = Array.from({ length: 30_000 }, (_, i) => `f${i}`.padEnd(64, "a"));
  const [, parts] = await Promise.all([session.subscribe({ add, del: [rv, add.at(-1)] }), serve()]);
  const all = (list) => parts.flatMap(({ payload }) => payload[list]);
  assert.deepEqual([parts.length, all("AddRendezvous"), all("DelRendezvous")], [4, add, [rv]]);
});

test("an invoice that comes with the answer to caughtUp is kept for whoever asks next", async () => {
  const { session, serve, taken } = await opened({ payscheme: "dcrln" });
  await Promise.all([session.caughtUp(), serve({ NextInvoice: "only one" })]);
  assert.deepEqual([await session.getInvoice("sub"), await taken()], ["only one", []]);
});
