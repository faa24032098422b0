import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import { sha256, sha512, toHex } from "#dist/src/crypto/primitives.js";
import { decapsulate, encapsulate, generateKeyPair } from "#dist/src/crypto/sntrup.js";
import { needsVectors, seededRandom, vectors } from "../support/basics.js";

const P = 761;
const decodeSmall = (bytes) => Array.from({ length: P }, (_, i) => ((bytes[i >> 2] >> (2 * (i & 3))) & 3) - 1);
const bytesOf = (words) => new Uint8Array(Uint32Array.from(words).buffer);

/** The random bytes from which this small polynomial is drawn. */
const drawsSmall = (coefficients) => bytesOf(coefficients.map((c) => (c + 1) * 0x18000000));

/** Likewise for a short one: the non-zero coefficients come first, and each sorts to its place. */
function drawsShort(coefficients) {
  const words = coefficients.map((c, place) => (place << 2) | (c + 1));
  return bytesOf([...words.filter((word) => !(word & 1)), ...words.filter((word) => word & 1)]);
}

const scripted =
  (...draws) =>
  () =>
    draws.shift();

test("gives the 128 known answers", needsVectors, () => {
  const lines = String(gunzipSync(readFileSync(join(vectors, "sntrup4591761-sage128.gz"))))
    .trim()
    .split("\n");
  assert.equal(lines.length, 128);
  for (const line of lines) {
    const fields = line.split(":");
    const [f, g, r] = fields.slice(0, 3).map((hex) => decodeSmall(Buffer.from(hex, "hex")));
    const { publicKey, privateKey } = generateKeyPair(scripted(drawsSmall(g), drawsShort(f)));
    const { ciphertext, key } = encapsulate(publicKey, scripted(drawsShort(r)));
    assert.deepEqual([publicKey, privateKey, ciphertext, key].map(toHex), fields.slice(3));
    assert.equal(toHex(decapsulate(ciphertext, privateKey)), fields[6]);
  }
});

const random = seededRandom("sntrup");
const alice = generateKeyPair(random);

test("only the owner of the key gets the shared key back", () => {
  for (let i = 0; i < 100; i++) {
    const bob = generateKeyPair(random);
    const { ciphertext, key } = encapsulate(bob.publicKey, random);
    assert.equal(decapsulate(ciphertext, alice.privateKey), undefined);
    assert.equal(toHex(decapsulate(ciphertext, bob.privateKey)), toHex(key));
  }
});

test("refuses a ciphertext with a bit changed in any byte", () => {
  const { ciphertext } = encapsulate(alice.publicKey, random);
  for (let i = 0; i < ciphertext.length; i++) {
    const changed = Uint8Array.from(ciphertext);
    changed[i] ^= 1 << (i % 7);
    assert.equal(decapsulate(changed, alice.privateKey), undefined, `byte ${i}`);
  }
});

test("refuses wrong lengths", () => {
  const { ciphertext } = encapsulate(alice.publicKey, random);
  for (const resize of [() => new Uint8Array(0), (bytes) => bytes.subarray(1), (bytes) => Uint8Array.of(...bytes, 0)]) {
    assert.equal(decapsulate(resize(ciphertext), alice.privateKey), undefined);
    assert.throws(() => encapsulate(resize(alice.publicKey), random), { code: "malformed" });
    assert.throws(() => decapsulate(ciphertext, resize(alice.privateKey)), { code: "malformed" });
  }
});

test("a hostile public key gives a well-formed ciphertext and harms no later call", () => {
  for (const publicKey of [new Uint8Array(1218), new Uint8Array(1218).fill(255), random(1218)]) {
    const ciphertext = Buffer.from(encapsulate(publicKey, random).ciphertext);
    assert.equal(ciphertext.length, 1047);
    for (let at = 32; at < 1044; at += 4) {
      const word = ciphertext.readUInt32LE(at);
      for (const digit of [word % 1536, (word / 1536) % 1536, word / 1536 ** 2]) assert.ok(digit < 1531);
    }
  }
  const { ciphertext, key } = encapsulate(alice.publicKey, random);
  assert.equal(toHex(decapsulate(ciphertext, alice.privateKey)), toHex(key));
});

test("draws g again when it has no inverse", () => {
  const [g, f] = [random(4 * P), random(4 * P)];
  const { privateKey } = generateKeyPair(scripted(drawsSmall(Array(P).fill(0)), g, f));
  assert.equal(toHex(privateKey), toHex(generateKeyPair(scripted(g, f)).privateKey));
});

test("refuses a secret of the wrong weight, though its hash and ciphertext match", () => {
  // r = 0: every coefficient is encoded as 1, and every rounded digit as 765.
  const secret = Buffer.alloc(191, 0b01010101).fill(1, 190);
  const rounded = Buffer.alloc(1015);
  for (let at = 0; at < 1012; at += 4) rounded.writeUInt32LE(765 * (1 + 1536 + 1536 ** 2), at);
  rounded.writeUIntLE(765 * (1 + 1536), 1012, 3);
  assert.equal(decapsulate(Buffer.concat([sha512(secret).subarray(0, 32), rounded]), alice.privateKey), undefined);
});

test("shuffles a short polynomial by truly sorting its random words", () => {
  for (let i = 0; i < 10; i++) {
    const draw = new Uint8Array(random(4 * P));
    const words = new Int32Array(draw.buffer).map((word, at) => (at < 286 ? word & ~1 : (word & ~3) | 1)).sort();
    const { privateKey } = generateKeyPair(scripted(random(4 * P), draw));
    assert.deepEqual(
      decodeSmall(privateKey),
      Array.from(words, (word) => (word & 3) - 1),
    );
  }
});

test("gives the keys and the ciphertext recorded from the reference for the same draws", () => {
  const seeded = seededRandom("recorded");
  // The two order words alike only while none has its top bit set.
  const fixed = (length) => seeded(length).map((byte) => byte & 127);
  const { publicKey, privateKey } = generateKeyPair(fixed);
  const { ciphertext, key } = encapsulate(publicKey, fixed);
  assert.equal(
    toHex(sha256(privateKey, ciphertext, key)),
    "1e37168441fd771f3eb2b4788cbda1cca5251f92d351f0c4db15118e017aaf28",
  );
});
