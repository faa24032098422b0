import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { test } from "node:test";
import { Decrypter, Encrypter } from "age-encryption";
import { extract, pack } from "tar-stream";
import { restore, verifyBackup } from "#dist/src/api/index.js";
import { openClient } from "#dist/src/client/client.js";
import { draftOf, newPartName } from "#dist/src/client/files/parts.js";
import { bytesOf, collect } from "#dist/src/client/vault/archive.js";
import { tempDir } from "../support/basics.js";
import { meet, quiet, testClient, testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { filesIn, fileWith, flipped, readableIn } from "./disk.js";
import { encryptedClient } from "./encrypted.js";

const passphrase = "for the backup";
const newPath = (name) => join(tempDir(), name);
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const texts = (user) => user.all("pm").map(({ text }) => text);

test("a backup made amid traffic restores encrypted, with its downloads, and every conversation is reset", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all([
    encryptedClient(t, relay, "alice", "for the profile"),
    testClient(t, relay, "bob"),
  ]);
  await meet(alice, bob);
  await bob.send({ to: "alice", text: "said before the backup" });
  await alice.next("pm");
  const download = join("downloads", "bob", `${"ü".repeat(100)}.bin`);
  const bytes = randomBytes(300_000);
  mkdirSync(dirname(join(alice.profile, download)), { recursive: true });
  writeFileSync(join(alice.profile, download), bytes);
  const outside = fileWith("not the profile's");
  symlinkSync(outside, join(alice.profile, "downloads", "link"));
  symlinkSync(dirname(outside), join(alice.profile, "downloads", "linked folder"));
  // An encrypted download that is being finished.
  const part = join(alice.profile, "downloads", newPartName(randomBytes));
  for (const path of [part, draftOf(part)]) writeFileSync(path, "half");

  const file = newPath("alice.backup");
  let made;
  const writing = alice.backup({ file, passphrase }).then((result) => (made = result));
  let during = 0;
  while (!made) await Promise.race([writing, alice.send({ to: "bob", text: `during ${during++}` })]);
  assert.ok(during > 1);
  assert.deepEqual([made.id, made.nick, made.entries], [alice.id, "alice", 2]);
  assert.deepEqual(readdirSync(dirname(file)), ["alice.backup"]);
  assert.equal(statSync(file).mode & 0o077, 0);
  await bob.send({ to: "alice", text: "lost with the old disk" });
  await quiet(alice, bob);
  await alice.stop();

  const profile = newPath("restored");
  assert.deepEqual(await Promise.all([verifyBackup({ file, passphrase }), restore({ profile, file, passphrase })]), [
    made,
    made,
  ]);
  assert.deepEqual(Object.keys(filesIn(profile)).sort(), [download, "lock", "profile.db", "profile.key"]);
  assert.deepEqual(filesIn(profile)[download], bytes);
  assert.deepEqual(readableIn(profile, { text: "said before the backup" }), []);

  await bob.stop();
  const restored = await testClient(t, relay, "alice", { profile, existing: true, passphrase });
  assert.equal(restored.core.ratchets.active(bob.id), undefined);
  assert.deepEqual(
    restored.all("warning").map(({ text }) => text.slice(0, 35)),
    ["this profile was restored or copied"],
  );
  assert.equal(restored.all("gap")[0].from, bob.id);
  await restored.send({ to: "bob", text: "back again" });
  await bob.start();
  await bob.next("pm", ({ text }) => text === "back again");
  await bob.send({ to: "alice", text: "welcome" });
  await restored.next("pm", ({ text }) => text === "welcome");
  assert.deepEqual(texts(bob), [...Array.from({ length: during }, (_, i) => `during ${i}`), "back again"]);
  assert.equal(texts(restored)[0], "said before the backup");
});

test("the database's file stands still under a snapshot, however much is written", async (t) => {
  const { core, client, profile } = await testClient(t, await testRelay(t), "alice");
  core.values.set("mark", "written before the snapshot");
  await client.journal.snapshot(async (fd) => {
    const before = await collect(bytesOf(fd));
    assert.ok(before.includes("written before the snapshot"));
    for (let i = 0; i < 8; i++) core.values.setBytes(`filler ${i}`, randomBytes(1024 * 1024));
    await assert.rejects(
      client.journal.snapshot(async () => {}),
      /another backup/,
    );
    assert.ok(before.equals(await collect(bytesOf(fd))));
  });
  core.values.set("mark", "written after");
  assert.ok(statSync(join(profile, "profile.db")).size > 8 * 1024 * 1024);
});

test("a backup replaces no file unasked, and leaves none when it fails", async (t) => {
  const alice = await testClient(t, await testRelay(t), "alice");
  const file = fileWith("precious");
  await assert.rejects(alice.backup({ file, passphrase }), { code: "exists", message: /--force/ });
  await assert.rejects(alice.backup({ file, force: true }), { code: "passphrase" });
  await assert.rejects(alice.backup({ file, force: true, passphrase: " " }), { code: "usage" });
  await assert.rejects(alice.backup({ file, force: true, passphrase }, { timeout: 0.001 }), { code: "timeout" });
  await assert.rejects(
    alice.backup({ file: join(alice.profile, "profile.db"), force: true, passphrase }),
    /own folder/,
  );
  await assert.rejects(alice.backup({ file: join(tempDir(), "no", "such"), passphrase }), { code: "not-found" });
  assert.deepEqual(filesIn(dirname(file)), { file: Buffer.from("precious") });
});

