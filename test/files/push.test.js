import assert from "node:assert/strict";
import {
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";
import { describeResult } from "#dist/src/api/describe.js";
import { eventually, tempDir } from "../support/basics.js";
import { quiet, testClient } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { assertSame, downloadsOf, MiB, pair, reaches, sample, tree, watchChunks } from "./support.js";

test("files reach a contact who is never online with their sender, who may delete them", async (t) => {
  const { alice, bob } = await pair(t);
  await bob.stop();
  const contents = {
    "random [1].bin": 2 * MiB + 1,
    "日本語 😀.txt": "a line of text\n".repeat(100_000),
    empty: "",
    [`${"n".repeat(251)}.txt`]: "long",
  };
  const paths = Object.entries(contents).map(([name, content]) => sample(name, content));
  const bytes = new Map(paths.map((path) => [basename(path), readFileSync(path)]));
  const chunks = watchChunks(alice);
  const sent = await alice.file.send({ to: "bob", paths });
  assert.deepEqual(
    sent.map(({ name, size, state }) => [name, size, state]),
    [...bytes].map(([name, { length }]) => [name, length, "relayed"]),
  );
  assert.ok(chunks.sizes.reduce((a, b) => a + b) < 2.1 * MiB, "the text was not compressed");
  assert.deepEqual(
    (await alice.history({ with: "bob" })).map(({ state }) => state),
    Array(4).fill("relayed"),
  );
  await alice.stop();
  for (const path of paths) rmSync(path);

  await (await bob.start()).settle();
  assert.deepEqual(
    bob
      .all("file")
      .map(({ file }) => file)
      .sort(),
    sent.map(({ file }) => file).sort(),
  );
  for (const { name, path, nick } of bob.all("file")) {
    assert.equal(path, join(bob.profile, "downloads", nick, name));
    assertSame(path, bytes.get(name));
  }
  assert.equal(downloadsOf(bob).length, 5);

  await (await alice.start()).settle();
  assert.deepEqual(
    (await alice.history({ with: "bob" })).map(({ state }) => state),
    Array(4).fill("confirmed"),
  );
  for (const { core } of [alice, bob]) {
    assert.equal(core.db.value("SELECT count(*) FROM transfers WHERE key IS NOT NULL OR state != 'done'"), 0);
    assert.equal(core.db.value("SELECT count(*) FROM chunks"), 0);
  }
});

test("a folder arrives as a folder, beside any of that name, and no link is followed at either end", async (t) => {
  const { alice, bob } = await pair(t);
  const folder = join(tempDir(), "album");
  for (let i = 0; i < 40; i++) sample(`deep/er/${i}.txt`, `${i}`, folder);
  sample("0.txt", "0", folder);
  mkdirSync(join(folder, "nothing"));
  const expected = tree(folder);
  symlinkSync(sample("secret", "secret"), join(folder, "link"));
  const outside = tempDir();
  const inbox = join(bob.profile, "downloads", "alice");
  mkdirSync(inbox, { recursive: true });
  symlinkSync(outside, join(inbox, "album"));
  symlinkSync(join(outside, "planted"), join(inbox, "0.txt"));

  const sent = await alice.file.send({ to: "bob", paths: [folder, join(folder, "0.txt"), join(folder, "0.txt")] });
  assert.equal(sent.length, 43);
  const { text } = await alice.next("warning");
  assert.match(text, /links.*not sent: .*link$/);
  assert.equal(describeResult("file.send", sent).at(-1).split("\n").at(-1).trim(), `! ${text}`);
  await quiet(alice, bob);
  assert.deepEqual(tree(join(inbox, "album (2)")), expected);
  assert.equal(readFileSync(join(inbox, "album (2)/deep/er/7.txt"), "utf8"), "7");
  assert.equal(bob.all("file").find(({ name }) => name === "7.txt").folder, "album/deep/er");
  assert.ok(existsSync(join(inbox, "0 (2).txt")) && existsSync(join(inbox, "0 (3).txt")));
  assert.deepEqual(tree(outside), []);
});

test("an interrupted send that is repeated goes on, unless a file has changed or was given up", async (t) => {
  const { relay, alice, bob } = await pair(t);
  const folder = join(tempDir(), "album");
  sample("a", "a", folder);
  const parcel = { to: "bob", paths: [folder, sample("notes", "old")] };
  const send = async () => (await alice.file.send(parcel)).map(({ transfer }) => transfer);
  async function interrupt(last) {
    const stop = new AbortController();
    const sending = alice.file.send(parcel, { signal: stop.signal, timeout: 60 });
    await reaches(alice, { transfer: last });
    stop.abort();
    await assert.rejects(sending);
  }
  await relay.stop();
  await interrupt(2);
  await relay.start();
  await Promise.all([alice.restart(), bob.restart()]);
  assert.deepEqual(await send(), [1, 2]);
  await quiet(alice, bob);
  assert.deepEqual(downloadsOf(bob), ["alice", "alice/album", "alice/album/a", "alice/notes"]);

  await relay.stop();
  await interrupt(4);
  writeFileSync(parcel.paths[1], "new");
  await interrupt(6);
  await alice.file.cancel({ transfer: "6" });
  assert.deepEqual(await send(), [7, 8]);
});

test("a name that is not UTF-8 is not said to be missing", { skip: process.platform !== "linux" }, async (t) => {
  const { alice } = await pair(t);
  const folder = tempDir();
  writeFileSync(Buffer.concat([Buffer.from(folder), Buffer.from("/caf\xe9", "latin1")]), "x");
  for (const path of [folder, join(folder, "caf\ufffd")])
    await assert.rejects(alice.file.send({ to: "bob", paths: [path] }), /caf. has a name that is not UTF-8/);
});

test("a file waits for the key exchange and for the relay", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(t, relay, nick)));
  const { text } = await bob.invite();
  await bob.stop();
  await alice.accept({ text });
  const path = sample("early", 1000);
  assert.match((await alice.file.send({ to: "bob", paths: [path] }))[0].reason, /key exchange/);
  await relay.stop();
  assert.equal((await alice.file.send({ to: "bob", paths: [path] }))[0].state, "queued");
  await relay.start();
  await Promise.all([alice.restart(), bob.start()]);
  assertSame((await bob.next("file")).path, path);
  assertSame((await bob.next("file")).path, path);
});

