import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { DAY, systemClock } from "#dist/src/common/clock.js";
import { eventually, tempDir } from "../support/basics.js";
import { meet, quiet, skippingClock, testClient, testClients } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { testRelay } from "../support/relay.js";

const nicks = async (user) => (await user.contacts()).map(({ nick }) => nick);

/** Both directions work, and on one and the same ratchet. */
async function assertTalking(a, b) {
  await quiet(a, b);
  for (const [from, to] of [
    [a, b],
    [b, a],
  ]) {
    const text = randomBytes(8).toString("hex");
    await from.send({ to: to.id, text });
    await to.next("pm", (event) => event.text === text);
  }
  await quiet(a, b);
  assert.deepEqual(
    a.core.ratchets.active(b.id).state.theirPublic.toString("hex"),
    b.core.ratchets.active(a.id).state.ourPublic.toString("hex"),
  );
}

test("an invite key works once, and what it fetched is kept for 30 days", async (t) => {
  const clock = skippingClock(systemClock);
  const relay = await testRelay(t);
  const [alice, bob, carol] = await Promise.all(
    ["alice", "bob", "carol"].map((nick) => testClient(t, relay, nick, { clock })),
  );
  const { key, qr } = await alice.invite({ qr: true });
  assert.match(key, /^brpik1\w{58}$/);
  assert.match(qr, /[▀▄█]{5}/);
  await assert.rejects(bob.accept({ text: key.replace(/.$/, (last) => (last === "q" ? "p" : "q")) }), /mistyped/);
  await assert.rejects(alice.accept({ text: key }), /your own/);
  assert.equal((await bob.accept({ file: key, wait: true })).complete, true);
  await assert.rejects(carol.accept({ text: key }), { code: "not-found" });
  await assertTalking(alice, bob);
  await assert.rejects(bob.accept({ text: key }), { code: "exists" });
  clock.skip(31 * DAY);
  await (await bob.restart()).settle();
  await assert.rejects(bob.accept({ text: key }), { code: "not-found" });
});

test("a guest whose invite someone else has used is told what to try, and loses nothing", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob, carol] = await Promise.all(["alice", "bob", "carol"].map((nick) => testClient(t, relay, nick)));
  const { text } = await alice.invite();
  await bob.accept({ text, wait: true });
  await carol.accept({ text });
  await carol.send({ to: "alice", text: "early" });
  assert.match((await carol.contact.check({ who: "alice" })).text, /ask for a new one/);
  assert.match((await carol.doctor()).at(-1).text, /key exchange with alice.*contact check/);
  await meet(alice, carol);
  assert.equal((await alice.next("pm")).text, "early");
});

test("two who accept each other's invites end on one ratchet", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(t, relay, nick)));
  const [fromAlice, fromBob] = await Promise.all([alice.invite(), bob.invite()]);
  await Promise.all([alice.accept({ text: fromBob.text }), bob.accept({ text: fromAlice.text })]);
  await assertTalking(alice, bob);
});

test("a guest with a false identity is dropped, and the invite stays open", async (t) => {
  const relay = await testRelay(t);
  const alice = await testClient(t, relay, "alice");
  const raw = await rawPeer(t, relay);
  const { text } = await alice.invite();
  await raw.answer(text, { ...raw.me.publicIdentity, identity: "1".repeat(64) });
  assert.match((await alice.next("warning")).text, /key exchange.*not the hash/);
  await alice.settle();
  await raw.answer(text);
  assert.equal((await alice.next("contact")).from, raw.id);
});

test("an invite's holder cannot replace a contact's ratchet, but the contact can", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  const before = alice.core.ratchets.active(bob.id).id;
  await (await rawPeer(t, relay)).answer((await alice.invite()).text, bob.core.me.publicIdentity);
  await assertTalking(alice, bob);
  assert.equal(alice.core.ratchets.active(bob.id).id, before);
  await meet(alice, bob);
  await assertTalking(alice, bob);
  assert.notEqual(alice.core.ratchets.active(bob.id).id, before);
});