/** The entries of a backup, read with nothing of ours. */
async function entriesOf(file) {
  const decrypter = new Decrypter();
  decrypter.addPassphrase(passphrase);
  const tar = extract();
  tar.end(Buffer.from(await decrypter.decrypt(readFileSync(file))));
  const entries = {};
  for await (const entry of tar) entries[entry.header.name] = await buffer(entry);
  return entries;
}

/** Written with nothing of ours, and cheap to open. */
async function archiveOf(entries) {
  const tar = pack();
  for (const [name, bytes] of Object.entries(entries)) tar.entry({ name }, bytes);
  tar.finalize();
  const encrypter = new Encrypter();
  encrypter.setPassphrase(passphrase);
  encrypter.setScryptWorkFactor(4);
  return Buffer.from(await encrypter.encrypt(await buffer(tar)));
}

test("a backup is tar in age, and any fault in it is found before anything is touched", async (t) => {
  const [alice] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  mkdirSync(join(alice.profile, "downloads"));
  writeFileSync(join(alice.profile, "downloads", "large"), "left out");
  const { file } = await alice.backup({ file: fileWith("old"), passphrase, force: true, skipDownloads: true });
  await alice.stop();
  const { "contents.json": json, ...files } = await entriesOf(file);
  const table = JSON.parse(json);
  const database = files["profile.db"];
  assert.deepEqual(table.entries, [{ name: "profile.db", size: database.length, sha256: sha256(database) }]);

  const listing = (listed, more = {}) => ({
    "contents.json": JSON.stringify({
      ...table,
      entries: Object.entries(listed).map(([name, bytes]) => ({ name, size: bytes.length, sha256: sha256(bytes) })),
      ...more,
    }),
  });
  const honest = (listed) => archiveOf({ ...listing(listed), ...listed });
  const good = await honest(files);
  const cases = [
    [good, "passphrase", /^wrong passphrase for the backup/, "wrong"],
    ["", "malformed", /not a Waypost backup/],
    [randomBytes(5000), "malformed", /not a Waypost backup/],
    [good.subarray(0, 60), "damaged", /header/],
    [Buffer.from(good.toString("latin1").replace(" 4\n", " 30\n"), "latin1"), "damaged", /1 GiB/],
    ...[170, 100_000, -1].map((at) => [flipped(good, at), "damaged", /cut short or altered/]),
    ...[200, -16, -1].map((end) => [good.subarray(0, end), "damaged", /cut short or altered/]),
    [Buffer.concat([good, Buffer.from("x")]), "damaged", /cut short or altered/],
    [await archiveOf(files), "damaged", /no table of contents/],
    [await archiveOf(listing(files)), "damaged", /an entry is missing/],
    [await archiveOf({ ...listing(files), ...files, more: "x" }), "damaged", /not in its table/],
    [
      await archiveOf({ ...listing(files), "profile.db": flipped(database, 9000) }),
      "damaged",
      /does not have its hash/,
    ],
    [await honest({ ...files, "downloads/../../outside": "x" }), "damaged", /no profile has/],
    [await honest({ ...files, "profile.key": "x" }), "damaged", /no profile has/],
    [await archiveOf(listing(files, { format: 2, entries: 7 })), "newer-format", /upgrade Waypost/],
  ];
  for (const [bytes, code, message, typed = passphrase] of cases) {
    const options = { file: fileWith(bytes), passphrase: typed, profile: newPath("untouched") };
    await assert.rejects(verifyBackup(options), { code, message });
    await assert.rejects(restore(options), { code, message });
    assert.equal(existsSync(options.profile), false);
  }

  const rotten = fileWith(await honest({ "profile.db": Buffer.from(database).fill(0xff, 8192, 12_288) }));
  const profile = tempDir();
  await assert.rejects(verifyBackup({ file: rotten, passphrase }), /damaged when it was made/);
  await assert.rejects(restore({ profile, file: rotten, passphrase }), /damaged when it was made/);
  const { core } = await openClient(alice.profile);
  core.db.run("UPDATE formats SET version = 99 WHERE part = 'outbox'");
  await core.close();
  const before = filesIn(alice.profile);
  const newer = fileWith(await honest({ "profile.db": before["profile.db"] }));
  await assert.rejects(restore({ profile, file: newer, passphrase }), { code: "newer-format" });
  assert.deepEqual(readdirSync(profile), ["lock"]);

  const whole = { file: fileWith(good), passphrase };
  await assert.rejects(restore({ ...whole, profile: alice.profile }), { code: "exists" });
  assert.deepEqual(filesIn(alice.profile), before);
  assert.equal((await verifyBackup(whole)).nick, "alice");
  assert.equal((await restore({ ...whole, profile })).id, alice.id);
  assert.deepEqual(readdirSync(profile).sort(), ["lock", "profile.db"]);
});
