// The primitives on Node: its own hashes, zlib and codecs, and libsodium for boxes and curves.
import { createRequire } from "node:module";
import { codeOf } from "../common/errors.js";
import { blake256 } from "./blake256.js";
import { compression } from "./compression.js";
import type { Primitives } from "./interface.js";

type Bytes = Uint8Array;
interface Sodium {
  crypto_secretbox_easy(out: Bytes, message: Bytes, nonce: Bytes, key: Bytes): void;
  crypto_secretbox_open_easy(out: Bytes, box: Bytes, nonce: Bytes, key: Bytes): boolean;
  crypto_sign_seed_keypair(publicKey: Bytes, privateKey: Bytes, seed: Bytes): void;
  crypto_sign_detached(out: Bytes, message: Bytes, privateKey: Bytes): void;
  crypto_sign_verify_detached(signature: Bytes, message: Bytes, publicKey: Bytes): boolean;
  crypto_core_ed25519_is_valid_point(point: Bytes): boolean;
  crypto_scalarmult_base(out: Bytes, privateKey: Bytes): void;
  crypto_scalarmult(out: Bytes, privateKey: Bytes, publicKey: Bytes): void;
}
type Keyed = Pick<
  Primitives,
  "box" | "boxInPlace" | "unbox" | "signingKey" | "sign" | "verify" | "x25519Public" | "x25519"
>;

const require = createRequire(import.meta.url);

function lazy<T>(load: () => T): () => T {
  let loaded: T | undefined;
  return () => (loaded ??= load());
}

// A command that only talks to a running daemon needs none of these three.
const crypto = lazy((): typeof import("node:crypto") => require("node:crypto"));
const zlib = lazy((): typeof import("node:zlib") => require("node:zlib"));
const keyed = lazy((): Keyed => {
  try {
    return onSodium(require("sodium-native"));
  } catch {
    // No binary for this platform, or addons are switched off.
    return require("./portable.js").primitives;
  }
});

const view = (bytes: Bytes) =>
  Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

const allocate = (length: number) => Buffer.allocUnsafe(length);

function filled(length: number, fill: (out: Bytes) => void): Bytes {
  const out = Buffer.allocUnsafe(length);
  fill(out);
  return out;
}

/** From here on OpenSSL's faster SHA-512 repays the import of a key. */
const LONG_MESSAGE_BYTES = 128 * 1024;

function jsonWebKey(publicKey: Bytes, seed?: Bytes) {
  const [x, d] = [publicKey, seed].map((bytes) => bytes && view(bytes).toString("base64url"));
  return { format: "jwk", key: { kty: "OKP", crv: "Ed25519", x, d } } as const;
}

function onSodium(sodium: Sodium): Keyed {
  return {
    box: (message, nonce, key, headroom = 0) =>
      filled(headroom + message.length + 16, (out) =>
        sodium.crypto_secretbox_easy(headroom ? out.subarray(headroom) : out, message, nonce, key),
      ),
    boxInPlace: (bytes, nonce, key) => sodium.crypto_secretbox_easy(bytes, bytes.subarray(16), nonce, key),
    unbox(box, nonce, key, inPlace) {
      if (box.length < 16) return undefined;
      const out = inPlace ? box.subarray(16) : Buffer.allocUnsafe(box.length - 16);
      return sodium.crypto_secretbox_open_easy(out, box, nonce, key) ? out : undefined;
    },
    signingKey: (seed) => filled(64, (out) => sodium.crypto_sign_seed_keypair(Buffer.allocUnsafe(32), out, seed)),
    sign: (message, privateKey) =>
      message.length < LONG_MESSAGE_BYTES
        ? filled(64, (out) => sodium.crypto_sign_detached(out, message, privateKey))
        : crypto().sign(null, message, jsonWebKey(privateKey.subarray(32), privateKey.subarray(0, 32))),
    verify(signature, message, publicKey) {
      if (signature.length !== 64 || publicKey.length !== 32) return false;
      // The two libraries agree only on points of prime order, so libsodium judges all others.
      return message.length >= LONG_MESSAGE_BYTES &&
        sodium.crypto_core_ed25519_is_valid_point(publicKey) &&
        sodium.crypto_core_ed25519_is_valid_point(signature.subarray(0, 32))
        ? crypto().verify(null, message, jsonWebKey(publicKey), signature)
        : sodium.crypto_sign_verify_detached(signature, message, publicKey);
    },
    x25519Public: (privateKey) => filled(32, (out) => sodium.crypto_scalarmult_base(out, privateKey)),
    x25519(privateKey, publicKey) {
      try {
        return filled(32, (out) => sodium.crypto_scalarmult(out, privateKey, publicKey));
      } catch {
        return undefined;
      }
    },
  };
}

/** A call to the system's generator costs the same for a nonce as for a page, so short draws share one. */
const reserve = Buffer.alloc(4096);
const SHORT_DRAW_BYTES = 64;
let drawn = reserve.length;

function randomBytes(length: number): Bytes {
  if (length > SHORT_DRAW_BYTES) return crypto().randomBytes(length);
  if (drawn + length > reserve.length) {
    crypto().randomFillSync(reserve);
    drawn = 0;
  }
  const out = Buffer.allocUnsafe(length);
  for (let i = 0; i < out.length; i++) {
    out[i] = reserve[drawn] as number;
    reserve[drawn++] = 0;
  }
  return out;
}

