// The primitives in plain JavaScript: for browsers, and for Node where libsodium will not load.
import { xsalsa20poly1305 } from "@noble/ciphers/salsa.js";
import { ed25519, x25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE, equalBytes } from "@noble/curves/utils.js";
import { blake256 } from "@noble/hashes/blake1.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256, sha512 } from "@noble/hashes/sha2.js";
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js";
import { base64 } from "@scure/base";
import { deflate, Inflate } from "pako";
import { compression } from "./compression.js";
import type { Primitives } from "./interface.js";

type Bytes = Uint8Array;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** The most that `getRandomValues` gives in one call. */
const MAX_DRAW_BYTES = 65536;

function randomBytes(length: number): Bytes {
  const out = new Uint8Array(length);
  for (let at = 0; at < length; at += MAX_DRAW_BYTES) crypto.getRandomValues(out.subarray(at, at + MAX_DRAW_BYTES));
  return out;
}

function concat(parts: readonly Bytes[]): Bytes {
  const out = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    out.set(part, at);
    at += part.length;
  }
  return out;
}

/** These libraries refuse bad input by throwing. */
function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/**
 * libsodium's rules, so that no signature is good on one platform and bad on another: canonical encodings, no point of
 * small order, and the equation without the cofactor. noble's own `verify` accepts more.
 */
function verify(signature: Bytes, message: Bytes, publicKey: Bytes): boolean {
  if (signature.length !== 64) return false;
  const { Point } = ed25519;
  const commitment = signature.subarray(0, 32);
  const key = Point.fromBytes(publicKey, false);
  const hash = sha512.create().update(commitment).update(publicKey).update(message).digest();
  const expected = Point.BASE.multiplyUnsafe(bytesToNumberLE(signature.subarray(32))).subtract(
    key.multiplyUnsafe(Point.Fn.create(bytesToNumberLE(hash))),
  );
  return !key.isSmallOrder() && !expected.isSmallOrder() && equalBytes(expected.toBytes(), commitment);
}

function inflate(data: Bytes, limit: number): Bytes | "too-large" | "malformed" {
  // Without a window size, pako would take gzip too.
  const inflater = new Inflate({ windowBits: 15 });
  const chunks: Bytes[] = [];
  let length = 0;
  inflater.onData = (chunk) => {
    length += chunk.length;
    if (length > limit) throw new RangeError("the only way to stop pako");
    chunks.push(chunk);
  };
  if (unlessRefused(() => inflater.push(data, true))) return concat(chunks);
  return length > limit ? "too-large" : "malformed";
}

const allocate = (length: number) => new Uint8Array(length);

export const primitives: Primitives = {
  randomBytes,
  sha256: (...parts) => parts.reduce((hash, part) => hash.update(part), sha256.create()).digest(),
  sha512,
  hmacSha256: (key, message) => hmac(sha256, key, message),
  blake256,
  box(message, nonce, key, headroom = 0) {
    const box = xsalsa20poly1305(key, nonce).encrypt(message);
    return headroom ? concat([new Uint8Array(headroom), box]) : box;
  },
  boxInPlace: (bytes, nonce, key) => bytes.set(xsalsa20poly1305(key, nonce).encrypt(bytes.subarray(16))),
  unbox(box, nonce, key) {
    const cipher = xsalsa20poly1305(key, nonce);
    return unlessRefused(() => cipher.decrypt(box));
  },
  signingKey: (seed) => concat([seed, ed25519.getPublicKey(seed)]),
  sign: (message, privateKey) => ed25519.sign(message, privateKey.subarray(0, 32)),
  verify: (signature, message, publicKey) => unlessRefused(() => verify(signature, message, publicKey)) ?? false,
  x25519Public: (privateKey) => x25519.getPublicKey(privateKey),
  x25519: (privateKey, publicKey) => unlessRefused(() => x25519.getSharedSecret(privateKey, publicKey)),
  ...compression({ allocate, deflate, inflate }),
  toBase64: (data) => base64.encode(data),
  writeBase64: (data, out) => out.set(encoder.encode(base64.encode(data))),
  decodeBase64: (ascii) => unlessRefused(() => base64.decode(decoder.decode(ascii))),
  toHex: bytesToHex,
  fromHex: hexToBytes,
  toUtf8: (text) => encoder.encode(text),
  fromUtf8: (bytes, start, end) => decoder.decode(bytes.subarray(start, end)),
  allocate,
  concat,
  discard() {},
};
