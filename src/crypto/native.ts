import { createHash, createHmac, randomBytes } from "node:crypto";
import { createRequire } from "node:module";
import { deflateSync, inflateSync } from "node:zlib";
import { blake256 } from "@noble/hashes/blake1.js";
import { codeOf, malformed, WaypostError } from "../common/errors.js";
import type { Primitives } from "./interface.js";

type Bytes = Uint8Array;
interface Sodium {
  crypto_secretbox_easy(out: Bytes, message: Bytes, nonce: Bytes, key: Bytes): void;
  crypto_secretbox_open_easy(out: Bytes, box: Bytes, nonce: Bytes, key: Bytes): boolean;
  crypto_sign_seed_keypair(publicKey: Bytes, privateKey: Bytes, seed: Bytes): void;
  crypto_sign_detached(out: Bytes, message: Bytes, privateKey: Bytes): void;
  crypto_sign_verify_detached(signature: Bytes, message: Bytes, publicKey: Bytes): boolean;
  crypto_scalarmult_base(out: Bytes, privateKey: Bytes): void;
  crypto_scalarmult(out: Bytes, privateKey: Bytes, publicKey: Bytes): void;
}
const sodium: Sodium = createRequire(import.meta.url)("sodium-native");

const view = (bytes: Bytes) =>
  Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

function filled(length: number, fill: (out: Bytes) => void): Bytes {
  const out = Buffer.allocUnsafe(length);
  fill(out);
  return out;
}

export const primitives: Primitives = {
  randomBytes,
  sha256: (...parts) => parts.reduce((hash, part) => hash.update(part), createHash("sha256")).digest(),
  sha512: (message) => createHash("sha512").update(message).digest(),
  hmacSha256: (key, message) => createHmac("sha256", key).update(message).digest(),
  blake256,
  box: (message, nonce, key, headroom = 0) =>
    filled(headroom + message.length + 16, (out) =>
      sodium.crypto_secretbox_easy(out.subarray(headroom), message, nonce, key),
    ),
  unbox(box, nonce, key) {
    if (box.length < 16) return undefined;
    const out = Buffer.allocUnsafe(box.length - 16);
    return sodium.crypto_secretbox_open_easy(out, box, nonce, key) ? out : undefined;
  },
  signingKey: (seed) => filled(64, (out) => sodium.crypto_sign_seed_keypair(Buffer.allocUnsafe(32), out, seed)),
  sign: (message, privateKey) => filled(64, (out) => sodium.crypto_sign_detached(out, message, privateKey)),
  verify: (signature, message, publicKey) =>
    signature.length === 64 &&
    publicKey.length === 32 &&
    sodium.crypto_sign_verify_detached(signature, message, publicKey),
  x25519Public: (privateKey) => filled(32, (out) => sodium.crypto_scalarmult_base(out, privateKey)),
  x25519(privateKey, publicKey) {
    try {
      return filled(32, (out) => sodium.crypto_scalarmult(out, privateKey, publicKey));
    } catch {
      return undefined;
    }
  },
  deflate: (data) => deflateSync(data, { level: 4 }),
  inflate(data, limit) {
    try {
      return inflateSync(data, { maxOutputLength: limit });
    } catch (error) {
      if (codeOf(error) === "ERR_BUFFER_TOO_LARGE")
        throw new WaypostError("too-large", `it inflates past ${limit} bytes`);
      throw malformed("it is not a zlib stream");
    }
  },
  encodeBase64: (data) => Buffer.from(view(data).toString("base64"), "latin1"),
  decodeBase64(ascii) {
    const text = view(ascii).toString("latin1");
    const data = Buffer.from(text, "base64");
    // Node skips what it cannot read, which shows in the length.
    return text.length % 4 === 0 && data.length === Buffer.byteLength(text, "base64") ? data : undefined;
  },
  toHex: (data) => view(data).toString("hex"),
  fromHex: (hex) => Buffer.from(hex, "hex"),
  toUtf8: (text) => Buffer.from(text),
  fromUtf8: (bytes, start, end) => view(bytes).toString("utf8", start, end),
  concat: (parts) => Buffer.concat(parts),
};
