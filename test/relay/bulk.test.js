import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { parseAddress } from "#dist/src/protocol/session/address.js";
import { maxBlobBytes } from "#dist/src/protocol/session/properties.js";
import { dial } from "#dist/src/transport/dial.js";
import { eventually } from "../support/basics.js";
import { newRv, openSession, testRelay } from "../support/relay.js";
import { latch, testCore } from "../support/relay-core.js";

/** A session, and the bytes that it has sent and received. Without `bulk` it speaks as the first release does. */
async function counted(t, relay, bulk) {
  const stream = await dial(parseAddress(relay.address));
  const session = await openSession(t, undefined, { stream });
  session.properties.waypostbulk &&= bulk;
  return { session, traffic: () => stream.socket.bytesWritten + stream.socket.bytesRead };
}

test("a large blob goes without base64 on just those connections that take it so", async (t) => {
  const relay = await testRelay(t);
  for (const modes of [
    [true, true],
    [true, false],
    [false, true],
  ]) {
    const [sender, receiver] = await Promise.all(modes.map((bulk) => counted(t, relay, bulk)));
    const blobs = [64 * 1024, 64 * 1024 + 1, maxBlobBytes(sender.session.properties)].map((size) => randomBytes(size));
    const rvs = [...blobs, ...blobs].map(newRv);
    // The first three are passed on from memory, and the others read from the store.
    await receiver.session.subscribe({ add: rvs.slice(0, 3) });
    for (const [i, rv] of rvs.entries()) await sender.session.push(rv, blobs[i % 3]);
    await receiver.session.subscribe({ add: rvs.slice(3) });
    for (const { rv, blob } of await receiver.session.take(6)) assert.deepEqual(blob, blobs[rvs.indexOf(rv) % 3]);
    const size = 2 * Buffer.concat(blobs).length;
    assert.deepEqual(
      [sender, receiver].map(({ traffic }) => traffic() < 1.1 * size),
      modes,
    );
  }
});

test("a burst has 255 pushes in flight, unless the operator has lowered tagdepth", async (t) => {
  for (const [settings, expected] of [
    [{}, 255],
    [{ tagdepth: 8 }, 7],
  ]) {
    const { stream, meddle } = await testCore(t, settings);
    const session = await openSession(t, undefined, { stream: stream() });
    const { opened, open } = latch();
    let waiting = 0;
    meddle("put", (call) => ++waiting && opened.then(call));
    const pushes = Array.from({ length: 300 }, () => session.push(newRv(), Buffer.from("blob")));
    await eventually(() => waiting >= expected);
    assert.equal(waiting, expected);
    open();
    await Promise.all(pushes);
  }
});
