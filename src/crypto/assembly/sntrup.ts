// The polynomial half of sntrup4591761. ../sntrup.ts brings randomness and hashing, through the exported buffers.
import {
  decodeRounded,
  decodeRq,
  decodeSmall,
  encodeRounded,
  encodeRq,
  encodeSmall,
  ROUNDED_BYTES,
  RQ_BYTES,
  SMALL_BYTES,
} from "./encoding";
import { centre, get, invert, multiply, P, PADDED, Q, set } from "./ring";
import { drawShort, drawSmall, WEIGHT } from "./sample";

export { entropy } from "./sample";

/** small(f) ‖ small(1/g) ‖ public key */
export const privateKey = memory.data(2 * SMALL_BYTES + RQ_BYTES);
export const publicKey = privateKey + 2 * SMALL_BYTES;
/** small(r) */
export const secret = memory.data(SMALL_BYTES);
/** rounded(h · r) */
export const rounded = memory.data(ROUNDED_BYTES);

const small = memory.data(2 * PADDED, 16);
const work = memory.data(2 * PADDED, 16);

/** The first half of a key pair. False if this g has no inverse, and another must be drawn. */
export function drawG(): bool {
  drawSmall(small);
  const invertible = invert(work, small, 3);
  encodeSmall(privateKey + SMALL_BYTES, work);
  return invertible;
}

/** The second half: f, and h = g / 3f. Rq is a field, so the inverse exists. */
export function drawF(): void {
  drawShort(work);
  encodeSmall(privateKey, work);
  for (let i = 0; i < P; i++) set(work, i, 3 * get(work, i));
  invert(work, work, Q);
  multiply(work, work, small, Q);
  encodeRq(publicKey, work);
}

function hideSmall(): void {
  encodeSmall(secret, small);
  decodeRq(work, publicKey);
  multiply(work, work, small, Q);
  encodeRounded(rounded, work);
}

/** Draws `secret`, and hides it in `rounded` under `publicKey`. */
export function encrypt(): void {
  drawShort(small);
  hideSmall();
}

/** Recovers `secret` from `rounded`, then hides it there again for the caller to compare. False unless it is short. */
export function decrypt(): bool {
  decodeRounded(work, rounded);
  decodeSmall(small, privateKey);
  multiply(work, work, small, Q);
  for (let i = 0; i < P; i++) set(work, i, centre(centre(3 * get(work, i), Q), 3));
  decodeSmall(small, privateKey + SMALL_BYTES);
  multiply(small, work, small, 3);
  hideSmall();
  let weight = 0;
  for (let i = 0; i < P; i++) weight += get(small, i) & 1;
  return weight === WEIGHT;
}

/** Erases every buffer. The module keeps no table in memory. */
export function wipe(): void {
  memory.fill(0, 0, __data_end);
}
