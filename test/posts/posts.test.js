import assert from "node:assert/strict";
import fs, { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { basename, join } from "node:path";
import { test } from "node:test";
import { describeEvent, describeResult } from "#dist/src/api/describe.js";
import { DAY, systemClock } from "#dist/src/common/clock.js";
import { tempDir } from "../support/basics.js";
import { meet, quiet, skippingClock, testClient, testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { audience, lastWarning, PATIENT, PNG, tick } from "./support.js";

const thread = async (user, post) =>
  (await user.post.show({ post })).comments.map(({ text, depth, status }) => [text, depth, status]);

test("a post reaches subscribers, with threaded comments, hearts and receipts", async (t) => {
  const [alice, bob, carol] = await audience(t, ["alice", "bob", "carol"]);
  await carol.config.set({ key: "postreceipts", value: "off" });
  const { id: post, title, subscribers } = await alice.post.new({ text: "\n Harvest \nTwo jars \ud83d." });
  assert.deepEqual([title, subscribers], ["Harvest", 2]);
  const event = await bob.next("post");
  assert.deepEqual([event.from, event.post, event.verified], [alice.id, post, true]);
  assert.equal(event.text, "\n Harvest \nTwo jars \ufffd.");

  const first = await bob.post.comment({ post: post.slice(0, 6), text: "first" });
  const heard = await carol.next("comment");
  assert.deepEqual([heard.from, heard.verified, heard.alias], [bob.id, false, "bob"]);
  assert.match(describeEvent(heard), /UNVERIFIED/);
  await carol.post.comment({ post, text: "second" });
  await quiet(alice, bob, carol);
  await alice.post.comment({ post, text: "reply", replyTo: first.id.slice(0, 8) });
  for (const user of [bob, bob, carol]) await user.post.heart({ post });
  await carol.post.heart({ post, undo: true });
  await quiet(alice, bob, carol);

  for (const user of [alice, bob, carol]) {
    assert.deepEqual(await thread(user, post), [
      ["first", 0, "published"],
      ["reply", 1, "published"],
      ["second", 0, "published"],
    ]);
    const [row] = await user.post.list();
    assert.deepEqual([row.id, row.commentCount, row.hearts, row.hearted], [post, 3, 1, user === bob]);
    assert.deepEqual(user.all("warning"), []);
  }
  assert.equal(alice.all("heart").length, 3);
  assert.equal(bob.core.events.history(post).length, 4);
  const { receipts, comments } = await alice.post.show({ post });
  for (const list of [receipts, ...comments.map((comment) => comment.receipts)])
    assert.deepEqual(
      list.map(({ nick }) => nick),
      ["bob"],
    );

  await meet(bob, carol);
  assert.ok((await carol.post.show({ post })).comments.every(({ verified }) => verified));
  await carol.contact.ignore({ who: "bob" });
  assert.deepEqual((await thread(carol, post)).flat(), ["second", 0, "published", "reply", 0, "published"]);
  assert.equal((await carol.post.show({ post })).commentCount, 2);

  await assert.rejects(alice.post.new({ text: event.text }), { code: "exists" });
  await assert.rejects(bob.post.comment({ post, text: "first" }), { code: "exists" });
  await assert.rejects(bob.post.comment({ post, text: " \n" }), { code: "usage" });
  await assert.rejects(bob.post.comment({ post, text: "x", replyTo: "zz" }), { code: "not-found" });
  await assert.rejects(bob.post.show({ post: "" }), { code: "not-found" });
});

test("a comment to an offline author is pending, survives a restart and arrives once", async (t) => {
  const [alice, bob] = await audience(t, ["alice", "bob"]);
  const { id: post } = await alice.post.new({ text: "Away soon" });
  await quiet(alice, bob);
  await alice.stop();
  assert.equal((await bob.post.comment({ post, text: "bye" })).status, "pending");
  await bob.restart();
  assert.deepEqual(await thread(bob, post), [["bye", 0, "pending"]]);
  assert.match(describeResult("post.show", await bob.post.show({ post }))[0], /\[pending\]/);
  await alice.start();
  await quiet(alice, bob);
  await Promise.all([alice.restart(), bob.restart()]);
  await quiet(alice, bob);
  for (const user of [alice, bob]) assert.deepEqual(await thread(user, post), [["bye", 0, "published"]]);
  assert.deepEqual([alice.all("comment").length, bob.all("comment").length], [1, 0]);
});

test("subscribing is asked for, and earlier posts are listed and fetched", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  assert.deepEqual(await bob.post.list({ who: "alice" }, PATIENT), []);
  const { id: post, subscribers } = await alice.post.new({ text: "Old" });
  assert.equal(subscribers, 0);
  await alice.post.comment({ post, text: "note" });
  const [listed] = await bob.post.list({ who: "alice" }, PATIENT);
  assert.deepEqual([listed.id, listed.title, listed.held], [post, "Old", false]);

  assert.equal((await bob.post.get({ post: post.slice(0, 8) }, PATIENT)).verified, true);
  await assert.rejects(bob.post.get({ post: "ab".repeat(32), from: "alice" }, PATIENT), { code: "not-found" });
  await bob.post.comment({ post, text: "from outside" });
  await quiet(alice, bob);
  assert.deepEqual(await thread(bob, post), [["from outside", 0, "published"]]);
  assert.deepEqual(await alice.post.subscriptions(), []);

  await alice.stop();
  for (const verb of ["subscribe", "unsubscribe", "subscribe"]) await bob.post[verb]({ who: "alice" });
  assert.equal((await bob.post.list({ who: "alice" }, { timeout: 0.05 }))[0].held, true);
  await alice.start();
  await bob.post.get({ post }, PATIENT);
  await quiet(alice, bob);
  assert.equal((await bob.post.subscriptions())[0].subscription, "active");
  assert.deepEqual(await thread(bob, post), await thread(alice, post));
  assert.equal(bob.all("post").length, 1);

  const carol = await testClient(t, relay, "carol");
  await carol.config.set({ key: "autosubscribe", value: "on" });
  await meet(alice, carol);
  await bob.post.unsubscribe({ who: "alice" });
  await quiet(alice, bob, carol);
  assert.deepEqual(await alice.post.subscriptions(), [
    { id: carol.id, nick: "carol", subscription: "none", subscriber: true },
  ]);
  await alice.contact.block({ who: "carol" });
  assert.equal((await alice.post.new({ text: "New" })).subscribers, 0);
});

test("a relayed post is unverified until the search has found its author", async (t) => {
  const clock = skippingClock(systemClock);
  const relay = await testRelay(t);
  const chain = await Promise.all(["ann", "ben", "cat", "dan"].map((nick) => testClient(t, relay, nick, { clock })));
  const [ann, ben, cat, dan] = chain;
  for (const [i, user] of chain.slice(1).entries()) {
    await meet(chain[i], user);
    await user.post.subscribe({ who: chain[i].id });
  }
  await quiet(...chain);
  const { id: post } = await ann.post.new({ text: "From afar" });
  await ann.post.comment({ post, text: "hello" });
  for (const user of [ben, cat]) {
    await user.next("post");
    assert.equal((await user.post.relay({ post })).subscribers, 1);
  }
  const event = await dan.next("post");
  assert.deepEqual([event.from, event.author, event.verified, event.alias], [cat.id, ann.id, false, "ann"]);
  assert.match(describeResult("post.list", await dan.post.list())[0], /UNVERIFIED.*via cat/);
  await assert.rejects(dan.post.comment({ post, text: "hi" }), /post meet/);
  await assert.rejects(cat.post.relay({ post, to: "ben" }), { code: "forbidden" });

  assert.equal((await dan.post.meet({ post })).searching, true);
  assert.equal((await dan.next("comment")).text, "hello");
  const shown = await dan.post.show({ post });
  assert.deepEqual([shown.verified, shown.via, shown.searching, shown.nick], [true, undefined, undefined, "ann"]);
  assert.equal(dan.all("post").length, 1);

  await Promise.all([ann.stop(), ben.stop()]);
  await cat.post.meet({ post });
  await dan.post.comment({ post, text: "anyone?" });
  clock.skip(31 * DAY);
  tick(cat);
  tick(dan);
  assert.ok(cat.all("warning").some(({ text }) => /was not found in 14 days/.test(text)));
  assert.equal((await cat.post.show({ post })).searching, undefined);
  assert.deepEqual((await thread(dan, post))[1], ["anyone?", 0, "refused"]);
  assert.match(lastWarning(dan), /30 days/);
});

test("an attached image shows as a label, and is saved inside the folder named", async (t) => {
  const [alice, bob] = await audience(t, ["alice", "bob"]);
  const [from, to] = [tempDir(), join(tempDir(), "saved")];
  mkdirSync(to);
  const image = join(from, "hive, north].png");
  writeFileSync(image, PNG);
  const { id: post } = await alice.post.new({ text: "Look", attach: [image] });
  await bob.next("post");
  assert.match(describeResult("post.show", await bob.post.show({ post }))[0], /\[image: hive, north \.png, 16 B\]/);
  const save = async (source) => (await bob.embed.save({ to, ...source })).map(({ file }) => basename(file));
  assert.deepEqual(await save({ post }), ["hive, north].png"]);
  assert.deepEqual(await save({ post }), ["hive, north] (2).png"]);
  assert.deepEqual(readFileSync(join(to, "hive, north].png")), PNG);

  const names = ["../../up.txt", "..%2F.profile", "NUL", "", "é".repeat(300)];
  await alice.send({ to: "bob", text: names.map((name) => `--embed[name=${name},data=YWJj]--`).join(" ") });
  await alice.send({ to: "bob", text: `--embed[localfilename=${image}]--` });
  const [{ seq }, local] = [await bob.next("pm"), await bob.next("pm")];
  assert.deepEqual(await save({ event: seq }), [
    "up.txt",
    "profile.bin",
    "_NUL.bin",
    "embed.bin",
    `${"é".repeat(125)}.bin`,
  ]);
  assert.equal(readdirSync(to).length, 7);
  await assert.rejects(save({ event: local.seq }), /is empty/);
  await assert.rejects(save({ event: seq, number: 6 }), /from 1 to 5/);
  await assert.rejects(save({ event: seq, to: join(to, "one") }), /--number/);
  await assert.rejects(save({ event: seq, number: 1, to: image }), { code: "exists" });
  await assert.rejects(save({}), { code: "usage" });
  const full = t.mock.method(fs, "writeFileSync", (file, content) => {
    full.mock.restore();
    fs.writeFileSync(file, content.subarray(0, 4));
    syncBuiltinESMExports();
    throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
  });
  syncBuiltinESMExports();
  await assert.rejects(save({ post }), /no space/);
  assert.equal(readdirSync(to).length, 7);

  await alice.send({ to: "bob", text: "here", attach: [image] });
  await alice.send({ to: "bob", text: "nice?" });
  const comment = await alice.post.comment({ post, text: "--embed[type=image/gif,data=YWJj]--" });
  await bob.next("comment");
  assert.deepEqual(await save({ with: "alice" }), ["hive, north] (3).png"]);
  assert.deepEqual(await save({ post, comment: comment.id }), ["embed.gif"]);

  writeFileSync(image, Buffer.alloc(2 ** 20 + 1));
  await assert.rejects(alice.post.new({ text: "Big", attach: [image] }), { code: "too-large" });
  await assert.rejects(bob.post.new({ text: "x".repeat(1_500_000) }), { code: "too-large" });
  await assert.rejects(alice.post.new({ text: local.text }), /--attach/);
  assert.equal((await alice.post.list({ mine: true })).length, 1);
});
