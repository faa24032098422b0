// The package's `imports` map picks native.ts on Node and portable.ts elsewhere.
import { primitives } from "#primitives";

export type { Random } from "./interface.js";

export const { randomBytes, sha256, sha512, hmacSha256, blake256, box, boxInPlace, unbox } = primitives;
export const { signingKey, sign, verify, x25519Public, x25519, deflate, inflate } = primitives;
export const { toBase64, writeBase64, decodeBase64, toHex, fromHex, toUtf8, fromUtf8 } = primitives;
export const { allocate, concat, discard } = primitives;

/** Takes the same time wherever the first difference is. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  let difference = a.length ^ b.length;
  for (let i = 0; i < a.length; i++) difference |= (a[i] ?? 0) ^ (b[i] ?? 0);
  return difference === 0;
}
