// Consent, the quota and the disk, with a Waypost sender and with one that cannot be paused.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { DAY, HOUR, systemClock } from "#dist/src/common/clock.js";
import { eventually, tempDir } from "../support/basics.js";
import { meet, quiet, skippingClock, testClient } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { testRelay } from "../support/relay.js";
import { encryptedClient } from "../vault/encrypted.js";
import {
  assertSame,
  downloadsOf,
  MiB,
  nextOf,
  pair,
  rawFile,
  rawPush,
  reaches,
  sample,
  smallDisk,
  tick,
  tree,
  watchChunks,
} from "./support.js";

const needsFullDevice = { skip: !existsSync("/dev/full") && "there is no /dev/full" };
const partOf = ({ core, profile }) =>
  join(profile, "downloads", core.db.value("SELECT part FROM transfers ORDER BY id DESC"));

async function trio(t) {
  const clock = skippingClock(systemClock);
  const { relay, alice, bob } = await pair(t, {}, { clock });
  return { clock, alice, bob, raw: await (await rawPeer(t, relay)).meet(bob) };
}

test("a large file waits for consent, whoever sends it", async (t) => {
  const { alice, bob, raw } = await trio(t);
  const folder = tempDir();
  await bob.config.set({ key: "downloadconsent", value: "1KB" });
  await bob.config.set({ key: "downloadfolder", value: folder });
  const path = sample("big", 1001);
  await alice.file.send({ to: "bob", paths: [path] });
  const offer = await bob.next("file-offer");
  assert.match(offer.text, new RegExp(`larger than .*file accept ${offer.transfer}$`));
  assert.match((await alice.next("warning")).text, /yet to accept/);
  await quiet(alice, bob);
  assert.deepEqual(tree(folder), []);
  assertSame((await bob.file.accept({ transfer: `${offer.transfer}` }))[0].path, path);
  await reaches(alice, { state: "done", reason: undefined });

  const file = rawFile(raw, "theirs", randomBytes(1001), 600);
  await rawPush(raw, file);
  await reaches(bob, { state: "waiting", bytes: 1001 });
  assert.equal(bob.all("file").length, 1);
  assertSame((await bob.file.accept({ transfer: "theirs" }))[0].path, file.content);
  await bob.settle();
  assert.deepEqual(tree(folder), ["alice", "alice/big", "raw", "raw/theirs"]);
});

test("each contact has a quota, which files that were moved away no longer fill", async (t) => {
  const { alice, bob, raw } = await trio(t);
  await bob.config.set({ key: "downloadquota", value: "100KB" });
  const send = (name, size) => alice.file.send({ to: "bob", paths: [sample(name, size)] });
  await send("first", 60_000);
  const { path } = await bob.next("file");
  await send("second", 60_000);
  assert.match((await bob.next("file-offer")).text, /quota/);
  await send("small", 10);
  assert.equal((await bob.next("file")).name, "small");
  rmSync(path);
  await send("third", 60_000);
  assert.equal((await bob.next("file")).name, "third");

  await rawPush(raw, rawFile(raw, "fits", randomBytes(60_000)));
  assert.equal((await bob.next("file")).name, "fits");
  await rawPush(raw, rawFile(raw, "too much", randomBytes(60_000)));
  assert.match((await bob.next("warning")).text, /refused the file too much: .*quota/);
  assert.match((await nextOf(raw, "pm")).message, /"too much" has stopped: .*quota/);
});

test("a file that does not fit the disk is paused, stalls nobody else, and loses nothing", async (t) => {
  const { alice, bob, raw } = await trio(t);
  const disk = smallDisk(t, 5000);
  const path = sample("ours", 6000);
  const content = readFileSync(path);
  await alice.file.send({ to: "bob", paths: [path] });
  rmSync(path);
  assert.match((await bob.next("warning")).text, /ours from alice is held up: the disk .* too full; free \d+ B more/);
  assert.match((await alice.next("warning")).text, /no room/);
  assert.match((await bob.status()).transferProblem, /too full/);

  const file = rawFile(raw, "theirs", randomBytes(6000), 1000);
  const { session } = bob.core.link;
  await raw.send("ftsendfile", { metadata: file.metadata });
  assert.match((await bob.next("warning")).text, /all from raw waits at the relay/);
  await session.closed;
  for (const chunk of file.chunks) await raw.send("ftgetchunkreply", chunk);
  await raw.send("pm", { mode: 0, message: "behind the file" });
  await bob.restart();
  await alice.send({ to: "bob", text: "not stalled" });
  assert.equal((await bob.next("pm")).text, "not stalled");
  await bob.settle();
  assert.deepEqual(downloadsOf(bob), []);

  disk.free = MiB;
  await (await bob.restart()).settle();
  const saved = Object.fromEntries(bob.all("file").map(({ name, path }) => [name, path]));
  assertSame(saved.ours, content);
  assertSame(saved.theirs, file.content);
  assert.equal((await bob.next("pm")).text, "behind the file");
});

