import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { Duplex } from "node:stream";
import { test } from "node:test";
import { connect as connectTls } from "node:tls";
import { WebSocket } from "ws";
import { parseRanges } from "#dist/src/transport/ranges.js";
import { manualClock } from "../session/scripted.js";
import { eventually } from "../support/basics.js";
import { certificate, echoListener, haproxy, newCertificate } from "./fixtures.js";

const V1 = Buffer.from("PROXY TCP4 192.0.2.1 192.0.2.2 1234 443\r\n");
const proxy = (required, ranges = "127.0.0.1") => ({ trusted: parseRanges(ranges), required });
const raw = ({ port }) => connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => {});
const closing = (socket) => new Promise((resolve) => socket.once("close", resolve).resume());

/** A connection whose first write has `header` in front of it, in the same packet. */
function prefixed(listener, header) {
  const socket = raw(listener);
  const ahead = [header];
  const duplex = new Duplex({
    read() {},
    write: (chunk, _, done) => socket.write(Buffer.concat([...ahead.splice(0), chunk]), done),
    destroy: (error, done) => done(socket.destroy() && error),
  });
  socket.on("data", (chunk) => duplex.push(chunk)).on("close", () => duplex.destroy());
  return duplex;
}

/** Gives the TLS socket once it has heard its own words back, and undefined if it is closed first. */
function echoed(socket) {
  const tls = connectTls({ socket, rejectUnauthorized: false }).on("error", () => {});
  tls.write("hello");
  return new Promise((resolve) =>
    tls.once("data", (text) => resolve(String(text) === "hello" && tls)).once("close", () => resolve()),
  );
}

test("a PROXY header names the peer, joined to the TLS hello or split across packets", async (t) => {
  const listener = await echoListener(t, { proxy: proxy(true) });
  for (const header of [V1, Buffer.from(haproxy.ipv6, "hex"), Buffer.from(haproxy.check, "hex")]) {
    assert.ok(await echoed(prefixed(listener, header)));
    const socket = raw(listener);
    for (const byte of header)
      await new Promise((resolve) => socket.write(Buffer.of(byte), () => setImmediate(resolve)));
    assert.ok(await echoed(socket));
  }
  const addresses = listener.peers.map(({ address }) => address);
  assert.deepEqual(addresses, ["192.0.2.1", "192.0.2.1", "::1", "::1", "127.0.0.1", "127.0.0.1"]);
});

test("a header is honoured only from a trusted peer, and demanded only where required", async (t) => {
  for (const [setting, withHeader, without] of [
    [proxy(false), "192.0.2.1", "127.0.0.1"],
    [proxy(true), "192.0.2.1", undefined],
    [proxy(false, "10.0.0.0/8"), undefined, "127.0.0.1"],
    [proxy(true, "10.0.0.0/8"), undefined, undefined],
    [undefined, undefined, "127.0.0.1"],
  ]) {
    const listener = await echoListener(t, { proxy: setting });
    const seenAs = async (socket) => (await echoed(socket)) && listener.peers.at(-1).address;
    assert.deepEqual([await seenAs(prefixed(listener, V1)), await seenAs(raw(listener))], [withHeader, without]);
    await eventually(() => listener.failures.length === [withHeader, without].filter((peer) => !peer).length);
  }
});

test("a connection that joins a crowd opens too, after a header or none, and one that hangs up is let go", async (t) => {
  const listener = await echoListener(t, { proxy: proxy(false) });
  await Promise.all(Array.from({ length: 70 }, () => echoed(raw(listener))));
  assert.ok(await echoed(prefixed(listener, V1)));
  const socket = raw(listener);
  socket.write(V1);
  await eventually(() => listener.peers.length === 72);
  assert.ok(await echoed(socket));
  await closing(raw(listener).end(V1));
  await eventually(() => listener.closed === 1);
  assert.deepEqual([listener.streams.length, listener.failures], [72, []]);
});

