// A token is base64url(ID ‖ expiry ‖ signature): 8 random bytes, Unix seconds in 5 bytes, and the relay's Ed25519.
import { SECOND, seconds } from "../common/clock.js";
import { concat, type Random, sign, toUtf8, verify } from "../crypto/primitives.js";
import type { FullIdentity, PublicIdentity } from "../protocol/identity.js";

const ID_BYTES = 8;
const EXPIRY_BYTES = 5;
const BODY_BYTES = ID_BYTES + EXPIRY_BYTES;
/** Keeps a token's signature from standing for anything else that the relay's key signs. */
const LABEL = toUtf8("waypost relay token 1\n");

export interface Token {
  /** 16 hex digits, and no secret. */
  id: string;
  /** Unix milliseconds. */
  expires: number;
}

const tokenIn = (body: Buffer): Token => ({
  id: body.toString("hex", 0, ID_BYTES),
  expires: body.readUIntBE(ID_BYTES, EXPIRY_BYTES) * SECOND,
});

export function createToken(identity: FullIdentity, expires: number, random: Random): Token & { text: string } {
  const body = Buffer.from(random(BODY_BYTES));
  body.writeUIntBE(seconds(expires), ID_BYTES, EXPIRY_BYTES);
  const signature = sign(concat([LABEL, body]), identity.privateSigKey);
  return { ...tokenIn(body), text: Buffer.concat([body, signature]).toString("base64url") };
}

/** Undefined unless this relay signed it. It may have expired. */
export function readToken(text: string, relay: PublicIdentity): Token | undefined {
  const bytes = Buffer.from(text, "base64url");
  const body = bytes.subarray(0, BODY_BYTES);
  return verify(bytes.subarray(BODY_BYTES), concat([LABEL, body]), relay.sigKey) ? tokenIn(body) : undefined;
}
