import { bech32 } from "@scure/base";
import { malformed, messageOf } from "../common/errors.js";
import { decodeText } from "../common/text.js";
import { blake256, fromUtf8, toHex, toUtf8 } from "../crypto/primitives.js";
import { publicIdentity, verifyIdentity } from "./identity.js";
import { decode, encode, type Id, i8, id, optional, string, struct, type TypeOf, u32, ZERO_ID } from "./json/codec.js";

/** An invite holds an identity with its avatar, and is far smaller than this. */
export const MAX_INVITE_BYTES = 4 * 1024 * 1024;

/** The value of the `waypost` key by which two Waypost programs recognise each other. */
export const EXTENSION_VERSION = 1;

export const invite = struct({
  public: publicIdentity,
  initialrendezvous: id,
  resetrendezvous: id,
  funds: optional(struct({ txid: id, index: u32, tree: i8, private_key: string, height_hint: u32, address: string })),
  waypost: optional(u32),
  /** The address of the host's relay. */
  relay: optional(string),
  /** In a file: `checksumOf` the rest, since nothing signs it and a changed digit would make the guest wait for ever. */
  checksum: optional(string),
});
export type Invite = TypeOf<typeof invite>;

function checksumOf({ initialrendezvous, resetrendezvous, relay, public: { nick } }: Invite): string {
  return toHex(blake256(toUtf8(JSON.stringify([initialrendezvous, resetrendezvous, relay ?? "", nick])))).slice(0, 8);
}

/** Throws `malformed` unless the identity verifies and both rendezvous points are there. */
export function verifyInvite({ public: identity, initialrendezvous, resetrendezvous }: Invite): void {
  if (identity.identity === ZERO_ID) throw malformed("it holds no identity");
  verifyIdentity(identity);
  if (initialrendezvous === ZERO_ID || resetrendezvous === ZERO_ID) throw malformed("a rendezvous point is missing");
}

/** The text of an invite file. */
export const formatInvite = (value: Invite): string =>
  `${fromUtf8(encode(invite, { ...value, checksum: checksumOf(value) }))}\n`;

/** Reads and verifies an invite file in any text encoding, ignoring what surrounds its JSON. Throws `malformed`. */
export function parseInvite(file: Uint8Array | string): Invite {
  const text = typeof file === "string" ? file : decodeText(file, "the invite");
  try {
    if (!text.includes("{")) throw malformed(text.trim() ? "it holds no JSON" : "it is empty");
    // The text before it may hold a brace of its own.
    const start = /\{\s*"/.exec(text)?.index ?? text.indexOf("{");
    const value = decode(invite, toUtf8(text.slice(start)));
    verifyInvite(value);
    if (value.checksum !== undefined && value.checksum !== checksumOf(value)) throw malformed("it was altered");
    return value;
  } catch (error) {
    throw malformed(`not a valid invite: ${messageOf(error)}; ask for a new copy`);
  }
}

const KEY_PREFIX = "brpik";

export const isInviteKey = (text: string): boolean => /^\s*brpik1[0-9a-z]*\s*$/i.test(text);

export const formatInviteKey = (key: Uint8Array): string => bech32.encodeFromBytes(KEY_PREFIX, key);

export function parseInviteKey(text: string): Uint8Array {
  const decoded = bech32.decodeUnsafe(text.trim().toLowerCase());
  const key = decoded?.prefix === KEY_PREFIX ? bech32.fromWordsUnsafe(decoded.words) : undefined;
  if (key?.length !== 32)
    throw malformed("the invite key is mistyped or cut short; it has 64 characters and starts with brpik1");
  return key;
}

/** Where the invite that a key opens is left. */
export const inviteKeyPoint = (key: Uint8Array): Id => toHex(blake256(key));
