// With a peer that knows none of Waypost's extensions, and with one that misuses them.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { test } from "node:test";
import { MINUTE, systemClock } from "#dist/src/common/clock.js";
import { sha256 } from "#dist/src/crypto/primitives.js";
import { checkMetadata, fileId } from "#dist/src/protocol/files.js";
import { eventually } from "../support/basics.js";
import { skippingClock, testClient } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { testRelay } from "../support/relay.js";
import {
  assertSame,
  downloadsOf,
  MiB,
  nextOf,
  rawFile,
  rawPush,
  reaches,
  sample,
  tick,
  tree,
  watchChunks,
} from "./support.js";

async function mixed(t) {
  const clock = skippingClock(systemClock);
  const relay = await testRelay(t);
  const alice = await testClient(t, relay, "alice", { clock });
  return { clock, alice, raw: await (await rawPeer(t, relay)).meet(alice) };
}

test("a pushed file goes through the ratchet, a few chunks at a time and each once across a restart", async (t) => {
  const { alice, raw } = await mixed(t);
  const distinct = randomBytes(6 * MiB);
  const path = sample("file", Buffer.concat([distinct, distinct.subarray(0, MiB)]));
  const chunks = watchChunks(alice, { limit: 1 });
  alice.file.send({ to: "raw", paths: [path] }).catch(() => {});
  await eventually(() => chunks.waiting && chunks.sizes.length);
  await alice.stop();
  assert.ok(tree(join(alice.profile, "spool")).length <= 5);
  await (await alice.start()).settle();
  await alice.file.send({ to: "raw", paths: [sample("empty", "")] });

  const { metadata, waypost } = await nextOf(raw, "ftsendfile");
  assert.equal(waypost, undefined);
  checkMetadata(metadata, alice.core.me.publicIdentity.sigKey);
  const pieces = [];
  for (let i = 0; i < 6; i++) {
    const { file_id, index, chunk } = (await raw.receive()).payload;
    assert.equal(file_id, fileId(metadata));
    pieces[index] = chunk;
  }
  assert.ok(Buffer.concat(pieces).equals(distinct));
  // The seventh chunk equals the first, and the reference would save the file again for it.
  const { manifest } = (await raw.receive()).payload.metadata;
  assert.deepEqual(manifest, [{ index: 0, size: 0, hash: sha256(Buffer.alloc(0)) }]);
  assert.equal((await nextOf(raw, "ftgetchunkreply")).chunk.length, 0);
});

test("a standard sender's file is taken in any order, with repeats, equal chunks and late ones", async (t) => {
  const { alice, raw } = await mixed(t);
  const file = rawFile(raw, "mixed up", Buffer.from("aaabbbaaac"), 3);
  await rawPush(raw, { ...file, chunks: [3, 2, 3, 1, 0].map((index) => file.chunks[index]) });
  await rawPush(raw, file);
  await rawPush(raw, rawFile(raw, "nothing", Buffer.alloc(0)));
  await alice.settle();
  assert.deepEqual(downloadsOf(alice), ["raw", "raw/mixed up", "raw/mixed up (2)", "raw/nothing"]);
  for (const { path, size } of alice.all("file")) assertSame(path, size ? file.content : Buffer.alloc(0));
  assert.deepEqual(alice.all("warning"), []);
});

test("no name leads out of the download folder or overwrites anything", async (t) => {
  const { alice, raw } = await mixed(t);
  const names = ["../../profile.db", "/etc/passwd", "..", ".", "", "CON", "a\0b", "..\\..\\x", "x".repeat(5000)];
  for (const [i, name] of names.entries()) await rawPush(raw, rawFile(raw, name, Buffer.from(`${i}`)));
  const nested = rawFile(raw, "x", Buffer.from("9"));
  await raw.send("ftsendfile", {
    metadata: nested.metadata,
    waypost: { transfer: "t", folders: ["..", "../..", "/"] },
  });
  await raw.send("ftgetchunkreply", nested.chunks[0]);
  await alice.settle();
  const paths = alice.all("file").map(({ path }) => path);
  assert.deepEqual(paths.map((path) => readFileSync(path, "utf8")).sort(), [..."0123456789"]);
  for (const path of paths) assert.doesNotMatch(relative(join(alice.profile, "downloads/raw"), path), /^\.\.(\/|$)/);
  assert.ok(paths.every((path) => statSync(path).nlink === 1));
});

