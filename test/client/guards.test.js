// What a contact, or a slip of our own user, must not be able to do to a profile.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { chmodSync, cpSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { sha256, sign, signingKey } from "#dist/src/crypto/primitives.js";
import { formatInvite, formatInviteKey } from "#dist/src/protocol/invite.js";
import { eventually, tempDir } from "../support/basics.js";
import { meet, quiet, testClient, testClients } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { newRv, testRelay } from "../support/relay.js";

const inviteFrom = (identity) => ({ public: identity, initialrendezvous: newRv(), resetrendezvous: newRv() });

test("resets and introductions that never finish do not pile up", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  await bob.stop();
  const { exchanges } = alice.client;
  const { db } = alice.core;
  const invites = Array.from({ length: 12 }, () => inviteFrom(bob.core.me.publicIdentity));
  for (const invite of invites) exchanges.accept(invite, "reset");
  assert.deepEqual(
    exchanges.with(bob.id).map(({ invite }) => invite),
    invites.slice(-8).map(({ initialrendezvous }) => initialrendezvous),
  );
  assert.equal(db.value("SELECT count(*) FROM outbox WHERE tag LIKE 'exchange %'"), 8);

  const [first, last] = [newRv(), newRv()];
  exchanges.host("introduction", first);
  db.run(`WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 4999)
          INSERT INTO exchanges (role, purpose, peer, rv, invite, ourReset, created)
          SELECT role, purpose, i, i, i, i, created FROM n, exchanges WHERE purpose = 'introduction'`);
  exchanges.host("introduction", last);
  assert.deepEqual(
    [first, last, bob.id].map((id) => exchanges.with(id).length),
    [0, 1, 8],
  );
  assert.equal(db.value("SELECT count(*) FROM exchanges WHERE purpose = 'introduction'"), 5000);
});

test("a flood of handshakes is answered only up to the limit", async (t) => {
  const relay = await testRelay(t);
  const alice = await testClient(t, relay, "alice");
  const raw = await (await rawPeer(t, relay)).meet(alice);
  await Promise.all(Array.from({ length: 130 }, () => raw.send("handshakesyn", {})));
  await raw.push(raw.letter("done"));
  await alice.next("pm");
  assert.equal(alice.core.db.value("SELECT count(*) FROM outbox WHERE command = 'handshakesynack'"), 120);
});

test("an ID that came with a false signing key is not lost to its owner", async (t) => {
  const relay = await testRelay(t);
  const [alice, carol] = await Promise.all(["alice", "carol"].map((nick) => testClient(t, relay, nick)));
  const real = carol.core.me.publicIdentity;
  const secret = signingKey(randomBytes(32));
  const sigKey = secret.subarray(32);
  const digest = sha256(sigKey, real.key, Buffer.from(real.identity, "hex"));
  await alice.accept({ text: formatInvite(inviteFrom({ ...real, sigKey, digest, signature: sign(digest, secret) })) });

  await assert.rejects(meet(carol, alice), /another signing key.*block and unblock/);
  await alice.contact.block({ who: "carol" });
  await alice.contact.unblock({ who: "carol" });
  await meet(carol, alice);
  await carol.send({ to: "alice", text: "it is me" });
  assert.equal((await alice.next("pm")).text, "it is me");
});

test("a check that meets a block does not call the conversation healthy", async (t) => {
  const relay = await testRelay(t);
  const alice = await testClient(t, relay, "alice");
  const raw = await (await rawPeer(t, relay)).meet(alice);
  const check = alice.contact.check({ who: "raw" }, { timeout: 60 });
  assert.equal((await raw.receive()).command, "handshakesyn");
  await raw.send("block", {});
  const { healthy, text } = await check;
  assert.deepEqual([healthy, text], [false, "The contact with raw has been blocked."]);
});

test("suggestions go with the contact who made them", async (t) => {
  const [hub, a] = await testClients(t, await testRelay(t), ["hub", "a", "b"]);
  await hub.contact.introduce({ who: "a", target: "b" });
  await a.next("suggestion");
  await a.contact.block({ who: "hub" });
  assert.deepEqual(await a.contact.suggestions(), []);
});

test("an invite is private in a file that was not, and a shared folder is not taken for a profile", async (t) => {
  const relay = await testRelay(t);
  const file = join(tempDir(), "invite");
  writeFileSync(file, "");
  chmodSync(file, 0o644);
  await (await testClient(t, relay, "alice")).invite({ file });
  assert.equal(statSync(file).mode & 0o777, 0o600);

  const profile = tempDir();
  chmodSync(profile, 0o1777);
  await assert.rejects(testClient(t, relay, "bob", { profile }), /shared by all users/);
  assert.equal(statSync(profile).mode & 0o7777, 0o1777);
});

test("the relay's address cannot be set to nothing", async (t) => {
  const alice = await testClient(t, await testRelay(t), "alice");
  const before = await alice.config.get({ key: "relay" });
  await assert.rejects(alice.config.set({ key: "relay" }), { code: "usage" });
  assert.deepEqual(await alice.config.get({ key: "relay" }), before);
});

test("a connection that ends while an invite is fetched does not pass for a key that is used up", async (t) => {
  const alice = await testClient(t, await testRelay(t), "alice");
  await alice.settle();
  const { session } = alice.core.link;
  const caughtUp = session.caughtUp.bind(session);
  session.caughtUp = () => session.close().then(caughtUp);
  await assert.rejects(alice.accept({ text: formatInviteKey(randomBytes(32)) }), { code: "closed" });
});

test("meeting again someone whom a restored profile has forgotten is no second rollback", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(t, relay, nick)));
  await alice.stop();
  const profile = tempDir();
  cpSync(alice.profile, profile, { recursive: true });
  await meet(await alice.start(), bob);
  for (const text of ["a", "b", "c", "d", "e"]) await alice.send({ to: "bob", text });
  await quiet(alice, bob);
  await alice.stop();

  const copy = await testClient(t, relay, "alice", { profile, existing: true });
  await meet(copy, bob);
  await bob.send({ to: "alice", text: "welcome back" });
  await copy.send({ to: "bob", text: "thanks" });
  await quiet(copy, bob);
  assert.deepEqual([...copy.all("warning"), ...copy.all("gap")], []);
  const { text, late } = bob.all("pm").at(-1);
  assert.deepEqual([text, late], ["thanks", undefined]);
});

test("a reset is not called done when a block ends it, nor sent through the contact it is for", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  await assert.rejects(alice.contact.reset({ who: "bob", via: "bob" }), { code: "usage", message: /third person/ });
  await bob.stop();
  const reset = alice.contact.reset({ who: "bob", wait: true }, { timeout: 60 });
  await eventually(() => alice.client.exchanges.hostedFor(bob.id, "reset"));
  await Promise.all([assert.rejects(reset, { code: "forbidden" }), alice.contact.block({ who: "bob" })]);
});

test("a command that an error suggests has no nick in it that a shell would read as more than a word", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob; echo $HOME"]);
  await alice.contact.block({ who: bob.id });
  const who = bob.id.slice(0, 12);
  await assert.rejects(alice.send({ to: bob.id, text: "?" }), new RegExp(`"waypost contact unblock ${who}"`));
  assert.equal((await alice.contact.unblock({ who })).id, bob.id);
});
