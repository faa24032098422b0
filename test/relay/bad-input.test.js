import assert from "node:assert/strict";
import { test } from "node:test";
import { SECOND } from "#dist/src/common/clock.js";
import { unsealed } from "../support/frames.js";
import { newRv } from "../support/relay.js";
import { testCore } from "../support/relay-core.js";

const length = (value) => Buffer.from(Uint32Array.of(value).buffer);
const text = (client, header, payload = "{}") => client.frames.seal(unsealed(`${header}\n${payload}\n`));
const raw = (client, command, stated, size) =>
  text(client, `{"Command":"${command}","WaypostRaw":${stated}}`, `{}\n${"x".repeat(size - 1)}`);
const push = (client, tag) =>
  client.seal("routemessage", tag, { Rendezvous: newRv(), PaidInvoiceID: null, Message: length(1) });

const BAD_OPENINGS = {
  "an HTTP request": () => "GET / HTTP/1.1\r\n",
  "an endless line": () => "x".repeat(100),
  "a ciphertext of the wrong length": () => Buffer.concat([Buffer.from('"session"\n'), length(1046)]),
  "a ciphertext for another key": ({ opening }) => opening.fill(7, 20, 30),
};

const BAD_FRAMES = {
  "an oversized frame": () => length(1_887_438),
  "an empty frame": () => length(0),
  "a forged frame": (client) => client.seal("ping", 0, {}).fill(1, 8, 12),
  "a frame out of order": (client) => client.seal("ping", 0, {}) && client.seal("ping", 1, {}),
  "a replayed frame": (client) => Buffer.concat(Array(2).fill(client.seal("ping", 0, {}))),
  "text that is not JSON": (client) => text(client, "hello"),
  "a command for audio": (client) => text(client, '{"Command":"creatertdtsess"}'),
  "a command of the relay's": (client) => client.seal("pong", 0, {}),
  "a short RV": (client) => text(client, '{"Command":"routemessage"}', '{"Rendezvous":"abcd"}'),
  "deep nesting": (client) => text(client, '{"Command":"ping"}', `{"a":${"[".repeat(200_000)}`),
  "a tag out of range": (client) => client.seal("ping", 256, {}),
  "a raw blob in a command that has none": (client) => raw(client, "ping", 70_000, 70_000),
  "a raw blob of the wrong length": (client) => raw(client, "routemessage", 70_001, 70_000),
  "a raw blob that is small": (client) => raw(client, "routemessage", 9, 9),
  "a tag in use": (client) => Buffer.concat([push(client, 3), push(client, 3)]),
  "an ack for nothing": (client) => client.seal("ack", 0, { Error: "", ErrorCode: 0 }),
  "an invoice of another scheme": (client) => client.seal("getinvoice", 0, { PaymentScheme: "dcrln", Action: "push" }),
};

test("whatever breaks the protocol closes that one connection, and the relay serves on", async (t) => {
  const { accept, connect, counts, core } = await testCore(t);
  const bystander = await connect();
  for (const [cases, start] of [
    [BAD_OPENINGS, accept],
    [BAD_FRAMES, connect],
  ]) {
    for (const [name, bytes] of Object.entries(cases)) {
      const [client, before] = [await start(), counts.protocol_errors];
      client.stream.write(Buffer.from(bytes(client)));
      await client.closed;
      assert.equal(counts.protocol_errors, before + 1, name);
      assert.equal((await bystander.push(newRv(), name)).Error, "");
    }
  }
  assert.equal(core.gauges.open_sessions, 1);
});

test("the opening and the frames may be split or joined anywhere", async (t) => {
  const { accept } = await testCore(t);
  const blob = Buffer.alloc(100_000, "large");
  for (const size of [1, 1000, 50_000, 1e6]) {
    const [client, rv] = [accept(), newRv()];
    const bytes = Buffer.concat([
      client.opening,
      client.seal("routemessage", 0, { Rendezvous: rv, PaidInvoiceID: null, Message: size > 1 ? blob : length(1) }),
      client.seal("subscriberoutedmessages", 1, { AddRendezvous: [rv], DelRendezvous: [], MarkPaid: [] }),
    ]);
    for (let at = 0; at < bytes.length; at += size) client.stream.write(bytes.subarray(at, at + size));
    assert.deepEqual((await client.delivery()).Payload, size > 1 ? blob : length(1));
  }
});

test("a connection that opens no session, or a session that falls silent, is closed", async (t) => {
  const { accept, connect, clock, counts } = await testCore(t, { pinglimit: "1m" });
  const [stranger, silent, pinging] = [accept(), await connect(), await connect()];
  await clock.advance(20 * SECOND);
  await stranger.closed;
  await clock.advance(39 * SECOND);
  await pinging.request("ping");
  assert.equal(counts.timeouts, 1);
  await clock.advance(SECOND);
  await silent.closed;
  await clock.advance(58 * SECOND);
  assert.deepEqual(await pinging.request("ping"), {});
});