/** A digest fetched as text and copied to Buffer's pool spares the allocation and collection of its own memory. */
const digest = (algorithm: string, message: Bytes) =>
  Buffer.from(crypto().hash(algorithm, message, "binary"), "binary");

/** Above this, copying parts together costs more than a hash object. */
const JOIN_BYTES = 2048;

function sha256(...parts: Bytes[]): Bytes {
  if (parts.length === 1) return digest("sha256", parts[0] as Bytes);
  if (parts.every((part) => part.length <= JOIN_BYTES)) return digest("sha256", Buffer.concat(parts));
  return parts.reduce((hash, part) => hash.update(part), crypto().createHash("sha256")).digest();
}

const HMAC_BLOCK = 64;

/** One of the two passes of RFC 2104, which together cost half as much as an Hmac object. */
function hmacPass(key: Bytes, pad: number, message: Bytes): Bytes {
  const input = Buffer.allocUnsafe(HMAC_BLOCK + message.length);
  for (let i = 0; i < HMAC_BLOCK; i++) input[i] = i < key.length ? (key[i] as number) ^ pad : pad;
  input.set(message, HMAC_BLOCK);
  return digest("sha256", input);
}

/** A multiple of 4. Longer strings would go to the heap of large objects, which costs more than the coding. */
const BASE64_PIECE = 64 * 1024;

function writeBase64(data: Bytes, out: Bytes): void {
  const [source, target, step] = [view(data), view(out), (BASE64_PIECE / 4) * 3];
  for (let at = 0; at < source.length; at += step)
    target.write(source.toString("base64", at, at + step), (at / 3) * 4, "latin1");
}

function decodeBase64(ascii: Bytes): Bytes | undefined {
  const source = view(ascii);
  if (source.length % 4 !== 0) return undefined;
  const padding = source.at(-1) !== 0x3d ? 0 : source.at(-2) !== 0x3d ? 1 : 2;
  const data = Buffer.allocUnsafe((source.length / 4) * 3 - padding);
  let text = "";
  for (let at = 0; at < source.length; at += BASE64_PIECE) {
    text = source.toString("latin1", at, at + BASE64_PIECE);
    const offset = (at / 4) * 3;
    const expected = Math.min((text.length / 4) * 3, data.length - offset);
    // Node takes the URL alphabet too, and skips what it cannot read, which shows in the length.
    if (text.includes("-") || text.includes("_") || data.write(text, offset, "base64") !== expected) return undefined;
  }
  // It also drops spare bits in the last group.
  return !padding || text.endsWith(data.toString("base64", data.length - 3 + padding)) ? data : undefined;
}

/** Shorter buffers die young, at little cost. */
const DISCARD_BYTES = 64 * 1024;

/** What is transferred to a closed port is freed. */
const nowhere = lazy(() => {
  const { port1 } = new MessageChannel();
  port1.close();
  return port1;
});

function discard(bytes: Bytes): void {
  // A program may have made the pool that large.
  if (bytes.length > Math.max(DISCARD_BYTES, Buffer.poolSize) && bytes.length === bytes.buffer.byteLength)
    nowhere().postMessage(undefined, [bytes.buffer as ArrayBuffer]);
}

export const primitives: Primitives = {
  randomBytes,
  sha256,
  sha512: (message) => digest("sha512", message),
  hmacSha256: (key, message) =>
    key.length > HMAC_BLOCK || message.length > JOIN_BYTES
      ? crypto().createHmac("sha256", key).update(message).digest()
      : hmacPass(key, 0x5c, hmacPass(key, 0x36, message)),
  blake256: (message) => filled(32, (out) => blake256(out, message)),
  box: (message, nonce, key, headroom) => keyed().box(message, nonce, key, headroom),
  boxInPlace: (bytes, nonce, key) => keyed().boxInPlace(bytes, nonce, key),
  unbox: (box, nonce, key, inPlace) => keyed().unbox(box, nonce, key, inPlace),
  signingKey: (seed) => keyed().signingKey(seed),
  sign: (message, privateKey) => keyed().sign(message, privateKey),
  verify: (signature, message, publicKey) => keyed().verify(signature, message, publicKey),
  x25519Public: (privateKey) => keyed().x25519Public(privateKey),
  x25519: (privateKey, publicKey) => keyed().x25519(privateKey, publicKey),
  // Each chunk size is a guess at the whole output: one chunk is returned as it is, where several are copied together.
  ...compression({
    allocate,
    deflate: (data, effort) => zlib().deflateSync(data, { ...effort, chunkSize: data.length + 1024 }),
    inflate(data, limit) {
      try {
        const chunkSize = Math.min(limit, Math.ceil(1.4 * data.length)) + 2048;
        return zlib().inflateSync(data, { chunkSize, maxOutputLength: limit + 1 });
      } catch (error) {
        if (codeOf(error) === "ERR_BUFFER_TOO_LARGE") return "too-large";
        if (codeOf(error).startsWith("Z_")) return "malformed";
        throw error;
      }
    },
  }),
  toBase64: (data) => view(data).toString("base64"),
  writeBase64,
  decodeBase64,
  toHex: (data) => view(data).toString("hex"),
  fromHex: (hex) => Buffer.from(hex, "hex"),
  toUtf8: (text) => Buffer.from(text),
  fromUtf8: (bytes, start, end) => view(bytes).toString("utf8", start, end),
  allocate,
  concat: (parts) => Buffer.concat(parts),
  discard,
};