test("namesakes and look-alikes stay distinguishable", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob, twin, cyrillic] = await testClients(t, relay, ["alice", "bob", "bob", "bоb"]);
  const marked = ({ id, nick }) => `${nick}~${id.slice(0, 6)}`;
  assert.deepEqual(new Set(await nicks(alice)), new Set(["bob", marked(twin), marked(cyrillic)]));
  await assert.rejects(alice.send({ to: "bob", text: "?" }), {
    code: "ambiguous",
    message: new RegExp(twin.id.slice(0, 12)),
  });
  await assert.rejects(alice.contact.rename({ who: twin.id, name: "Bob" }), { code: "exists" });
  await alice.contact.rename({ who: marked(twin), name: "robert" });
  await alice.send({ to: "bob", text: "for the first" });
  await alice.contact.rename({ who: cyrillic.id, name: "boris" });
  assert.equal((await alice.contact.show({ who: cyrillic.nick })).id, cyrillic.id);
  await twin.send({ to: "alice", text: "from the second" });
  assert.equal((await bob.next("pm")).text, "for the first");
  assert.equal((await alice.next("pm")).nick, "robert");

  await (await rawPeer(t, relay, "\x1b[2Jrob\u202eert\n")).meet(alice);
  await (await rawPeer(t, relay, "Robert")).meet(alice);
  assert.deepEqual(
    (await nicks(alice)).filter((nick) => /robert/i.test(nick)).map((nick) => nick.replace(/~.*/, "~")),
    ["[2Jrobert", "robert", "Robert~"],
  );
});

test("resets from one side, or from both at once, end on one ratchet and lose nothing", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  assert.equal((await alice.contact.reset({ who: "bob", wait: true })).complete, true);
  await assertTalking(alice, bob);
  await bob.stop();
  await alice.send({ to: "bob", text: "before" });
  await alice.contact.reset({ who: "bob" });
  await alice.stop();
  (await bob.start()).client.resets.start(bob.core.contacts.get(alice.id));
  await alice.start();
  await assertTalking(alice, bob);
  assert.equal(bob.all("pm").filter(({ text }) => text === "before").length, 1);
  assert.equal(bob.all("contact").filter(({ reset }) => reset).length, 2);
});

test("a long absence resets the contacts that were silent", async (t) => {
  const clock = skippingClock(systemClock);
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"], { clock });
  await alice.settle();
  await alice.stop();
  clock.skip(8 * DAY);
  await alice.start();
  assert.equal((await bob.next("contact")).reset, true);
  await assertTalking(alice, bob);
});

test("a copied profile sends nothing on its old ratchet, resets, and says what may be missing", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  await alice.stop();
  const profile = tempDir();
  cpSync(alice.profile, profile, { recursive: true });
  await assertTalking(await alice.start(), bob);
  await Promise.all([alice.stop(), bob.stop()]);

  const copy = await testClient(t, relay, "alice", { profile, existing: true });
  assert.equal((await copy.send({ to: "bob", text: "from the copy" })).state, "queued");
  assert.match(copy.all("warning")[0].text, /restored or copied/);
  assert.equal(copy.all("gap")[0].from, bob.id);
  await (await bob.start()).next("pm", ({ text }) => text === "from the copy");
  await assertTalking(copy, bob);
});

test("a snapshot that is put back in place shows in what a contact has seen", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  await alice.stop();
  const database = join(alice.profile, "profile.db");
  const snapshot = readFileSync(database);
  await (await alice.start()).send({ to: "bob", text: "forgotten" });
  await alice.stop();
  await bob.next("pm");
  await bob.send({ to: "alice", text: "reply" });
  writeFileSync(database, snapshot);
  assert.match((await (await alice.start()).next("warning")).text, /rolled back/);
  await assertTalking(alice, bob);
  assert.equal(alice.all("pm").filter(({ text }) => text === "reply").length, 1);
});

test("introductions: asked for, suggested, and asked for by both at once", async (t) => {
  const [hub, a, b, c, d] = await testClients(t, await testRelay(t), ["hub", "a", "b", "c", "d"]);
  await a.contact.introduce({ who: "hub", target: b.id });
  await a.next("contact", ({ from }) => from === b.id);
  await assertTalking(a, b);

  await hub.contact.introduce({ who: "a", target: "c" });
  assert.equal((await a.next("suggestion")).target, c.id);
  await a.contact.introduce({ who: "c" });
  await a.next("contact", ({ from }) => from === c.id);
  assert.deepEqual(await a.contact.suggestions(), []);

  await Promise.all([c.contact.introduce({ who: d.id, via: "hub" }), d.contact.introduce({ who: c.id, via: "hub" })]);
  await quiet(hub, c, d);
  await assertTalking(c, d);
  assert.equal(c.all("contact").filter(({ from }) => from === d.id).length, 1);
});