test("chat and a small file pass a transfer, which shows its progress and resumes with what is missing", async (t) => {
  const { relay, alice, bob } = await pair(t);
  const path = sample("large", 9 * MiB);
  watchChunks(alice, { limit: 3 });
  const sending = alice.file.send({ to: "bob", paths: [path] });
  sending.catch(() => {});
  for await (const notice of bob.notices()) if (notice.type === "transfer" && notice.bytes === 3 * MiB) break;
  await alice.send({ to: "bob", text: "meanwhile" });
  assert.equal((await bob.next("pm")).text, "meanwhile");
  assert.match(downloadsOf(bob).join(), /^\.waypost-\w+\.part$/);
  await reaches(alice, { bytes: 3 * MiB });

  await Promise.all([alice.stop(), bob.stop(), relay.stop()]);
  await alice.start();
  const chunks = watchChunks(alice);
  const small = sample("small", 10);
  await alice.file.send({ to: "bob", paths: [small] });
  await relay.start();
  await bob.start();
  alice.core.waits.retryNow();
  const arrived = [await bob.next("file"), await bob.next("file")];
  assertSame(arrived.find(({ name }) => name === "large").path, path);
  await alice.settle();
  assert.equal(chunks.sizes.length, 6 + 1);
  assert.ok(chunks.sizes.at(-1) > MiB, "the small file waited for the large one");
});

test("chunks that the relay lost are asked for again, and no others", async (t) => {
  const { alice, bob } = await pair(t);
  const path = sample("holes", 16 * MiB);
  const chunks = watchChunks(alice, { lose: (count) => count >= 1 && count <= 13 });
  await alice.file.send({ to: "bob", paths: [path] });
  assertSame((await bob.next("file")).path, path);
  await reaches(alice, { state: "done" });
  assert.equal(chunks.sizes.length, 16 + 13);
});

test("a sender who only says that it has sent the chunks is not asked for ever", async (t) => {
  const { alice, bob } = await pair(t);
  watchChunks(alice, { lose: () => true });
  alice.core.db.run(
    "CREATE TEMP TRIGGER tireless AFTER UPDATE OF rounds ON transfers BEGIN UPDATE transfers SET rounds = 0; END",
  );
  await alice.file.send({ to: "bob", paths: [sample("promised", 10)] });
  assert.match((await reaches(bob, { state: "failed" })).reason, /nothing comes/);
});

test("a part that was damaged on disk is mended before it gets its name", async (t) => {
  const { alice, bob } = await pair(t);
  const path = sample("mended", 3 * MiB);
  const chunks = watchChunks(alice, { limit: 2 });
  const sending = alice.file.send({ to: "bob", paths: [path] });
  await reaches(bob, { bytes: 2 * MiB });
  truncateSync(join(bob.profile, "downloads", downloadsOf(bob)[0]), 0);
  chunks.open();
  assertSame((await bob.next("file")).path, path);
  await sending;
  await reaches(alice, { state: "done" });
  assert.equal(chunks.sizes.length, 3 + 2);
});

