import assert from "node:assert/strict";
import { once } from "node:events";
import { statSync } from "node:fs";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { socketPath } from "#dist/src/api/rpc/socket-path.js";
import { eventually } from "../support/basics.js";
import { numbered, pair, rawSocket, received, request, socketCaller, visitor } from "./callers.js";

test("the socket speaks JSON-RPC 2.0", async (t) => {
  const { alice, bob } = await pair(t);
  const rpc = await socketCaller(t, alice.profile);
  assert.equal(statSync(await socketPath(alice.profile)).mode & 0o777, 0o600);

  await t.test("each mistake gets its error, and the connection lives on", async () => {
    for (const [sent, id, code, cause] of [
      ["{", null, -32700, "usage"],
      ["[]", null, -32600, "usage"],
      ["null", null, -32600, "usage"],
      [{ id: 4, method: "whoami" }, 4, -32600, "usage"],
      [request({}, "whoami"), null, -32600, "usage"],
      [request(5, "whoarei"), 5, -32601, "usage"],
      [request(5, "constructor"), 5, -32601, "usage"],
      [request(6, "send", ["bob", "hi"]), 6, -32602, "usage"],
      [request(7, "send", { to: "bob", txt: "hi" }), 7, -32602, "usage"],
      [request(8, "whoami", { timeout: -1 }), 8, -32602, "usage"],
      ['{"jsonrpc":"2.0","id":9,"method":"whoami","params":{"__proto__":{}}}', 9, -32602, "usage"],
      [request(null, "send", { to: "nobody", text: "hi" }), null, -32000, "not-found"],
      [request(0, "event.next", { types: ["pm"], wait: true, timeout: 0 }), 0, -32000, "timeout"],
      [Array(1001).fill(1), null, -32600, "limit"],
    ]) {
      rpc.write(sent);
      const answer = await rpc.next();
      assert.deepEqual([answer.id, answer.error.code, answer.error.data.code], [id, code, cause]);
    }
    rpc.write(`{"jsonrpc":"2.0","id":1,"method":"send","params":{"to":${"[".repeat(1e5)}${"]".repeat(1e5)}}}`);
    assert.equal((await rpc.next()).error.code, -32602);
  });

  await t.test("a batch is run in order and answered as one, but for its notifications", async () => {
    const send = (id, text) => request(id, "send", { to: "bob", text });
    rpc.write([send(undefined, "one")]);
    rpc.write([send("a", "two"), 7, send(undefined, "three"), request("b", "whoami", []), send("c", "four")]);
    const answers = await rpc.next();
    assert.deepEqual(
      answers.map(({ id, result, error }) => [id, result?.state ?? result?.nick ?? error.code]),
      [
        ["a", "relayed"],
        [null, -32600],
        ["b", "alice"],
        ["c", "relayed"],
      ],
    );
    assert.deepEqual(await received(bob, 4), ["one", "two", "three", "four"]);
    assert.deepEqual(rpc.answers, []);
  });

  await t.test("a script may send a BOM, CRLF, single bytes and no last newline, and close its end", async () => {
    const socket = await rawSocket(t, alice.profile);
    const lines = `\ufeff${JSON.stringify(request("é", "whoami"))}\r\n\r\n${JSON.stringify(request(2, "status"))}`;
    for (const byte of Buffer.from(lines)) await new Promise((done) => socket.write(Buffer.of(byte), done));
    const answers = (await text(socket.end())).trim().split("\n").map(JSON.parse);
    assert.deepEqual(
      answers.map(({ id }) => id),
      ["é", 2],
    );
  });

  await t.test("a call that waits holds up no other, can be cancelled, and is one of a bounded number", async () => {
    for (let id = 0; id <= 256; id++) rpc.write(request(id, "event.next", { types: ["pm"], wait: true }));
    assert.deepEqual(await rpc.next().then(({ id, error }) => [id, error.data.code]), [256, "limit"]);
    assert.equal((await rpc.call("whoami")).result.nick, "alice");
    rpc.write(request(undefined, "rpc.cancel", { id: 7 }));
    assert.deepEqual(await rpc.next().then(({ id, error }) => [id, error.data.code]), [7, "aborted"]);
    await bob.send({ to: "alice", text: "news" });
    await eventually(() => rpc.answers.length === 255);
    assert.ok(rpc.answers.every(({ result }) => result[0].text === "news"));
  });

  await t.test("a bot's wait ends when it dies, but not when it only closes its end", async (t) => {
    const waits = t.mock.method(alice.core.waits, "until");
    const { seq: after } = await alice.event.latest();
    const line = `${JSON.stringify(request(1, "event.next", { types: ["pm"], after, wait: true }))}\n`;
    const [dying, patient] = [await rawSocket(t, alice.profile), await rawSocket(t, alice.profile)];
    dying.write(line);
    const [, { signal }] = (await eventually(() => waits.mock.calls[0])).arguments;
    patient.end(line);
    dying.destroy();
    await eventually(() => signal.aborted, "the wait's end");
    await bob.send({ to: "alice", text: "more" });
    assert.equal(JSON.parse(await text(patient)).result[0].text, "more");
  });

  await t.test("an endless line is refused", async () => {
    const { socket, next } = await socketCaller(t, alice.profile);
    const chunk = Buffer.alloc(2 ** 20, "x");
    for (let i = 0; i <= 128; i++) socket.write(chunk);
    assert.equal((await next()).error.data.code, "too-large");
  });
});

test("a subscriber that stops reading costs a few answers, slows no one, and misses nothing", async (t) => {
  const { alice, bob } = await pair(t);
  await bob.send({ to: "alice", text: "x".repeat(200_000) });
  await alice.next("pm");
  const reads = t.mock.method(alice.core.events, "read");
  const stuck = await rawSocket(t, alice.profile);
  stuck.write(
    numbered(100).reduce((all, id) => `${all}${JSON.stringify(request(id, "event.next", { cursor: "s" }))}\n`, ""),
  );
  await once(stuck, "readable");

  const other = await visitor(t, alice.profile);
  for (const text of numbered(20)) await other.send({ to: "bob", text });
  assert.ok(reads.mock.callCount() < 10, `${reads.mock.callCount()} answers were made`);
  assert.equal((await text(stuck.end())).trim().split("\n").length, 100);
});

test("a burst larger than a connection's limit arrives whole and in order", async (t) => {
  const { alice, bob } = await pair(t);
  const other = await visitor(t, alice.profile);
  const signals = [undefined, new AbortController().signal];
  const texts = numbered(1100);
  const sends = texts.map((text, i) => other.send({ to: "bob", text }, { signal: signals[i % 2] }));
  await other.close();
  assert.ok((await Promise.all(sends)).every(({ state }) => state === "relayed"));
  assert.deepEqual(await received(bob, texts.length), texts);
});
