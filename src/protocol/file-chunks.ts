// Chunks between Waypost clients, which go beside the ratchet. A transfer has a random key, sent through the ratchet;
// each chunk is sealed under a key derived from it, and left at an RV derived from it.
import { hmacSha256, inflate, sha256, toHex, toUtf8 } from "../crypto/primitives.js";
import type { Id } from "./json/codec.js";
import { NONCE_BYTES, seal, unseal } from "./seal.js";

/** What a seal adds to a chunk: its nonce and its tag. */
export const SEAL_BYTES = NONCE_BYTES + 16;

const derive = (key: Uint8Array, label: string, index: number) => hmacSha256(key, toUtf8(`${label} ${index}`));

export const chunkPoint = (key: Uint8Array, index: number): Id => toHex(derive(key, "rendezvous", index));

/**
 * `packed` is the chunk, or a zlib stream of it that is shorter. The nonce follows from its `hash`, so that a push
 * which is repeated after a crash has the same bytes, and a paid relay takes the same payment for it.
 */
export const sealChunk = (key: Uint8Array, index: number, packed: Uint8Array, hash = sha256(packed)): Uint8Array =>
  seal(packed, derive(key, "chunk", index), (length) =>
    hmacSha256(derive(key, "nonce", index), hash).subarray(0, length),
  );

/** Undefined for any blob that is not this chunk's. The caller checks the hash. */
export function openChunk(key: Uint8Array, index: number, blob: Uint8Array, size: number): Uint8Array | undefined {
  const packed = unseal(blob, derive(key, "chunk", index));
  try {
    return packed && packed.length < size ? inflate(packed, size) : packed;
  } catch {
    return undefined;
  }
}
