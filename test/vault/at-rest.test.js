import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs, { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { init, open, setPassphrase } from "#dist/src/api/index.js";
import { openClient } from "#dist/src/client/client.js";
import { secretOf } from "#dist/src/client/profile.js";
import { HOUR, systemClock } from "#dist/src/common/clock.js";
import { eventually, tempDir } from "../support/basics.js";
import { meet, quiet, skippingClock, testClient, testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import "../support/quick-scrypt.cjs";
import { filesIn, fileWith, flipped, readableIn } from "./disk.js";

const passphrase = "correct horse battery staple";
const copyOf = (folder, copy = tempDir()) => {
  cpSync(folder, copy, { recursive: true, filter: (path) => !path.endsWith(".sock") });
  return copy;
};

const IN_A_FILE = "a line of a file on its way\n";

/** Leaves `to` with one chunk of a file, by failing the pushes of the others. */
async function halfReceive(to, from) {
  const { postage } = from.core.link;
  const push = postage.push.bind(postage);
  let chunks = 0;
  from.core.link.postage = {
    subscribe: postage.subscribe.bind(postage),
    push: (session, letter) =>
      letter.blob.length > 100_000 && chunks++ ? Promise.reject(new Error("held")) : push(session, letter),
  };
  // Any of the chunks may be the one that goes first.
  const bytes = randomBytes(3_000_000);
  for (let at = 0; at < bytes.length; at += 2 ** 20) bytes.write(IN_A_FILE, at);
  await from.file.send({ to: to.id, paths: [fileWith(bytes, "the-name-of-a-file")] });
  await eventually(async () => (await to.file.transfers()).some(({ direction, bytes }) => direction === "in" && bytes));
}

test("no key, nick or text can be read in an encrypted profile, where all can in a plain one", async (t) => {
  const relay = await testRelay(t);
  const [hidden, plain] = await Promise.all([
    testClient(t, relay, "alice-the-hidden", { passphrase }),
    testClient(t, relay, "robert-the-plain"),
  ]);
  await meet(hidden, plain);
  await hidden.send({ to: plain.id, text: "the first of two texts" });
  await plain.send({ to: hidden.id, text: "the second of two texts" });
  await quiet(hidden, plain);
  await Promise.all([halfReceive(hidden, plain), halfReceive(plain, hidden)]);
  await relay.stop();
  const long = randomBytes(100_000).toString("hex");
  await hidden.send({ to: plain.id, text: long });
  await plain.send({ to: hidden.id, text: long });
  assert.notDeepEqual(readdirSync(join(hidden.profile, "spool")), []);

  const secretsOf = ({ core }, peer) => ({
    nicks: hidden.nick,
    peer: plain.nick,
    id: peer.id,
    first: "the first of two texts",
    second: "the second of two texts",
    chunk: IN_A_FILE,
    fileName: "the-name-of-a-file",
    long: long.slice(0, 40),
    signingKey: core.me.privateSigKey.subarray(0, 32),
    privateKey: core.me.privateKey.subarray(0, 32),
    root: core.ratchets.active(peer.id).state.root,
    relay: relay.listen,
  });
  const secrets = { ...secretsOf(hidden, plain), passphrase, key: Buffer.from(secretOf(hidden.core.values), "hex") };
  assert.deepEqual(readableIn(plain.profile, secretsOf(plain, hidden)), Object.keys(secretsOf(plain, hidden)));
  assert.equal(hidden.core.values.get("encrypted"), true);
  assert.deepEqual(readableIn(hidden.profile, secrets), []);
  await hidden.stop();
  assert.deepEqual(readableIn(hidden.profile, secrets), []);
});

test("chain keys that were used leave the database and its journal while the client runs", async (t) => {
  const relay = await testRelay(t);
  const [hub, ...others] = await testClients(t, relay, ["hub", "b", "c", "d", "e", "f", "g"]);
  const seen = new Map();
  const chainsOf = () =>
    hub.core.ratchets
      .all()
      .flatMap(({ state }) => [state.sendChain, state.receiveChain, state.root])
      .filter((key) => key.some(Boolean));
  const label = (key) => Buffer.from(key).toString("hex");
  const remember = () => {
    for (const key of chainsOf()) seen.set(label(key), key);
  };
  const used = () => {
    const current = new Set(chainsOf().map(label));
    return Object.fromEntries([...seen].filter(([name]) => !current.has(name)));
  };
  for (let round = 0; round < 4; round++) {
    for (const other of others) {
      remember();
      await other.send({ to: hub.id, text: "ping" });
      await hub.next("pm");
      remember();
      await Promise.all(Array.from({ length: 4 * round + 1 }, () => hub.send({ to: other.id, text: "pong" })));
    }
  }
  await quiet(hub, ...others);
  remember();
  // With nothing awaited between the step and the search, no scrub can have run.
  hub.core.outbox.send(others[0].id, "pm", { mode: 0, message: "last" });
  assert.notDeepEqual(readableIn(hub.profile, used()), []);
  assert.ok(Object.keys(used()).length > 100);
  await quiet(hub, ...others);
  await eventually(() => !fs.statSync(join(hub.profile, "profile.db-wal")).size);
  assert.deepEqual(readableIn(hub.profile, used()), []);

  remember();
  hub.core.outbox.send(others[0].id, "pm", { mode: 0, message: "at the close" });
  const atClose = used();
  await hub.stop();
  assert.deepEqual(readableIn(hub.profile, atClose), []);
});

test("a stray copy of a ratchet is wiped within the hour", async (t) => {
  const clock = skippingClock(systemClock);
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"], { clock });
  await quiet(alice, bob);
  const { db, ratchets } = alice.core;
  const stray = { chain: randomBytes(32) };
  db.connection.pragma("secure_delete = OFF");
  ratchets.add("gone", { ...ratchets.active(bob.id).state, sendChain: stray.chain }, "retired");
  ratchets.removeAll("gone");
  db.connection.pragma("secure_delete = ON");
  await alice.restart();
  await alice.settle();
  await alice.stop();
  assert.deepEqual(readableIn(alice.profile, stray), ["chain"]);
  clock.skip(HOUR);
  await alice.start();
  await alice.send({ to: "bob", text: "still here" });
  await bob.next("pm");
  await alice.stop();
  assert.deepEqual(readableIn(alice.profile, stray), []);
});

test("a burst is not interrupted by scrubs, but steady writing does not put one off for ever", async (t) => {
  const alice = await testClient(t, await testRelay(t), "alice");
  await alice.stop();
  let now = 0;
  let due;
  const after = (_, task) => {
    due = task;
    return () => {};
  };
  const { core } = await openClient(alice.profile, { clock: { ...systemClock, now: () => now, after } });
  t.after(() => core.close());
  const scrubs = [];
  while (now < 25_000) {
    core.values.set("counter", now);
    now += 500;
    due();
    if (!fs.statSync(join(alice.profile, "profile.db-wal")).size) scrubs.push(now);
  }
  assert.deepEqual(scrubs, [10_000, 20_000]);
});

/** Copies of `folder` as a crash before any renaming or removal during `work` would leave it, if that has changed it. */
async function crashesDuring(t, folder, work) {
  const images = new Map();
  // A database begins with the hash of its key file.
  const stateNow = () =>
    String(Object.entries(filesIn(folder)).map(([name, bytes]) => name + bytes.toString("hex", 0, 16)));
  const untouched = stateNow();
  const take = () => {
    const state = stateNow();
    if (state !== untouched && !images.has(state)) images.set(state, copyOf(folder));
  };
  for (const name of ["renameSync", "rmSync"]) {
    const real = fs[name];
    t.mock.method(fs, name, (...args) => {
      take();
      return real(...args);
    });
  }
  syncBuiltinESMExports();
  try {
    await work();
  } finally {
    t.mock.restoreAll();
    syncBuiltinESMExports();
  }
  return [...images.values()];
}

test("a passphrase is added, changed and removed with no reset, and a crash at any step loses nothing", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  await alice.send({ to: "bob", text: "said before any passphrase" });
  await quiet(alice, bob);
  const { profile } = alice;
  await assert.rejects(setPassphrase({ profile, newPassphrase: "one" }), /in use; stop its chat, daemon or bot/);
  await alice.stop();

  for (const [old, next] of [
    [undefined, "one"],
    ["one", "two"],
    ["two", undefined],
  ]) {
    const startOf = (folder) => filesIn(folder)["profile.db"].toString("hex", 0, 16);
    const before = startOf(profile);
    const images = await crashesDuring(t, profile, () =>
      setPassphrase({ profile, passphrase: old, newPassphrase: next ?? null }),
    );
    const outcomes = await Promise.all(
      images.map(async (image) => {
        const phrase = startOf(image) === before ? old : next;
        const { core } = await openClient(image, { passphrase: phrase });
        assert.equal(core.events.history(bob.id, { types: ["pm"] })[0].text, "said before any passphrase");
        assert.equal(core.values.get("encrypted"), phrase && true);
        await core.close();
        assert.deepEqual(readdirSync(image).sort(), ["lock", "profile.db", ...(phrase ? ["profile.key"] : [])]);
        return phrase;
      }),
    );
    assert.deepEqual(new Set(outcomes), new Set([old, next]));
    assert.deepEqual(readableIn(profile, { text: "said before any passphrase" }), next ? [] : ["text"]);
    if (old && next) await assert.rejects(open({ profile, passphrase: old }), { code: "passphrase" });
  }

  await alice.start();
  await alice.send({ to: "bob", text: "and after" });
  await bob.next("pm", ({ text }) => text === "and after");
  assert.deepEqual([alice.all("warning"), alice.all("gap"), bob.all("contact").length], [[], [], 1]);

  await alice.stop();
  const copy = copyOf(profile);
  await setPassphrase({ profile: copy, newPassphrase: "three" });
  const copied = await testClient(t, relay, "alice", { profile: copy, existing: true, passphrase: "three" });
  assert.match(copied.all("warning")[0].text, /restored or copied/);
});

test("a wrong passphrase, damage and a newer format each get their error, and no byte changes", async (t) => {
  const { address } = await testRelay(t);
  const [plain, hidden] = [tempDir(), tempDir()];
  let asked = 0;
  const counted = () => {
    asked++;
    return ` ${"pässe".normalize("NFD")} `;
  };
  for (const made of [{ profile: plain }, { profile: hidden, passphrase: counted }])
    await (await init({ nick: "alice", relay: address, ...made })).close();
  assert.equal(asked, 1);

  const edit = (name, change) => (folder) =>
    writeFileSync(join(folder, name), change(readFileSync(join(folder, name))));
  const inIdentity = (bytes) => flipped(bytes, bytes.indexOf('"privateSigKey":"') + 20);
  const newer = async (folder) => {
    const { core } = await openClient(folder);
    core.db.run("UPDATE formats SET version = 99 WHERE part = 'outbox'");
    await core.close();
  };
  const cases = [
    [hidden, () => {}, "wrong", "passphrase", /^wrong passphrase for the profile in/],
    [hidden, () => {}, undefined, "passphrase", /needs a passphrase; give it with --passphrase-file/],
    [hidden, edit("profile.key", (bytes) => flipped(bytes, 70)), "pässe", "damaged", /profile.key does not match/],
    [hidden, (folder) => rmSync(join(folder, "profile.key")), "pässe", "damaged", /profile.key is missing/],
    [hidden, edit("profile.db", (bytes) => flipped(bytes, 5000)), "pässe", "damaged", /restore a backup/],
    [plain, edit("profile.db", () => ""), undefined, "damaged", /profile.db is empty/],
    [plain, edit("profile.db", (bytes) => bytes.subarray(0, 10_000)), undefined, "damaged", /restore a backup/],
    [plain, edit("profile.db", (bytes) => randomBytes(bytes.length)), undefined, "damaged", /not a database/],
    [plain, edit("profile.db", inIdentity), undefined, "damaged", /restore a backup/],
    [plain, newer, undefined, "newer-format", /written by a newer Waypost.*upgrade/],
  ];
  await Promise.all(
    cases.map(async ([original, spoil, passphrase, code, message]) => {
      const profile = copyOf(original);
      await spoil(profile);
      const before = filesIn(profile);
      await assert.rejects(open({ profile, passphrase }), { code, message });
      if (!passphrase) await assert.rejects(setPassphrase({ profile, newPassphrase: "new" }), { code });
      await assert.rejects(init({ profile, nick: "eve", relay: address }), { code: "exists" });
      assert.deepEqual(filesIn(profile), before);
    }),
  );
});
