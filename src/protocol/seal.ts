import { box, type Random, unbox } from "../crypto/primitives.js";
import { decapsulate, encapsulate } from "../crypto/sntrup.js";

export const NONCE_BYTES = 24;

/** A random nonce followed by the secretbox. */
export function seal(message: Uint8Array, key: Uint8Array, random: Random): Uint8Array {
  const nonce = random(NONCE_BYTES);
  const sealed = box(message, nonce, key, NONCE_BYTES);
  sealed.set(nonce);
  return sealed;
}

/** Undefined if it is short or was not sealed under `key`. */
export function unseal(sealed: Uint8Array, key: Uint8Array): Uint8Array | undefined {
  if (sealed.length < NONCE_BYTES) return undefined;
  return unbox(sealed.subarray(NONCE_BYTES), sealed.subarray(0, NONCE_BYTES), key);
}

/** A message sealed under a key that `ciphertext` carries to one identity. It says nothing of who made it. */
export interface Parcel {
  ciphertext: Uint8Array;
  message: Uint8Array;
}

export function sealTo(publicKey: Uint8Array, message: Uint8Array, random: Random): Parcel {
  const { ciphertext, key } = encapsulate(publicKey, random);
  return { ciphertext, message: seal(message, key, random) };
}

export function openParcel({ ciphertext, message }: Parcel, privateKey: Uint8Array): Uint8Array | undefined {
  const key = decapsulate(ciphertext, privateKey);
  return key && unseal(message, key);
}
