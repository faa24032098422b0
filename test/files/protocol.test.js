import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { deflateSync } from "node:zlib";
import fc from "fast-check";
import { chunkPoint, openChunk, sealChunk } from "#dist/src/protocol/file-chunks.js";
import { namesLike, safeFileName } from "#dist/src/protocol/file-names.js";
import {
  CHUNK_BYTES,
  checkMetadata,
  chunkPrice,
  describeFile,
  fileId,
  filePrice,
  MAX_COST,
  maxFileBytes,
} from "#dist/src/protocol/files.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { decodeMessage, packMessage, signMessage } from "#dist/src/protocol/routed.js";
import { maxFrameBytes } from "#dist/src/protocol/session/properties.js";

const recorded = JSON.parse(readFileSync(new URL("../fixtures/files-reference.json", import.meta.url)));
const payloadsOf = (wanted) =>
  recorded.messages
    .filter(({ command }) => command === wanted)
    .map(({ command, payload }) => decodeMessage({ command, payload: Buffer.from(payload) }).payload);
const sigKey = Buffer.from(recorded.sigKey, "hex");

test("the reference's recorded metadata verifies, and gives the IDs that it used", () => {
  const [{ metadata }] = payloadsOf("ftsendfile");
  const chunks = payloadsOf("ftgetchunkreply");
  checkMetadata(metadata, sigKey);
  assert.deepEqual(
    chunks.map(({ file_id }) => file_id),
    Array(3).fill(fileId(metadata)),
  );
  assert.equal(Buffer.concat(chunks.map(({ chunk }) => chunk)).toString(), recorded.content);
  const [shared] = payloadsOf("ftlsreply")[0].global;
  checkMetadata(shared, sigKey);
  assert.equal(fileId(shared), recorded.sharedId);
  assert.equal(filePrice(shared), 500n);
});

test("metadata with another's signature, or a manifest that does not add up, is refused", () => {
  const [{ metadata }] = payloadsOf("ftsendfile");
  const [first, ...rest] = metadata.manifest;
  assert.throws(() => checkMetadata(metadata, createIdentity("x", randomBytes).publicIdentity.sigKey), /signature/);
  assert.throws(() => checkMetadata({ ...metadata, hash: "0".repeat(64) }, sigKey), /signature/);
  for (const manifest of [
    rest,
    [{ ...first, hash: Buffer.alloc(3) }, ...rest],
    [first, ...rest, { ...first, size: 0 }],
  ])
    assert.throws(() => checkMetadata({ ...metadata, manifest }, sigKey), /list of chunks/);
});

test("a chunk costs its share and at least an atom, and tiny chunks cannot hide a price", () => {
  assert.equal(chunkPrice(500n, 40, 16), 200_000n);
  assert.equal(chunkPrice(0n, 40, 16), 1000n);
  assert.ok(MAX_COST * BigInt(CHUNK_BYTES) * 1000n < 2n ** 64n);
  const crumbs = (count) => ({ cost: 0n, size: count, manifest: Array(count).fill({ size: 1 }) });
  assert.equal(filePrice(crumbs(50)), 0n);
  assert.equal(filePrice(crumbs(5000)), 5000n);
});

test("the offer of the largest file fits one message", () => {
  const properties = { maxmsgsizeversion: 0 };
  const size = maxFileBytes(properties);
  const me = createIdentity("me", randomBytes);
  const hashes = Array.from({ length: size / CHUNK_BYTES }, () => randomBytes(32));
  const metadata = describeFile(me, "\x01".repeat(255), { size, hash: "0".repeat(64), hashes });
  const waypost = { transfer: "t".repeat(24), key: randomBytes(32), folders: Array(64).fill("f".repeat(255)) };
  assert.ok(packMessage(signMessage(me, "ftsendfile", { metadata, waypost }), 0, maxFrameBytes(properties)).length);
});

test("a sealed chunk opens only under its own key and index, and within its size", () => {
  const key = randomBytes(32);
  const chunk = Buffer.alloc(5000, "text ");
  for (const packed of [chunk, deflateSync(chunk)]) {
    const blob = sealChunk(key, 7, packed);
    assert.deepEqual(Buffer.from(openChunk(key, 7, blob, chunk.length)), chunk);
    assert.deepEqual(sealChunk(key, 7, packed), blob);
    assert.equal(openChunk(key, 8, blob, chunk.length), undefined);
    assert.equal(openChunk(randomBytes(32), 7, blob, chunk.length), undefined);
  }
  assert.notDeepEqual(sealChunk(key, 7, chunk).subarray(0, 24), sealChunk(key, 7, deflateSync(chunk)).subarray(0, 24));
  assert.equal(openChunk(key, 7, sealChunk(key, 7, deflateSync(chunk)), 4999), undefined);
  assert.notEqual(chunkPoint(key, 7), chunkPoint(key, 8));
});

test("ordinary names survive, and dangerous ones are made harmless", () => {
  for (const name of [
    "a b [1] (2) {3}.txt",
    "日本語.pdf",
    "👨‍👩‍👧.png",
    ".gitignore",
    `${"é".repeat(125)}a.txt`,
    "console.log",
  ])
    assert.equal(safeFileName(name), name);
  const changed = {
    "": "_",
    "..": "_",
    ". .": "_",
    "../../etc/passwd": ".._.._etc_passwd",
    "C:\\Windows\\x": "C__Windows_x",
    con: "_con",
    "NUL.txt": "_NUL.txt",
    "a.txt. ": "a.txt",
    "x\u202egnp.exe": "x_gnp.exe",
    "\x1b[2J\n": "_[2J_",
    [`${"語".repeat(300)}.tar.gz`]: `${"語".repeat(82)}.tar.gz`,
  };
  for (const [name, safe] of Object.entries(changed)) assert.equal(safeFileName(name), safe);
});

test("any name becomes one entry of at most 255 bytes, as do the names that follow it", () => {
  const unit = fc.oneof(
    fc.constantFrom(".", "/", "\\", " ", "con", "\0", "\ud800", "😀".repeat(30)),
    fc.string({ unit: "binary" }),
  );
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 12 }), (typed) => {
      const [safe, second, third] = namesLike(safeFileName(typed));
      assert.equal(safeFileName(safe), safe);
      assert.equal(new Set([safe, second, third]).size, 3);
      for (const name of [safe, second, third]) {
        assert.ok(name.isWellFormed() && Buffer.byteLength(name) <= 255);
        assert.doesNotMatch(name, /^$|[/\\\p{Cc}]|[. ]$/u);
      }
    }),
    { seed: 5, numRuns: 500 },
  );
});
