import assert from "node:assert/strict";
import { createHash, createHmac } from "node:crypto";
import { test } from "node:test";
import { ED25519_TORSION_SUBGROUP, ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE, numberToBytesLE } from "@noble/curves/utils.js";
import fc from "fast-check";
import { primitives as native } from "#dist/src/crypto/native.js";
import { primitives as portable } from "#dist/src/crypto/portable.js";
import { equalBytes } from "#dist/src/crypto/primitives.js";
import { seededRandom } from "../support/basics.js";

const seeded = seededRandom("primitives");
/** A view at an odd offset, as a field sliced out of a frame is. */
const random = (length) => new Uint8Array(seeded(length + 5)).subarray(3, 3 + length);
const hex = (value) => (value instanceof Uint8Array ? Buffer.from(value).toString("hex") : value);
const upTo = (count) => Array.from({ length: count }, (_, i) => i);
/** Long enough for native.ts to hand a signature to OpenSSL. */
const LONG = 128 * 1024;

/** Calls both implementations, checks that they agree and leave their arguments alone, and returns the result. */
function both(name, ...args) {
  const before = args.map(hex);
  const result = native[name](...args);
  assert.equal(hex(portable[name](...args)), hex(result), name);
  assert.deepEqual(args.map(hex), before);
  return result;
}

function flipped(bytes, i) {
  const copy = Uint8Array.from(bytes);
  copy[i] ^= 1 << (i % 8);
  return copy;
}

test("hashes agree at every length around a block", () => {
  for (const length of [...upTo(200), 2048, 2049, 70_000]) {
    const message = random(length);
    for (const name of ["sha256", "sha512", "blake256"]) both(name, message);
    assert.equal(
      hex(both("sha256", message, message)),
      createHash("sha256").update(message).update(message).digest("hex"),
    );
    for (const key of [0, 32, 64, 65].map(random))
      assert.equal(hex(both("hmacSha256", key, message)), createHmac("sha256", key).update(message).digest("hex"));
  }
  both("sha256");
});

test("BLAKE-256 gives the answers of its specification", () => {
  assert.equal(
    hex(both("blake256", new Uint8Array(1))),
    "0ce8d4ef4dd7cd8d62dfded9d4edb0a774ae6a41929a74da23109e8f11139c87",
  );
  assert.equal(
    hex(both("blake256", new Uint8Array(72))),
    "d419bad32d504fb7d44d460c42c5593fe544fa4c135dec31e21bd9abdcc22d41",
  );
});

test("random bytes have the length asked for and never repeat", () => {
  for (const { randomBytes } of [native, portable]) {
    const draws = upTo(1000).map((i) => randomBytes(12 + (i % 60)));
    assert.ok(draws.every((draw, i) => draw.length === 12 + (i % 60)));
    assert.equal(new Set(draws.map((draw) => hex(draw.subarray(0, 12)))).size, draws.length);
    assert.equal(new Set(draws.map((draw) => hex(draw.subarray(-12)))).size, draws.length);
    assert.ok(randomBytes(200_000).subarray(-32).some(Boolean));
    assert.equal(randomBytes(0).length, 0);
  }
});

test("boxes agree, leave headroom, and open only unchanged", () => {
  const [nonce, key] = [random(24), random(32)];
  for (const length of [0, 1, 31, 32, 33, 64, 600, 70_001]) {
    const message = random(length);
    const box = both("box", message, nonce, key);
    for (const { boxInPlace, unbox } of [native, portable]) {
      const bytes = Buffer.concat([Buffer.alloc(16), message]);
      boxInPlace(bytes, nonce, key);
      assert.deepEqual([hex(bytes), hex(unbox(bytes, nonce, key, true))], [hex(box), hex(message)]);
    }
    assert.equal(hex(both("unbox", box, nonce, key)), hex(message));
    for (const platform of [native, portable]) {
      const inFrame = platform.box(message, nonce, key, 5).subarray(5);
      assert.equal(hex(both("unbox", inFrame, nonce, key)), hex(message));
    }
    for (const bad of [flipped(box, 0), flipped(box, box.length - 1), box.subarray(1), box.subarray(0, 0)])
      assert.equal(both("unbox", bad, nonce, key), undefined);
    assert.equal(both("unbox", box, flipped(nonce, 23), key), undefined);
  }
});

test("signatures agree, and verify only unchanged", () => {
  for (const length of [0, 1, 300, LONG - 1, LONG]) {
    const privateKey = both("signingKey", random(32));
    const [message, publicKey] = [random(length), privateKey.subarray(32)];
    const signature = both("sign", message, privateKey);
    assert.equal(both("verify", signature, message, publicKey), true);
    assert.equal(both("verify", signature, Uint8Array.of(...message.subarray(0, 300), 0), publicKey), false);
    const longer = (bytes) => Uint8Array.of(...bytes, 0);
    for (const bad of [flipped(signature, 3), flipped(signature, 40), signature.subarray(1), longer(signature)])
      assert.equal(both("verify", bad, message, publicKey), false);
    for (const bad of [flipped(publicKey, 3), publicKey.subarray(1), longer(publicKey), new Uint8Array(0)])
      assert.equal(both("verify", signature, message, bad), false);
  }
});

const { Point } = ed25519;
const ORDER = Point.Fn.ORDER;
const PRIME = Point.Fp.ORDER;
const torsion = ED25519_TORSION_SUBGROUP.map((point) => Point.fromHex(point));
const scalar = () => bytesToNumberLE(random(64)) % ORDER;
const challenge = (...parts) => bytesToNumberLE(native.sha512(native.concat(parts))) % ORDER;

