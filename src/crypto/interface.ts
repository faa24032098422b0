/** A source of random bytes. Protocol code takes one as an argument, so that tests can seed it. */
export type Random = (length: number) => Uint8Array;

/** What the protocol needs from its platform. `native.ts` and `portable.ts` each implement all of it. */
export interface Primitives {
  randomBytes: Random;
  sha256(...parts: Uint8Array[]): Uint8Array;
  sha512(message: Uint8Array): Uint8Array;
  hmacSha256(key: Uint8Array, message: Uint8Array): Uint8Array;
  /** The 14-round SHA-3 finalist, not BLAKE2. */
  blake256(message: Uint8Array): Uint8Array;

  /** NaCl secretbox, tag first, placed after `headroom` bytes that the caller must fill. */
  box(message: Uint8Array, nonce: Uint8Array, key: Uint8Array, headroom?: number): Uint8Array;
  /** Turns 16 spare bytes and the message after them into its box. */
  boxInPlace(bytes: Uint8Array, nonce: Uint8Array, key: Uint8Array): void;
  /** Undefined if the box is short or forged. With `inPlace` the message may be written over the box. */
  unbox(box: Uint8Array, nonce: Uint8Array, key: Uint8Array, inPlace?: boolean): Uint8Array | undefined;

  /** The 64-byte Ed25519 private key of a 32-byte seed: seed ‖ public key. */
  signingKey(seed: Uint8Array): Uint8Array;
  sign(message: Uint8Array, privateKey: Uint8Array): Uint8Array;
  /** False, never an exception, for any bad signature or key. */
  verify(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;

  x25519Public(privateKey: Uint8Array): Uint8Array;
  /** Undefined for a point of low order. */
  x25519(privateKey: Uint8Array, publicKey: Uint8Array): Uint8Array | undefined;

  /** A zlib stream, at whatever level suits the data. `thrifty` spends time to save bytes that are paid for. */
  deflate(data: Uint8Array, thrifty?: boolean): Uint8Array;
  /** Throws `malformed`, or `too-large` as soon as the output passes `limit`. The result may be a view of `data`. */
  inflate(data: Uint8Array, limit: number): Uint8Array;

  /** Standard and padded. */
  toBase64(data: Uint8Array): string;
  /** The same, as ASCII bytes at the start of `out`. */
  writeBase64(data: Uint8Array, out: Uint8Array): void;
  /** Undefined unless `ascii` is exactly what `writeBase64` makes of some bytes. */
  decodeBase64(ascii: Uint8Array): Uint8Array | undefined;
  toHex(data: Uint8Array): string;
  /** The caller has checked that `hex` is hex. */
  fromHex(hex: string): Uint8Array;
  toUtf8(text: string): Uint8Array;
  /** Invalid sequences become U+FFFD, and a BOM is kept. */
  fromUtf8(bytes: Uint8Array, start?: number, end?: number): string;
  /** The caller must fill all of it. */
  allocate(length: number): Uint8Array;
  concat(parts: readonly Uint8Array[]): Uint8Array;
  /**
   * Frees a large buffer now, where the platform can, and empties every view of it. A part of a larger buffer is left
   * alone. Left to the garbage collector, a chunk's buffers cost more than its cryptography.
   */
  discard(bytes: Uint8Array): void;
}
