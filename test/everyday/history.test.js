import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { DAY, HOUR, systemClock } from "#dist/src/common/clock.js";
import { pair } from "../api/callers.js";
import { quiet, skippingClock, testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

const textsOf = (events) => events.map(({ text }) => text);

test("search", async (t) => {
  const { alice, bob, cli } = await pair(t);
  const said = [
    "See you at noon, Zoë!",
    "at noon see you",
    'AND OR NOT "x" words: a*b',
    "明天在北京见面",
    "नमस्ते दुनिया",
    "ПРИВЕТ 👍🏽 ❤️",
    "fine :-)",
    "--embed[alt=bee,type=text/plain,data=aGlkZGVu]--",
  ];
  await Promise.all(said.map((text) => bob.send({ to: "alice", text })));
  await alice.group.new({ name: "team" });
  await quiet(alice, bob);
  const find = async (query, more) => textsOf(await alice.search({ query, ...more }));

  await t.test("receiving indexes nothing", () => assert.equal(alice.core.db.value("SELECT count(*) FROM search"), 0));

  await t.test("it finds words, beginnings and phrases in any script", async () => {
    for (const [query, ...indexes] of [
      ["NOON see", 0, 1],
      ["zoe noo", 0],
      ['"see you at"', 0],
      ["“noon see”", 1],
      ['"noo"'],
      ["NOT words:", 2],
      ['"x', 2],
      ["北京", 3],
      ["京北"],
      ["नमस्ते", 4],
      ["привет", 5],
      ["👍", 5],
      ["❤", 5],
      [":-)", 6],
      ["bee", 7],
      ["aGlkZGVu"],
    ]) {
      assert.deepEqual(
        await find(query),
        indexes.map((index) => said[index]),
        query,
      );
    }
  });

  await t.test("no text is a syntax error", async () => {
    const unit = fc.oneof(fc.constantFrom(..." \"*():^-+{}\0'\ud800", "NEAR", "OR"), fc.string({ unit: "binary" }));
    const isAnswered = async (query) => !query.trim() || Array.isArray(await alice.search({ query }));
    await fc.assert(fc.asyncProperty(fc.string({ unit }), isAnswered), { seed: 7, numRuns: 300 });
    assert.deepEqual(await find("a ".repeat(500)), await find("a"));
    for (const query of [" ", "x".repeat(1001)]) await assert.rejects(find(query), { code: "usage" });
  });

  await t.test("it catches up with a long history, and narrows by conversation and age", async () => {
    const { db, events } = alice.core;
    db.transaction(() => {
      for (let i = 0; i < 4500; i++) events.append("pm", { text: `bulk ${i}` }, { from: bob.id });
    });
    await alice.group.send({ group: "team", text: "bulk order" });
    const [two, all] = await Promise.all([alice.search({ query: "bulk", limit: 2 }), find("bulk", { limit: 9999 })]);
    assert.deepEqual([textsOf(two), all.length], [["bulk 4499", "bulk order"], 4501]);
    assert.deepEqual(await find("bulk", { limit: 1, before: two[0].seq }), ["bulk 4498"]);
    assert.deepEqual(await find("bulk", { with: "team" }), ["bulk order"]);
    await alice.send({ to: "bob", text: "farewell" });
    const [row] = await cli.json(["search", "farew", "--with", "bob"]);
    assert.deepEqual([row.text, row.toNick], ["farewell", "bob"]);
  });
});

test("retention deletes for good, and spares what is unread or unconfirmed", async (t) => {
  const clock = skippingClock(systemClock);
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"], { clock });
  const history = async () => textsOf(await alice.history({ with: "bob" }));
  const onDisk = (word) =>
    readdirSync(alice.profile)
      .map((name) => join(alice.profile, name))
      .some((path) => statSync(path).isFile() && readFileSync(path).includes(word));

  await alice.send({ to: "bob", text: "xylophone" });
  await bob.send({ to: "alice", text: "zeppelin" });
  await bob.send({ to: "alice", text: "unread" });
  await quiet(alice, bob);
  await alice.event.ack({ cursor: "recv", seq: (await alice.next("pm")).seq, types: ["pm"] });
  await alice.event.ack({ cursor: "a bot", seq: 1000 });
  await bob.stop();
  await alice.send({ to: "bob", text: "unconfirmed" });
  assert.equal((await alice.search({ query: "zeppelin" })).length, 1);

  for (const value of ["30", "0d", "soon", "1m"])
    await assert.rejects(alice.config.set({ key: "retention", value }), { code: "usage" });
  await alice.config.set({ key: "retention", value: "2 days" });
  assert.equal((await history()).length, 4);
  await alice.stop();
  assert.ok(onDisk("zeppelin"));

  clock.skip(2 * DAY + HOUR);
  await alice.start();
  assert.deepEqual(await history(), ["unread", "unconfirmed"]);
  assert.deepEqual(await alice.search({ query: "zeppelin" }), []);
  assert.equal((await alice.search({ query: "un" })).length, 2);
  assert.match((await alice.doctor())[0].text, /spares 2 unread events/);
  await alice.config.set({ key: "retentionunread", value: "1d" });
  assert.deepEqual(await history(), ["unconfirmed"]);
  await alice.stop();
  // The index keeps a word without the start that it shares with the one before.
  assert.deepEqual(["eppelin", "ylophone"].filter(onDisk), []);
});

test("what the chat screen has shown is deleted, although another conversation is unread", async (t) => {
  const clock = skippingClock(systemClock);
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"], { clock });
  alice.core.events.warn("unread");
  await bob.send({ to: "alice", text: "shown" });
  await alice.conversation.read({ id: bob.id, seq: (await alice.next("pm")).seq });
  clock.skip(2 * DAY);
  await alice.config.set({ key: "retention", value: "1d" });
  assert.deepEqual(textsOf(alice.all()), ["unread"]);
});

test("a profile that stays open goes on deleting", async (t) => {
  const timers = [];
  const after = (ms, task) => {
    if (ms !== HOUR) return systemClock.after(ms, task);
    timers.push(task);
    return () => {};
  };
  const clock = skippingClock({ now: Date.now, after });
  const [alice] = await testClients(t, await testRelay(t), ["alice"], { clock });
  alice.core.events.warn("old news");
  await alice.config.set({ key: "retentionunread", value: "1h" });
  assert.equal(alice.all().length, 1);
  clock.skip(HOUR + 1);
  for (const task of timers.splice(0)) task();
  assert.deepEqual(alice.all(), []);
});