/** Signs with the secret a and the nonce r, whatever points are claimed for them. */
function craft(message, a, publicKey, r, commitment) {
  const s = (r + challenge(commitment, publicKey, message) * a) % ORDER;
  return native.concat([commitment, numberToBytesLE(s, 32)]);
}

for (const length of [40, LONG]) {
  const message = random(length);
  const [a, r] = [scalar(), scalar()];
  const [A, R] = [a, r].map((secret) => Point.BASE.multiply(secret));

  test(`refuses a signature of ${length} bytes that is not canonical or has a point of small order`, () => {
    const good = craft(message, a, A.toBytes(), r, R.toBytes());
    assert.equal(both("verify", good, message, A.toBytes()), true);
    const unreduced = numberToBytesLE(bytesToNumberLE(good.subarray(32)) + ORDER, 32);
    assert.equal(both("verify", native.concat([R.toBytes(), unreduced]), message, A.toBytes()), false);

    const aliases = [PRIME, PRIME + 1n, 1n + 2n ** 255n, PRIME - 1n + 2n ** 255n].map((y) => numberToBytesLE(y, 32));
    for (const small of [...torsion.map((point) => point.toBytes()), ...aliases]) {
      assert.equal(both("verify", craft(message, 0n, small, r, R.toBytes()), message, small), false);
      assert.equal(both("verify", craft(message, a, A.toBytes(), 0n, small), message, A.toBytes()), false);
    }
  });

  test(`judges points of mixed order without the cofactor, as Go does, on ${length} bytes`, () => {
    const verdicts = new Set();
    for (const inKey of torsion.slice(0, length === LONG ? 2 : 8))
      for (const inCommitment of torsion) {
        const [key, commitment] = [A.add(inKey).toBytes(), R.add(inCommitment).toBytes()];
        const cancels = inKey
          .multiplyUnsafe(challenge(commitment, key, message) % 8n)
          .add(inCommitment)
          .is0();
        assert.equal(both("verify", craft(message, a, key, r, commitment), message, key), cancels);
        verdicts.add(cancels);
      }
    assert.equal(verdicts.size, 2);
  });
}

test("X25519 agrees on any point, and refuses those of low order", () => {
  const [mine, theirs] = [random(32), random(32)];
  const shared = both("x25519", mine, both("x25519Public", theirs));
  assert.equal(hex(both("x25519", theirs, both("x25519Public", mine))), hex(shared));
  for (const point of [...upTo(10).map(() => random(32)), numberToBytesLE(PRIME + 9n, 32)])
    assert.equal(both("x25519", mine, point).length, 32);

  const ofOrder8 = [
    325606250916557431795983626356110631294008115727848805560023387167927233504n,
    39382357235489614581723060781553021112529911719440698176882885853963445705823n,
  ];
  for (const u of [0n, 1n, PRIME - 1n, PRIME, PRIME + 1n, ...ofOrder8])
    for (const topBit of [0n, 2n ** 255n])
      assert.equal(both("x25519", mine, numberToBytesLE(u + topBit, 32)), undefined);
  assert.equal(both("x25519", mine, random(31)), undefined);
});

test("base64 and hex round-trip", () => {
  for (const length of [...upTo(20), 100_000]) {
    const data = random(length);
    const ascii = Buffer.from(both("toBase64", data));
    assert.equal(hex(both("decodeBase64", ascii)), hex(data));
    for (const { writeBase64 } of [native, portable]) {
      const out = Buffer.alloc(ascii.length + 1, "!");
      writeBase64(data, out);
      assert.equal(String(out), `${ascii}!`);
    }
    assert.equal(hex(both("fromHex", both("toHex", data).toUpperCase())), hex(data));
  }
});

test("base64 is refused unless it is standard, padded and canonical", () => {
  const decode = (text) => both("decodeBase64", Buffer.from(text, "latin1"));
  for (const bad of ["AA", "AA=", "AB==", "A===", "====", "AA==AAAA", "AA-_", "AAA\n", " AAAA   ", "\xef\xbb\xbfAAAA="])
    assert.equal(decode(bad), undefined, bad);
  const group = fc.string({ unit: fc.constantFrom(..."AAAAQQgw/+B==-_ \n\0\xc1"), minLength: 4, maxLength: 4 });
  fc.assert(
    fc.property(fc.array(group, { maxLength: 3 }), (groups) => {
      const text = groups.join("");
      assert.equal(decode(text) !== undefined, Buffer.from(text, "base64").toString("base64") === text);
    }),
    { seed: 1, numRuns: 3000 },
  );
});

test("UTF-8 keeps a BOM, and replaces what is invalid alike", () => {
  assert.equal(both("fromUtf8", both("toUtf8", "\ufeffé😀\ud800")), "\ufeffé😀\ufffd");
  assert.equal(both("fromUtf8", both("toUtf8", "waypost"), 3, 5), "po");
  for (const length of upTo(300)) both("fromUtf8", random(length));
});

test("concat copies, and equalBytes sees every difference", () => {
  const bytes = random(9);
  assert.equal(hex(both("concat", [bytes.subarray(0, 4), new Uint8Array(0), bytes.subarray(4)])), hex(bytes));
  for (const { concat } of [native, portable]) assert.notEqual(concat([bytes]).buffer, bytes.buffer);
  assert.ok(equalBytes(bytes, Buffer.from(bytes)));
  for (const i of upTo(9)) assert.ok(!equalBytes(bytes, flipped(bytes, i)));
  assert.ok(!equalBytes(bytes, Uint8Array.of(...bytes, 0)));
});
