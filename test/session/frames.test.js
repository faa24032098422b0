import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { unbox } from "#dist/src/crypto/primitives.js";
import { ByteQueue } from "#dist/src/protocol/session/byte-queue.js";
import { decodeCommand, encodeCommand } from "#dist/src/protocol/session/commands.js";
import { FrameReader, FrameWriter } from "#dist/src/protocol/session/frames.js";
import { maxBlobBytes, maxFrameBytes } from "#dist/src/protocol/session/properties.js";
import { seededRandom } from "../support/basics.js";
import { unsealed } from "../support/frames.js";

const random = seededRandom("frames");
const key = random(32);

function readerOf(bytes, from = "client", limit = 1000) {
  const input = new ByteQueue();
  input.push(bytes);
  return new FrameReader(input, key, from, limit);
}

test("a line and the frames after it come out whole however the bytes are split", () => {
  const sizes = (min) =>
    fc.array(fc.oneof(fc.integer({ min, max: 5 }), fc.integer({ min, max: 5000 })), { minLength: 1 });
  const check = ([lineSize, ...frameSizes], cuts) => {
    const sent = [Buffer.from(`${"x".repeat(lineSize)}\n`), ...frameSizes.map(random)];
    const writer = new FrameWriter(key, "relay");
    const bytes = Buffer.concat([sent[0], ...sent.slice(1).map((plaintext) => writer.seal(unsealed(plaintext)))]);
    const input = new ByteQueue();
    const reader = new FrameReader(input, key, "relay", 5016);
    const received = [];
    const next = () => (received.length ? reader.next() : input.takeLine(lineSize + 1));
    for (let at = 0, i = 0; at < bytes.length; i++) {
      const chunk = bytes.subarray(at, at + cuts[i % cuts.length]);
      at += chunk.length;
      input.push(chunk);
      for (let part = next(); part; part = next()) received.push(Buffer.from(part));
    }
    assert.deepEqual([received, input.length, reader.awaited], [sent, 0, 0]);
  };
  fc.assert(fc.property(sizes(0), sizes(1), check), { seed: 1 });
});

test("a line is refused as soon as it passes its limit", () => {
  for (const text of ["12345", "12345\n"]) {
    const input = new ByteQueue();
    input.push(Buffer.from(`skip${text}`));
    input.take(4);
    assert.throws(() => input.takeLine(5), { code: "protocol" });
  }
});

test("each side's nonce falls from its own start, borrowing across bytes", () => {
  for (const [from, first] of [
    ["client", "7f"],
    ["relay", "ff"],
  ]) {
    const writer = new FrameWriter(key, from);
    const frames = Array.from({ length: 258 }, () => writer.seal(unsealed("hi")));
    for (const [i, last] of [
      [0, "ffff"],
      [255, "ff00"],
      [257, "fefe"],
    ]) {
      const nonce = Buffer.from(first + "ff".repeat(21) + last, "hex");
      assert.equal(String(unbox(frames[i].subarray(4), nonce, key)), "hi");
    }
  }
});

test("a bad length is refused before its body, and so is a frame that is altered, repeated or reflected", () => {
  for (const length of ["e9030000", "ffffffff", "0f000000"])
    assert.throws(() => readerOf(Buffer.from(length, "hex")).next(), { code: "protocol", message: /claims/ });
  assert.equal(readerOf(Buffer.from("e8030000", "hex")).next(), undefined);

  const frame = new FrameWriter(key, "client").seal(unsealed("hi"));
  const repeated = readerOf(Buffer.concat([frame, frame]));
  repeated.next();
  for (const reader of [repeated, readerOf(frame, "relay"), readerOf(frame.with(21, frame[21] ^ 1))])
    assert.throws(() => reader.next(), { code: "protocol", message: /does not decrypt/ });
});

test("commands are read as Go would, and only from the side that may send them", () => {
  const read = (text) => decodeCommand(Buffer.from(text), "client");
  assert.deepEqual(read('{"command":"subscriberoutedmessages","tag":3,"X":[]}\n{"AddRendezvous":null}\n'), {
    name: "subscriberoutedmessages",
    tag: 3,
    payload: { AddRendezvous: [], DelRendezvous: [], MarkPaid: [] },
  });
  for (const bad of [
    '{"Command":"pong"}\n{}',
    '{"Command":"creatertdtsess"}\n{}',
    '{"Command":"constructor"}\n{}',
    '{"Command":"ping","Tag":-1}\n{}',
    '{"Command":"ping"}\n',
    '{"Command":"routemessage"}\n{"Rendezvous":"ab"}',
    "",
  ]) {
    assert.throws(() => read(bad), { code: "protocol" }, bad);
  }
});

test("the largest blob fits a frame both ways, and is no smaller than Bison Relay's", () => {
  for (const maxmsgsizeversion of [0, 1]) {
    const [limit, blob] = [maxFrameBytes({ maxmsgsizeversion }), Buffer.alloc(maxBlobBytes({ maxmsgsizeversion }))];
    const rv = "a".repeat(64);
    for (const frame of [
      encodeCommand("routemessage", 255, { Rendezvous: rv, PaidInvoiceID: key, Message: blob }),
      encodeCommand("pushroutedmessage", 31, { RV: rv, Timestamp: 9_999_999_999, Error: "", Payload: blob }),
    ]) {
      assert.ok(frame.length - 4 <= limit);
    }
    assert.ok(blob.length >= Math.floor((limit - 512) / 4) * 3 + 120);
  }
});
