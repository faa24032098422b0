// Streamlined NTRU Prime 4591^761. No branch and no memory index depends on a secret.
import { malformed } from "../common/errors.js";
import type { Random } from "./interface.js";
import { concat, equalBytes, sha512 } from "./primitives.js";

export const PUBLIC_KEY_BYTES = 1218;
export const PRIVATE_KEY_BYTES = 1600;
export const CIPHERTEXT_BYTES = 1047;

const P = 761;
const Q = 4591;
const W = 286;
type Poly = Int32Array;
const at = (a: ArrayLike<number>, i: number) => a[i] as number;
const centre = (x: number, m: number) => (x - m * Math.floor(x * (1 / m) + 0.5)) | 0;

function multiply(a: Poly, b: Poly, m: number): Poly {
  const c = new Int32Array(2 * P);
  for (let i = 0; i < P; i++) for (let j = 0; j < P; j++) c[i + j] = at(c, i + j) + Math.imul(at(a, i), at(b, j));
  return a.map((_, i) => centre(at(c, i) + at(c, i + P) + (i > 0 ? at(c, i + P - 1) : 0), m));
}

function invert(a: Poly, m: number): Poly | undefined {
  const [f, g, v, r] = [0, 0, 0, 0].map(() => new Int32Array(P + 1)) as [Poly, Poly, Poly, Poly];
  f[0] = r[0] = 1;
  f[P - 1] = f[P] = -1;
  g.set(a.toReversed());
  let delta = 1;
  for (let step = 0; step < 2 * P - 1; step++) {
    v.copyWithin(1, 0)[0] = 0;
    const swap = (-delta >> 31) & ((at(g, 0) | -at(g, 0)) >> 31);
    delta = (delta ^ (swap & (delta ^ -delta))) + 1;
    for (let i = 0; i <= P; i++) {
      const [s, t] = [swap & (at(f, i) ^ at(g, i)), swap & (at(v, i) ^ at(r, i))];
      f[i] = at(f, i) ^ s;
      g[i] = at(g, i) ^ s;
      v[i] = at(v, i) ^ t;
      r[i] = at(r, i) ^ t;
    }
    const [f0, g0] = [at(f, 0), at(g, 0)];
    for (let i = 0; i <= P; i++) {
      g[i] = centre(Math.imul(f0, at(g, i)) - Math.imul(g0, at(f, i)), m);
      r[i] = centre(Math.imul(f0, at(r, i)) - Math.imul(g0, at(v, i)), m);
    }
    g.copyWithin(0, 1)[P] = 0;
  }
  let scale = 1;
  for (let i = 0; i < m - 2; i++) scale = centre(scale * at(f, 0), m);
  return delta === 0 ? a.map((_, i) => centre(scale * at(v, P - 1 - i), m)) : undefined;
}

const words = (random: Random) => new Int32Array(new Uint8Array(random(4 * P)).buffer);

function drawShort(random: Random): Poly {
  const x = words(random).map((word, i) => (i < W ? word & ~1 : (word & ~3) | 1));
  for (let p = 512; p > 0; p >>= 1)
    for (let q = 512, r = 0, d = p; q >= p; d = q - p, q >>= 1, r = p)
      for (let i = 0; i < P - d; i++) {
        if ((i & p) !== r) continue;
        const t = (at(x, i) ^ at(x, i + d)) & (((at(x, i + d) >> 1) - (at(x, i) >> 1)) >> 31);
        x[i] = at(x, i) ^ t;
        x[i + d] = at(x, i + d) ^ t;
      }
  return x.map((word) => (word & 3) - 1);
}

function pack(digits: Poly, base: number, count: number, width: number, length: number): Uint8Array {
  const out = new Uint8Array(length);
  for (let i = 0, start = 0; i < P; i += count, start += width)
    for (let k = Math.min(P, i + count) - 1; k >= i; k--)
      for (let j = start, carry = at(digits, k); j < Math.min(length, start + width); j++, carry >>= 8) {
        carry += at(out, j) * base;
        out[j] = carry;
      }
  return out;
}

function unpack(bytes: Uint8Array, base: number, count: number, width: number): Poly {
  const rest = new Uint8Array(bytes);
  return new Int32Array(P).map((_, i) => {
    const start = Math.floor(i / count) * width;
    let digit = 0;
    for (let j = Math.min(rest.length, start + width) - 1; j >= start; j--) {
      digit = digit * 256 + at(rest, j);
      rest[j] = digit / base;
      digit -= at(rest, j) * base;
    }
    return digit;
  });
}

const encodeSmall = (a: Poly) =>
  pack(
    a.map((c) => c + 1),
    4,
    4,
    1,
    191,
  );
const decodeSmall = (bytes: Uint8Array) =>
  new Int32Array(P).map((_, i) => ((at(bytes, i >> 2) >> (2 * (i & 3))) & 3) - 1);

function hide(r: Poly, publicKey: Uint8Array): { ciphertext: Uint8Array; key: Uint8Array } {
  const h = unpack(publicKey, 6144, 5, 8).map((c) => c - 2295);
  const rounded = multiply(h, r, Q).map((c) => (21846 * (c + 2295) + 32768) >> 16);
  const digest = sha512(encodeSmall(r));
  return { ciphertext: concat([digest.subarray(0, 32), pack(rounded, 1536, 3, 4, 1015)]), key: digest.subarray(32) };
}

export function generateKeyPair(random: Random): { publicKey: Uint8Array; privateKey: Uint8Array } {
  for (;;) {
    const g = words(random).map((word) => (((word & 0x3fffffff) * 3) >>> 30) - 1);
    const inverse = invert(g, 3);
    if (!inverse) continue;
    const f = drawShort(random);
    const h = multiply(
      invert(
        f.map((c) => 3 * c),
        Q,
      ) as Poly,
      g,
      Q,
    );
    const publicKey = pack(
      h.map((c) => c + 2295),
      6144,
      5,
      8,
      PUBLIC_KEY_BYTES,
    );
    return { publicKey, privateKey: concat([encodeSmall(f), encodeSmall(inverse), publicKey]) };
  }
}

export function encapsulate(publicKey: Uint8Array, random: Random): { ciphertext: Uint8Array; key: Uint8Array } {
  if (publicKey.length !== PUBLIC_KEY_BYTES)
    throw malformed(`a public key has ${PUBLIC_KEY_BYTES} bytes, not ${publicKey.length}`);
  return hide(drawShort(random), publicKey);
}

/** Undefined if the ciphertext is not a valid one for this key. */
export function decapsulate(ciphertext: Uint8Array, privateKey: Uint8Array): Uint8Array | undefined {
  if (privateKey.length !== PRIVATE_KEY_BYTES)
    throw malformed(`a private key has ${PRIVATE_KEY_BYTES} bytes, not ${privateKey.length}`);
  if (ciphertext.length !== CIPHERTEXT_BYTES) return undefined;
  const c = unpack(ciphertext.subarray(32), 1536, 3, 4).map((digit) => 3 * digit - 2295);
  const e = multiply(c, decodeSmall(privateKey), Q).map((x) => centre(centre(3 * x, Q), 3));
  const r = multiply(e, decodeSmall(privateKey.subarray(191)), 3);
  const again = hide(r, privateKey.subarray(382));
  const weight = r.reduce((sum, x) => sum + (x & 1), 0);
  return +(weight === W) & +equalBytes(again.ciphertext, ciphertext) ? again.key : undefined;
}
