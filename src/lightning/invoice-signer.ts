import { secp256k1 } from "@noble/curves/secp256k1.js";
import { bech32 } from "@scure/base";
import { blake256, concat, toHex, toUtf8 } from "../crypto/primitives.js";

/** 64 bytes of signature and one that picks the key, in five-bit words. */
const SIGNATURE_WORDS = 104;

/** What an invoice's signature covers: its prefix, then its words as bytes, padded with zero bits. */
export function invoiceDigest(prefix: string, words: number[]): Uint8Array {
  const padded = bech32.fromWords([...words, ...Array<number>(-words.length & 7).fill(0)]);
  return blake256(concat([toUtf8(prefix), padded.subarray(0, Math.ceil((words.length * 5) / 8))]));
}

/** The key of the node that signed a Decred Lightning invoice. */
export function invoiceSigner(request: string): string {
  const { prefix, words } = bech32.decode(request as `${string}1${string}`, false);
  const signature = bech32.fromWords(words.slice(-SIGNATURE_WORDS));
  const recoverable = concat([signature.subarray(64), signature.subarray(0, 64)]);
  const digest = invoiceDigest(prefix, words.slice(0, -SIGNATURE_WORDS));
  return toHex(secp256k1.recoverPublicKey(recoverable, digest, { prehash: false }));
}
