// The contract of a ByteStream, on each pair of ends.
import assert from "node:assert/strict";
import { test } from "node:test";
import { WebSocket } from "ws";
import { webSocketStream } from "#dist/src/protocol/session/web-socket.js";
import { dial } from "#dist/src/transport/dial.js";
import { eventually, seededRandom } from "../support/basics.js";
import { certificate, echoListener, gather } from "./fixtures.js";

const payload = seededRandom("streams")(2 ** 20);
const dialler = (scheme) => (port) => dial({ scheme, host: "127.0.0.1", port });
const plain = { webSocket: true, certificate: undefined };

for (const [name, options, open] of [
  ["TLS", {}, dialler("waypost")],
  ["ws", plain, dialler("ws")],
  ["wss", { webSocket: true, certificate }, dialler("wss")],
  ["a standard WebSocket", plain, (port) => webSocketStream(new WebSocket(`ws://127.0.0.1:${port}`))],
]) {
  async function pair(t) {
    let accept;
    const far = new Promise((resolve) => {
      accept = resolve;
    });
    const { port } = await echoListener(t, { ...options, verdict: () => ({ open: accept }) });
    const near = await open(port);
    t.after(async () => [near.destroy(), (await far).destroy()]);
    return { near, far };
  }
  const flush = (stream, bytes) => new Promise((resolve) => stream.write(bytes, resolve));

  test(`${name}: all that is written before the end arrives, even if reading starts late`, async (t) => {
    for (const reversed of [false, true]) {
      const { near, far } = await pair(t);
      const writer = reversed ? await far : near;
      const written = gather(writer);
      await flush(writer, Buffer.from("early"));
      writer.write(payload);
      writer.end();
      await flush(writer, Buffer.from("too late"));
      const read = gather(reversed ? near : await far);
      assert.deepEqual(await Promise.all([read.closed, written.closed]), [undefined, undefined]);
      assert.ok(read.bytes().equals(Buffer.concat([Buffer.from("early"), payload])));
    }
  });

  test(`${name}: a paused reader holds the writer back, and a destroyed stream owes no flush`, async (t) => {
    const { near, far } = await pair(t);
    const [reader, written] = [await far, gather(near)];
    const read = gather(reader);
    reader.pause();
    const large = Buffer.alloc(2 ** 24);
    const flushed = flush(near, large);
    await eventually(() => near.unsent > 0);
    assert.equal(read.bytes().length, 0);
    reader.resume();
    await flushed;
    assert.equal(near.unsent, 0);

    reader.pause();
    const stuck = flush(near, large);
    near.destroy();
    await Promise.all([stuck, written.closed]);
  });
}
