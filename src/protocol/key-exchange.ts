// The two messages that start a ratchet. Each side encapsulates half of the secret to the other's identity.
import { malformed } from "../common/errors.js";
import { type Random, sha256, toHex, x25519, x25519Public } from "../crypto/primitives.js";
import { CIPHERTEXT_BYTES, decapsulate, encapsulate } from "../crypto/sntrup.js";
import type { FullIdentity, PublicIdentity } from "./identity.js";
import { base64, hex, struct, type TypeOf } from "./json/codec.js";
import { type Ratchet, startFullSide, startHalfSide } from "./ratchet.js";
import { seal, unseal } from "./seal.js";

export const keyExchange = struct({ public: base64, cipher: hex(CIPHERTEXT_BYTES) });
export type KeyExchange = TypeOf<typeof keyExchange>;

const FIELD_PRIME = 2n ** 255n - 19n;
const ANY_SCALAR = new Uint8Array(32).fill(1);

function offer(them: PublicIdentity, random: Random) {
  const ourPrivate = random(32);
  const { ciphertext, key: half } = encapsulate(them.key, random);
  return { half, ourPrivate, message: { public: seal(x25519Public(ourPrivate), half, random), cipher: ciphertext } };
}

function open(me: FullIdentity, message: KeyExchange) {
  const half = decapsulate(message.cipher, me.privateKey);
  const point = half && unseal(message.public, half);
  if (!half || point?.length !== 32) throw malformed("the key exchange does not decrypt");
  const value = BigInt(`0x${toHex(Uint8Array.from(point).reverse())}`);
  if (value < 3n || value >= FIELD_PRIME || !x25519(ANY_SCALAR, point))
    throw malformed("the key exchange holds an unusable point");
  return { half, point };
}

/** The first message. Keep `half` secret until the answer comes. */
export function beginExchange(them: PublicIdentity, random: Random): { half: Uint8Array; halfkx: KeyExchange } {
  const { half, message } = offer(them, random);
  return { half, halfkx: message };
}

export function answerExchange(
  me: FullIdentity,
  them: PublicIdentity,
  halfkx: KeyExchange,
  random: Random,
): { ratchet: Ratchet; fullkx: KeyExchange } {
  const theirs = open(me, halfkx);
  const { half, ourPrivate, message } = offer(them, random);
  return { ratchet: startFullSide(sha256(theirs.half, half), ourPrivate), fullkx: message };
}

export function finishExchange(me: FullIdentity, half: Uint8Array, fullkx: KeyExchange): Ratchet {
  const theirs = open(me, fullkx);
  return startHalfSide(sha256(half, theirs.half), theirs.point);
}
