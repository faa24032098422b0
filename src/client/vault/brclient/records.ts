// The records in a brclient's `db` folder, as far as we use them.
import { malformed } from "../../../common/errors.js";
import { x25519Public } from "../../../crypto/primitives.js";
import { publicIdentity } from "../../../protocol/identity.js";
import {
  anyJson,
  base64,
  bool,
  type Codec,
  id,
  list,
  map,
  nullable,
  string,
  struct,
  type TypeOf,
  u8,
  u32,
  u64,
} from "../../../protocol/json/codec.js";
import { groupList, messages } from "../../../protocol/messages.js";
import { type Ratchet, rendezvous } from "../../../protocol/ratchet.js";

const key: Codec<Uint8Array> = {
  ...base64,
  read(reader) {
    const bytes = base64.read(reader);
    return bytes.length === 32 ? bytes : reader.fail("a key of 32 bytes");
  },
};

/** RFC 3339, as Unix milliseconds. Go's zero time gives 0. */
export const date: Codec<number> = {
  zero: () => 0,
  read: (reader) => Math.max(0, Date.parse(reader.string()) || 0),
  write: (writer, value) => string.write(writer, new Date(value).toISOString()),
};

export const storedRatchet = struct({
  rootKey: key,
  ratchet: bool,
  sendPrivate: key,
  recvPublic: key,
  sendHeaderKey: key,
  nextSendHeaderKey: key,
  sendChainKey: key,
  sendCount: u32,
  prevSendCount: u32,
  recvHeaderKey: key,
  nextRecvHeaderKey: key,
  recvChainKey: key,
  recvCount: u32,
  savedKeys: list(struct({ headerKey: key, messageKeys: list(struct({ num: u32, key })) })),
  myHalf: key,
  /** Unix milliseconds, and so spelt. */
  lastDencryptTime: anyJson,
});

/** Throws `malformed` if a key is missing. */
export function ratchetOf(stored: TypeOf<typeof storedRatchet>): Ratchet {
  const keys = {
    root: stored.rootKey,
    ourPrivate: stored.sendPrivate,
    theirPublic: stored.recvPublic,
    sendHeaderKey: stored.sendHeaderKey,
    nextSendHeaderKey: stored.nextSendHeaderKey,
    sendChain: stored.sendChainKey,
    receiveHeaderKey: stored.recvHeaderKey,
    nextReceiveHeaderKey: stored.nextRecvHeaderKey,
    receiveChain: stored.recvChainKey,
  };
  if (Object.values(keys).some(({ length }) => !length)) throw malformed("a key is missing");
  return {
    ...keys,
    ourPublic: x25519Public(keys.ourPrivate),
    stepDue: stored.ratchet,
    sendCount: stored.sendCount,
    previousSendCount: stored.prevSendCount,
    receiveCount: stored.recvCount,
    skipped: stored.savedKeys.flatMap(({ headerKey, messageKeys }) =>
      messageKeys.map(({ num, key }) => ({ headerKey, count: num, messageKey: key, rv: rendezvous(headerKey, num) })),
    ),
  };
}

export const contactEntry = struct({
  id: publicIdentity,
  myResetRV: id,
  theirResetRV: id,
  ignored: bool,
  nick_alias: string,
  first_created: date,
  last_completed_kx: date,
});

/** By ID, since when. */
export const blockList = map(date);

/** Encrypted, and not known to be at the relay. */
export const unacknowledged = struct({ uid: id, rv: id, encrypted: base64 });

/** Not encrypted yet. `msg` is a packed message, unless the item is a chunk of a file. */
export const queued = struct({
  dests: list(id),
  msg: base64,
  add_ts: u64,
  file_chunk: nullable(struct({ filename: string })),
});

export const STAGE = { host: 1, guest: 2 };

export const openExchange = struct({
  stage: u8,
  /** The host's, for a guest. */
  public: publicIdentity,
  invitee: nullable(publicIdentity),
  initial_rv: id,
  step3_rv: id,
  my_resetrv: id,
  their_resetrv: id,
  half_ratchet: storedRatchet,
  is_for_reset: bool,
  mediator_id: nullable(id),
  timestamp: date,
});

export const knownServers = list(struct({ inner_pub: publicIdentity }));

/** An older brclient wrote the bare list. */
export const groupFile = struct({ metadata: nullable(groupList), alias: string });

export const groupAliases = map(id);
/** Its keys are the members. */
export const groupBlockList = map(anyJson);
export const groupInvitation = struct({ invite: messages.groupinvite, user: id });

/** Received, and held back for a few seconds to be put in order. */
export const heldGroupMessage = struct({ uid: id, gcm: messages.groupmessage, ts: date });

export const subscriber = struct({ from: id });
export const subscription = struct({ to: id });
