import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import { toHex } from "#dist/src/crypto/primitives.js";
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
  for (let i = 0; i < 10; i++) {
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