test("a write that fails leaves its chunk at the relay", needsFullDevice, async (t) => {
  const { alice, bob, raw } = await trio(t);
  async function fillAndFree(name, sendChunks) {
    const { transfer } = await reaches(bob, { name, state: "receiving" });
    const part = partOf(bob);
    symlinkSync("/dev/full", part);
    await sendChunks();
    assert.match((await bob.next("warning")).text, /the disk of .* is full/);
    await alice.send({ to: "bob", text: name });
    assert.equal((await bob.next("pm")).text, name);
    rmSync(part);
    // The failure ends the session, and the next one may not have begun.
    return (await bob.file.accept({ transfer: `${transfer}` }, { timeout: 60 }))[0].path;
  }
  const path = sample("ours", 2 * MiB);
  const chunks = watchChunks(alice, { limit: 0 });
  const sending = alice.file.send({ to: "bob", paths: [path] });
  assertSame(await fillAndFree("ours", () => Promise.all([chunks.open(), sending])), path);
  assert.equal(chunks.sizes.length, 2);

  const file = rawFile(raw, "theirs", randomBytes(3000), 1000);
  await raw.send("ftsendfile", { metadata: file.metadata });
  const push = () => Promise.all(file.chunks.map((chunk) => raw.send("ftgetchunkreply", chunk)));
  assertSame(await fillAndFree("theirs", push), file.content);
});

test("a contact whose file finds no room is heard again before their messages expire", async (t) => {
  const { clock, bob, raw } = await trio(t);
  smallDisk(t, 100);
  const { session } = bob.core.link;
  await raw.send("ftsendfile", { metadata: rawFile(raw, "never", randomBytes(6000)).metadata });
  await session.closed;
  await raw.send("pm", { mode: 0, message: "hello?" });
  clock.skip(4 * DAY);
  await bob.restart();
  assert.equal((await bob.next("pm")).text, "hello?");
  assert.match((await nextOf(raw, "pm")).message, /no room/);
});

test("a download that stalls says so, and in the end its part is pruned", async (t) => {
  const { clock, bob, raw } = await trio(t);
  const file = rawFile(raw, "half", randomBytes(2000), 1000);
  await rawPush(raw, { ...file, chunks: file.chunks.slice(1) });
  await reaches(bob, { bytes: 1000 });
  clock.skip(HOUR);
  tick(bob);
  assert.match((await bob.next("warning")).text, /half from raw is held up: nothing has come/);
  clock.skip(30 * DAY);
  tick(bob);
  assert.match((await bob.next("warning")).text, /half from raw failed: it has not moved for 30 days/);
  await eventually(() => !downloadsOf(bob).length);
});

test("a crash between naming a file and recording that gives no second copy", async (t) => {
  const { bob, raw } = await trio(t);
  await bob.config.set({ key: "downloadconsent", value: "0" });
  await rawPush(raw, rawFile(raw, "once", randomBytes(10)));
  await reaches(bob, { state: "waiting", bytes: 10 });
  mkdirSync(join(bob.profile, "downloads/raw"));
  linkSync(partOf(bob), join(bob.profile, "downloads/raw/once"));
  await bob.file.accept({ transfer: "once" });
  await bob.settle();
  assert.deepEqual(downloadsOf(bob), ["raw", "raw/once"]);
});

test("an encrypted profile has no readable part", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all([
    testClient(t, relay, "alice"),
    encryptedClient(t, relay, "bob", "correct horse"),
  ]);
  await meet(alice, bob);
  const raw = await (await rawPeer(t, relay)).meet(bob);
  const secret = "attack at dawn. ";
  const path = sample("plans", Buffer.alloc(2 * MiB + 5, secret));
  const chunks = watchChunks(alice, { limit: 2 });
  const sending = alice.file.send({ to: "bob", paths: [path] });
  await eventually(async () => (await bob.file.transfers())[0]?.bytes >= MiB && chunks.waiting);
  const file = rawFile(raw, "more plans", Buffer.from(secret.repeat(30).slice(3)), 101);
  await rawPush(raw, { ...file, chunks: file.chunks.slice(1) });
  await reaches(bob, { bytes: file.content.length - 101 });
  const stored = tree(bob.profile).map((name) => join(bob.profile, name));
  assert.equal(stored.filter((name) => name.endsWith(".part")).length, 2);
  for (const name of stored.filter((name) => statSync(name).isFile() && !name.includes("lock")))
    assert.doesNotMatch(name + readFileSync(name, "latin1"), /attack at|plans/);

  chunks.open();
  await sending;
  assertSame((await bob.next("file")).path, path);
  await raw.send("ftgetchunkreply", file.chunks[0]);
  assertSame((await bob.next("file")).path, file.content);
  await bob.settle();
  assert.equal(downloadsOf(bob).length, 4);
});
