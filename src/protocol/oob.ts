// Blobs that travel outside any ratchet, sealed to the recipient's identity.
import { malformed } from "../common/errors.js";
import { concat, type Random } from "../crypto/primitives.js";
import { CIPHERTEXT_BYTES } from "../crypto/sntrup.js";
import { NEWLINE, unwrap, wrap } from "./envelope.js";
import { type FullIdentity, type PublicIdentity, publicIdentity } from "./identity.js";
import { invite, MAX_INVITE_BYTES } from "./invite.js";
import { type Codec, decode, encode, id, optional, string, struct, type TypeOf, time, u32, u64 } from "./json/codec.js";
import { keyExchange } from "./key-exchange.js";
import { openParcel, sealTo } from "./seal.js";

const header = struct({ version: u64, timestamp: time, command: string });

const schemas = {
  oobpublicidentityinvite: invite,
  ohalfkx: struct({
    public: publicIdentity,
    halfkx: keyExchange,
    initialrendezvous: id,
    resetrendezvous: id,
    waypost: optional(u32),
  }),
  ofullkx: struct({ fullkx: keyExchange }),
};
type Payloads = { [C in keyof typeof schemas]: TypeOf<(typeof schemas)[C]> };
const table: { [C in keyof Payloads]: Codec<Payloads[C]> } = schemas;

/** `timestamp` is in Unix seconds. */
export function sealBlob<C extends keyof Payloads>(
  to: PublicIdentity,
  command: C,
  payload: Payloads[C],
  timestamp: number,
  random: Random,
): Uint8Array {
  const { bytes } = wrap(header, { version: 1n, timestamp, command }, [encode(table[command], payload), NEWLINE]);
  const { ciphertext, message } = sealTo(to.key, bytes, random);
  return concat([ciphertext, message]);
}

/** Throws unless the blob is sealed to us and holds `command`. Nothing in it is authenticated: verify any identity. */
export function openBlob<C extends keyof Payloads>(me: FullIdentity, command: C, blob: Uint8Array): Payloads[C] {
  const parcel = { ciphertext: blob.subarray(0, CIPHERTEXT_BYTES), message: blob.subarray(CIPHERTEXT_BYTES) };
  const bytes = blob.length > CIPHERTEXT_BYTES ? openParcel(parcel, me.privateKey) : undefined;
  if (!bytes) throw malformed("it does not decrypt");
  const opened = unwrap(header, bytes, MAX_INVITE_BYTES);
  if (opened.header.command !== command) throw malformed(`it is not the ${command} that was due`);
  return decode(table[command], opened.payload);
}