test("a source that changes or is gone stops the transfer, and both sides are told why", async (t) => {
  const { alice, bob } = await pair(t);
  const path = sample("changing", 6 * MiB);
  const chunks = watchChunks(alice, { limit: 0 });
  const sending = alice.file.send({ to: "bob", paths: [path] });
  await eventually(() => chunks.waiting);
  writeFileSync(path, Buffer.alloc(6 * MiB));
  chunks.open();
  await assert.rejects(sending, /changing to bob failed: the file was changed.*send it again$/);
  assert.match((await bob.next("warning")).text, /changing from alice has stopped: the file was changed/);

  await bob.stop();
  const gone = sample("gone", 10);
  watchChunks(alice, { lose: () => true });
  await alice.file.send({ to: "bob", paths: [gone] });
  rmSync(gone);
  await bob.start();
  assert.match((await bob.next("warning")).text, /gone from alice has stopped: the file was moved or deleted/);
  assert.equal((await alice.history({ with: "bob" })).at(-1).state, "failed");
  await bob.settle();
  assert.deepEqual([bob.all("file"), downloadsOf(bob)], [[], []]);
});

test("a receiver that has no record of a transfer says so", async (t) => {
  const { alice, bob } = await pair(t);
  const chunks = watchChunks(alice, { limit: 0 });
  alice.file.send({ to: "bob", paths: [sample("forgotten", 10)] }).catch(() => {});
  await reaches(bob, { state: "receiving" });
  bob.core.db.run("DELETE FROM transfers");
  chunks.open();
  assert.match((await alice.next("warning")).text, /its receiver has no record of it/);
});

test("either side can cancel, and blocking ends a transfer too", async (t) => {
  const { alice, bob } = await pair(t);
  const path = sample("unwanted", 2 * MiB);
  for (const stop of [
    () => bob.file.cancel({ transfer: "unwanted" }),
    () => alice.file.cancel({ transfer: "2" }),
    () => bob.contact.block({ who: "alice" }),
  ]) {
    const chunks = watchChunks(alice, { limit: 1 });
    const refused = assert.rejects(alice.file.send({ to: "bob", paths: [path] }), /cancelled it|no longer a contact/);
    await reaches(bob, { state: "receiving", bytes: MiB });
    await stop();
    await refused;
    chunks.open();
    await quiet(alice, bob);
    assert.deepEqual(downloadsOf(bob), []);
  }
  assert.deepEqual(
    (await bob.file.transfers()).map(({ state }) => state),
    ["cancelled", "cancelled", "failed"],
  );
  await assert.rejects(bob.file.cancel({ transfer: "unwanted" }), { code: "not-found" });
});

test("a full relay leaves the file queued, says so, and takes the rest as room is made", async (t) => {
  const { alice, bob } = await pair(t, { maxstorage: "3MiB" });
  await bob.stop();
  const path = sample("wide", 4 * MiB);
  const [{ state, reason }] = await alice.file.send({ to: "bob", paths: [path] });
  assert.equal(state, "queued");
  assert.match(reason, /storage is full/);
  assert.equal((await alice.send({ to: "bob", text: "still here" })).state, "relayed");
  await bob.start();
  assertSame((await bob.next("file")).path, path);
});

test("what cannot be sent is refused before anything is queued", async (t) => {
  const { alice } = await pair(t);
  const good = sample("good", 1);
  const huge = sample("huge", "");
  truncateSync(huge, 21 * 2 ** 30);
  assert.equal(statSync(huge).blocks, 0);
  const refusals = [
    [{ paths: [good, `${good}.missing`] }, /good.missing: no such file/],
    [{ paths: [good, huge] }, /huge has 21 GiB.*up to 20 GiB/],
    [{ paths: ["/dev/null"] }, /not a regular file/],
    [{ paths: [good], name: "../up" }, /plain file name/],
    [{ paths: [good, good], name: "one" }, /--name is for one/],
    [{ paths: ["-"], name: "x", spool: { part: "../profile.db", key: "0".repeat(64) } }, /only the command line/],
  ];
  for (const [params, message] of refusals) await assert.rejects(alice.file.send({ to: "bob", ...params }), message);
  assert.deepEqual(await alice.file.transfers(), []);
  await assert.rejects(alice.config.set({ key: "downloadquota", value: "lots" }), /must be a size/);
  await assert.rejects(alice.config.set({ key: "downloadfolder", value: "here" }), /full path/);
});