test("a health check is no failure, and a bad header is never admitted", async (t) => {
  const listener = await echoListener(t, { proxy: proxy(true) });
  await closing(raw(listener).end());
  await closing(raw(listener).end(Buffer.from(haproxy.check, "hex")));
  await closing(raw(listener).end("PROXY TCP4 x\r\n"));
  await eventually(() => listener.closed === 1);
  assert.equal(listener.peers.length, 1);
  assert.deepEqual(listener.failures, ["proxy: the PROXY header does not hold two addresses and two ports"]);
});

test("the header and the handshake each have a time-out, and neither outlives its step", async (t) => {
  const clock = manualClock();
  const listener = await echoListener(t, { proxy: proxy(true), clock });
  const [slowHeader, slowHandshake] = [raw(listener), raw(listener)];
  const closed = [closing(slowHeader), closing(slowHandshake)];
  slowHeader.write("PROXY ");
  slowHandshake.write(V1);
  const open = await echoed(prefixed(listener, V1));
  await eventually(() => listener.peers.length === 2 && clock.timers.size === 2);
  await clock.advance(5000);
  assert.deepEqual(listener.failures, ["proxy: the PROXY header did not come in time"]);
  await clock.advance(15_000);
  await Promise.all(closed);
  assert.deepEqual([listener.failures.slice(1), clock.timers.size], [["handshake: the handshake timed out"], 0]);
  open.write("still here");
  assert.equal(String((await once(open, "data"))[0]), "still here");
});

test("admission refuses or delays a handshake, and hears once of each connection's end", async (t) => {
  const clock = manualClock();
  const verdicts = [undefined, { delayMs: 60_000 }, { delayMs: 60_000 }];
  const listener = await echoListener(t, { clock, verdict: () => verdicts.shift() });
  assert.equal(await echoed(raw(listener)), undefined);

  const delayed = echoed(raw(listener));
  await eventually(() => clock.timers.size);
  await clock.advance(59_000);
  assert.equal(listener.streams.length, 0);
  await clock.advance(1000);
  const open = await delayed;

  const waiting = echoed(raw(listener));
  await eventually(() => clock.timers.size);
  listener.close();
  assert.equal(await waiting, undefined);
  open.end("closing the listener spares me");
  await once(open, "data");
  await eventually(() => listener.closed === 2);
  assert.equal(clock.timers.size, 0);
});

test("a new certificate serves new connections, and a bad one changes nothing", async (t) => {
  const listener = await echoListener(t);
  const name = async () => (await echoed(raw(listener))).getPeerCertificate().subject.CN;
  const second = await newCertificate("second");
  assert.throws(() => listener.setCertificate({ ...certificate, key: second.key }), { code: "usage" });
  assert.equal(await name(), "first");
  listener.setCertificate(second);
  assert.equal(await name(), "second");
});

test("a port in use is named", async (t) => {
  const { port } = await echoListener(t);
  await assert.rejects(echoListener(t, { port }), {
    code: "usage",
    message: new RegExp(`127.0.0.1:${port}: it is in use`),
  });
});

test("WebSocket works behind a PROXY header, and closes on text or an oversized message", async (t) => {
  const listener = await echoListener(t, { webSocket: true, certificate: undefined, proxy: proxy(false) });
  for (const bad of ["text", Buffer.alloc(128 * 1024 + 1)]) {
    const ws = new WebSocket("ws://localhost/", { createConnection: () => prefixed(listener, V1) });
    await once(ws, "open");
    ws.ping();
    await once(ws, "pong");
    ws.send(Buffer.alloc(128 * 1024));
    assert.equal((await once(ws, "message"))[0].length, 128 * 1024);
    ws.on("message", () => assert.fail("it was echoed")).send(bad);
    await once(ws, "close");
  }
  assert.equal(listener.peers[0].address, "192.0.2.1");
  assert.equal((await fetch(`http://127.0.0.1:${listener.port}/`)).status, 426);
  await eventually(() => listener.closed === 3);
});