test("a file whose signature, manifest, chunks or hash is wrong never appears", async (t) => {
  const { alice, raw } = await mixed(t);
  const good = (name) => rawFile(raw, name, randomBytes(20), 10);
  const [unsigned, short, swapped, lying, other] = ["unsigned", "short", "swapped", "lying", "other"].map(good);
  unsigned.metadata.signature = other.metadata.signature;
  short.metadata.manifest.pop();
  swapped.chunks[1].chunk = randomBytes(10);
  lying.metadata.manifest = other.metadata.manifest;
  lying.chunks = other.chunks.map((chunk) => ({ ...chunk, file_id: lying.file_id }));
  other.chunks[0].index = 99;
  for (const [file, message] of [
    [unsigned, /signature/],
    [short, /list of chunks/],
    [swapped, /chunk does not match/],
    [lying, /does not match its signed hash/],
    [other, /chunk does not match/],
  ]) {
    await rawPush(raw, file);
    assert.match((await alice.next("warning")).text, message);
    assert.match((await nextOf(raw, "pm")).message, message);
  }
  await alice.contact.ignore({ who: "raw" });
  await rawPush(raw, good("ignored"));
  await alice.settle();
  assert.deepEqual(downloadsOf(alice), []);
});

test("a free share is listed with its manifest and served without invoices, to those who may have it", async (t) => {
  const { alice, raw } = await mixed(t);
  const path = sample("open.txt", MiB + 1);
  const { file } = await alice.file.share({ path });
  await alice.file.share({ path: sample("other.bin", 1) });
  await raw.send("ftls", { directories: ["global", "shared"], filter: "\\.txt$", tag: 7 });
  const { global, Tag } = await nextOf(raw, "ftlsreply");
  assert.deepEqual([Tag, global.map(fileId), global[0].manifest.length], [7, [file], 2]);
  await raw.send("ftls", { directories: ["../"], tag: 8 });
  assert.equal((await nextOf(raw, "ftlsreply")).error, 'unknown ftls dir "../"');

  await raw.send("ftget", { directory: "", filename: "", tag: 9, file_id: file });
  const { metadata, tag } = await nextOf(raw, "ftgetreply");
  assert.deepEqual([metadata, tag], [global[0], 9]);
  const ask = (index, hash = metadata.manifest[index].hash) =>
    raw.send("ftgetchunk", { file_id: file, index, hash, tag: 0 });
  await ask(0, randomBytes(32));
  await ask(5, randomBytes(32));
  await ask(1);
  const { command, payload } = await raw.receive();
  assert.deepEqual([command, payload.index, payload.chunk], ["ftgetchunkreply", 1, readFileSync(path).subarray(MiB)]);

  await alice.file.unshare({ file });
  assert.match((await raw.receive()).payload.message, /no longer shared/);
  await ask(0);
  await raw.send("ftget", { directory: "", filename: "", tag: 0, file_id: file });
  assert.equal((await raw.receive()).payload.error, `shared file ${file}: entry not found`);
});

test("a standard holder is asked for a window of distinct chunks, and again after a silence", async (t) => {
  const { clock, alice, raw } = await mixed(t);
  const distinct = randomBytes(200);
  const file = rawFile(raw, "held", Buffer.concat([distinct, distinct]), 10, { cost: 0n, description: "" });
  const getting = alice.file.get({ from: "raw", file: file.file_id }, { timeout: 60 });
  await raw.send("ftgetreply", { metadata: file.metadata, tag: (await nextOf(raw, "ftget")).tag });
  const asked = [];
  const read = async (count) => {
    for (let i = 0; i < count; i++) asked.push((await nextOf(raw, "ftgetchunk")).index);
  };
  await read(16);
  await alice.send({ to: "raw", text: "that is all for now" });
  assert.equal((await raw.receive()).command, "pm");
  for (const index of asked.slice(1)) await raw.send("ftgetchunkreply", file.chunks[index]);
  await read(4);
  for (const index of asked.slice(16)) await raw.send("ftgetchunkreply", file.chunks[index]);
  await reaches(alice, { bytes: 390 });
  clock.skip(3 * MINUTE);
  tick(alice);
  await read(1);
  assert.deepEqual(asked, [...Array(20).keys(), 0]);
  await raw.send("ftgetchunkreply", file.chunks[0]);
  assertSame((await getting).path, file.content);
});

test("a holder's error, another file, or chunks that the relay cannot carry end a download at once", async (t) => {
  const { alice, raw } = await mixed(t);
  const [wide, other] = [2 * MiB, 1].map((size) =>
    rawFile(raw, "x", Buffer.alloc(size), size, { cost: 0n, description: "" }),
  );
  for (const [reply, message] of [
    [{ metadata: wide.metadata, error: "gone fishing" }, /gone fishing/],
    [{ metadata: other.metadata }, /another file/],
    [{ metadata: wide.metadata }, /chunks of 2 MiB, more than this relay carries/],
  ]) {
    const refused = assert.rejects(alice.file.get({ from: "raw", file: wide.file_id }, { timeout: 60 }), message);
    await raw.send("ftgetreply", { ...reply, tag: (await nextOf(raw, "ftget")).tag });
    await refused;
  }
});