test("an invite that comes through a mediator unasked is not accepted", async (t) => {
  const [hub, a, b] = await testClients(t, await testRelay(t), ["hub", "a", "b"]);
  hub.core.outbox.send(b.id, "invite", { invitee: a.core.me.publicIdentity });
  await quiet(hub, a, b);
  assert.equal(b.client.exchanges.with(a.id).length, 1);
  assert.deepEqual(await a.contacts({ all: true }).then((all) => all.map(({ nick }) => nick)), ["hub"]);
});

test("a transitive reset works, also crossed, and a replay of it changes nothing", async (t) => {
  const [hub, a, b] = await testClients(t, await testRelay(t), ["hub", "a", "b"]);
  await meet(a, b);
  const forwarded = [];
  const { outbox } = hub.core;
  const send = outbox.send.bind(outbox);
  outbox.send = (...args) => {
    if (args[1] === "tmessageforward") forwarded.push(args);
    return send(...args);
  };
  assert.equal((await a.contact.reset({ who: "b", via: "hub", wait: true })).complete, true);
  await assertTalking(a, b);

  const before = b.core.ratchets.active(a.id).id;
  assert.equal(forwarded.length, 2);
  for (const args of forwarded) send(...args);
  await quiet(hub, a, b);
  assert.equal(b.core.ratchets.active(a.id).id, before);

  await hub.stop();
  await Promise.all([a.contact.reset({ who: "b", via: "hub" }), b.contact.reset({ who: "a", via: "hub" })]);
  await quiet(await hub.start(), a, b);
  await assertTalking(a, b);
});

test("a block ends the contact on both sides and keeps them out; ignoring tells no one", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  await alice.contact.ignore({ who: "bob" });
  await bob.send({ to: "alice", text: "unseen" });
  await quiet(alice, bob);
  await alice.contact.ignore({ who: "bob", undo: true });
  await bob.send({ to: "alice", text: "seen" });
  assert.equal((await alice.next("pm")).text, "seen");

  await alice.contact.block({ who: "bob" });
  await bob.next("blocked");
  assert.deepEqual([await nicks(alice), await nicks(bob), alice.core.subscriptions.size], [[], [], 0]);
  await assert.rejects(bob.send({ to: "alice", text: "?" }), { code: "forbidden" });
  await bob.contact.unblock({ who: "alice" });
  await assert.rejects(alice.accept({ text: (await bob.invite()).text }), /blocked/);
  await bob.accept({ text: (await alice.invite()).text });
  assert.match((await alice.next("warning")).text, /bob is blocked/);
  await alice.contact.unblock({ who: "bob" });
  await meet(alice, bob);
  await assertTalking(alice, bob);
  assert.equal((await alice.history({ with: "bob" }))[0].text, "seen");
});

test("both sides see one safety code, and the result of comparing it is kept", async (t) => {
  const [alice, bob, carol] = await testClients(t, await testRelay(t), ["alice", "bob", "carol"]);
  const { code, verified } = await bob.contact.verify({ who: "alice" });
  assert.match(code, /^(\d{5} ){7}\d{5}$/);
  assert.equal(verified, false);
  await alice.contact.verify({ who: "bob", code });
  await assert.rejects(alice.contact.verify({ who: "bob", code: code.slice(1) }), /40 digits, and this has 39/);
  await assert.rejects(alice.contact.verify({ who: carol.id, code }), /CODES DIFFER/);
  assert.deepEqual(
    (await (await alice.restart()).contacts()).map((row) => row.verified),
    [true, false],
  );
});

test("avatar, description and away text reach contacts, within their bounds", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  const [avatar, saved] = ["face.png", "saved.png"].map((name) => join(tempDir(), name));
  writeFileSync(avatar, randomBytes(204_800));
  await alice.me.set({ description: "Beekeeper", away: "Back in May", avatar });
  await eventually(async () => (await bob.contact.show({ who: "alice" })).away === "Back in May");
  await bob.contact.avatar({ who: "alice", file: saved });
  assert.deepEqual(readFileSync(saved), readFileSync(avatar));
  await alice.me.set({ away: "", clearAvatar: true });
  const { description, away, avatarBytes } = await bob.contact.show({ who: "alice", refresh: true }, { timeout: 60 });
  assert.deepEqual([description, away, avatarBytes], ["Beekeeper", undefined, 0]);

  const raw = await (await rawPeer(t, relay)).meet(alice);
  await raw.send("profileupdt", { avatar: randomBytes(204_801) });
  assert.match((await alice.next("warning")).text, /avatar is larger/);
  await raw.send("user", {});
  assert.equal((await raw.receive()).payload.attributes.description, "Beekeeper");
});
