import { malformed } from "../common/errors.js";
import { equalBytes, fromHex, type Random, sha256, sign, signingKey, toHex, verify } from "../crypto/primitives.js";
import { generateKeyPair, PRIVATE_KEY_BYTES, PUBLIC_KEY_BYTES } from "../crypto/sntrup.js";
import { base64, hex, id, nullable, string, struct, type TypeOf } from "./json/codec.js";

/** Who a user or a relay is. `identity` is the ID; `name`, `nick` and `avatar` are not signed. */
export const publicIdentity = struct({
  name: string,
  nick: string,
  sigKey: hex(32),
  key: hex(PUBLIC_KEY_BYTES),
  identity: id,
  digest: hex(32),
  signature: hex(64),
  avatar: nullable(base64),
});
export type PublicIdentity = TypeOf<typeof publicIdentity>;

/** An identity with its secrets, in the layout of the reference's identity files. */
export const fullIdentity = struct({ publicIdentity, privateSigKey: hex(64), privateKey: hex(PRIVATE_KEY_BYTES) });
export type FullIdentity = TypeOf<typeof fullIdentity>;

export function createIdentity(nick: string, random: Random): FullIdentity {
  const { publicKey: key, privateKey } = generateKeyPair(random);
  const privateSigKey = signingKey(random(32));
  const sigKey = privateSigKey.subarray(32);
  const identity = sha256(key);
  const digest = sha256(sigKey, key, identity);
  const signature = sign(digest, privateSigKey);
  return {
    publicIdentity: { name: nick, nick, sigKey, key, identity: toHex(identity), digest, signature, avatar: null },
    privateSigKey,
    privateKey,
  };
}

/** Throws `malformed` unless the ID, the digest and the signature all belong to the keys. */
export function verifyIdentity({ sigKey, key, identity, digest, signature }: PublicIdentity): void {
  if (toHex(sha256(key)) !== identity) throw malformed("the identity's ID is not the hash of its key");
  if (!equalBytes(sha256(sigKey, key, fromHex(identity)), digest))
    throw malformed("the identity's digest does not match its keys");
  if (!verify(signature, digest, sigKey)) throw malformed("the identity's signature does not verify");
}

/** The ID does not cover the signing key, so two identities are one user only if both match. */
export const sameKeys = (a: PublicIdentity, b: PublicIdentity): boolean =>
  a.identity === b.identity && equalBytes(a.sigKey, b.sigKey);
