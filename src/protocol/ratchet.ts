// The double ratchet with encrypted headers. A state is never changed: each operation returns the next one, so a
// failure leaves nothing behind and the caller decides when to commit.
import { malformed } from "../common/errors.js";
import {
  blake256,
  box,
  equalBytes,
  hmacSha256,
  type Random,
  sha256,
  toHex,
  toUtf8,
  unbox,
  x25519,
  x25519Public,
} from "../crypto/primitives.js";
import { bool, hex, type Id, id, list, struct, type TypeOf, u32 } from "./json/codec.js";
import { NONCE_BYTES, seal, unseal } from "./seal.js";
import { putU32, u32At } from "./u32.js";

/** The most messages that may be stepped over in one chain. */
export const MAX_SKIP = 80;
/** The most keys kept for messages that were stepped over; the oldest go first. */
const MAX_SKIPPED_KEYS = 2 * MAX_SKIP;
const HEADER_BYTES = 64;
const SEALED_HEADER_BYTES = NONCE_BYTES + 16 + HEADER_BYTES;
/** What the ratchet adds to a message. */
export const RATCHET_OVERHEAD = SEALED_HEADER_BYTES + 16;

const key = hex(32);
const NO_KEY: Uint8Array = new Uint8Array(32);
const isSet = (value: Uint8Array) => !equalBytes(value, NO_KEY);

export const ratchetState = struct({
  root: key,
  /** Their newest ratchet key awaits our answer: the next message that we send starts a chain. */
  stepDue: bool,
  ourPrivate: key,
  ourPublic: key,
  theirPublic: key,
  sendHeaderKey: key,
  nextSendHeaderKey: key,
  sendChain: key,
  sendCount: u32,
  previousSendCount: u32,
  receiveHeaderKey: key,
  nextReceiveHeaderKey: key,
  receiveChain: key,
  receiveCount: u32,
  skipped: list(struct({ headerKey: key, count: u32, messageKey: key, rv: id })),
});
export type Ratchet = TypeOf<typeof ratchetState>;

const label = (text: string) => {
  const bytes = toUtf8(text);
  return (secret: Uint8Array) => hmacSha256(secret, bytes);
};
const derive = {
  root: label("root key"),
  chain: label("chain key"),
  header: label("header key"),
  nextSendHeader: label("next send header key"),
  nextReceiveHeader: label("next receive header key"),
  message: label("message key"),
  nextChain: label("chain key step"),
};
const ROOT_UPDATE = toUtf8("root key update");

/** The side that sent the half key exchange: it listens first, and steps before it sends. */
export function startHalfSide(secret: Uint8Array, theirPublic: Uint8Array): Ratchet {
  return {
    ...ratchetState.zero(),
    root: derive.root(secret),
    stepDue: true,
    theirPublic,
    receiveHeaderKey: derive.header(secret),
    nextSendHeaderKey: derive.nextSendHeader(secret),
    nextReceiveHeaderKey: derive.nextReceiveHeader(secret),
    receiveChain: derive.chain(secret),
  };
}

export function startFullSide(secret: Uint8Array, ourPrivate: Uint8Array): Ratchet {
  return {
    ...ratchetState.zero(),
    root: derive.root(secret),
    ourPrivate,
    ourPublic: x25519Public(ourPrivate),
    sendHeaderKey: derive.header(secret),
    nextReceiveHeaderKey: derive.nextSendHeader(secret),
    nextSendHeaderKey: derive.nextReceiveHeader(secret),
    sendChain: derive.chain(secret),
  };
}

function step(root: Uint8Array, ourPrivate: Uint8Array, theirPublic: Uint8Array) {
  const shared = x25519(ourPrivate, theirPublic);
  if (!shared) throw malformed("the ratchet key is not a usable point");
  const material = sha256(ROOT_UPDATE, root, shared);
  return { root: derive.root(material), chain: derive.chain(material), nextHeaderKey: derive.nextSendHeader(material) };
}

/** Where message `count` of the chain with this header key is left. */
export function rendezvous(headerKey: Uint8Array, count: number): Id {
  const input = new Uint8Array(36);
  input.set(headerKey);
  putU32(input, 32, count);
  return toHex(blake256(input));
}

/**
 * The header keys of the chains that their next messages lie in. A message that starts a chain takes the next slot of
 * the `current` one, so the `next` one begins at slot 1.
 */
export function receivingChains({ receiveHeaderKey, nextReceiveHeaderKey }: Ratchet): {
  current: Uint8Array;
  next?: Uint8Array;
} {
  return isSet(receiveHeaderKey)
    ? { current: receiveHeaderKey, next: nextReceiveHeaderKey }
    : { current: nextReceiveHeaderKey };
}

/** Where their next message will be. */
export const receivePoint = (ratchet: Ratchet): Id =>
  rendezvous(receivingChains(ratchet).current, ratchet.receiveCount);

/** The blob must be pushed to `rv` sooner or later: a reference peer reads strictly in order. */
export function encrypt(
  ratchet: Ratchet,
  message: Uint8Array,
  random: Random,
): { next: Ratchet; rv: Id; blob: Uint8Array } {
  const next = { ...ratchet };
  const rv = rendezvous(isSet(next.sendHeaderKey) ? next.sendHeaderKey : next.nextSendHeaderKey, next.sendCount);
  if (next.stepDue) {
    next.ourPrivate = random(32);
    next.ourPublic = x25519Public(next.ourPrivate);
    next.sendHeaderKey = next.nextSendHeaderKey;
    ({
      root: next.root,
      chain: next.sendChain,
      nextHeaderKey: next.nextSendHeaderKey,
    } = step(next.root, next.ourPrivate, next.theirPublic));
    next.previousSendCount = next.sendCount;
    next.sendCount = 0;
    next.stepDue = false;
  }
  const nonce = random(NONCE_BYTES);
  const header = new Uint8Array(HEADER_BYTES);
  header.set(next.ourPublic, 8);
  header.set(nonce, 40);
  putU32(header, 0, next.sendCount);
  putU32(header, 4, next.previousSendCount);
  const blob = box(message, nonce, derive.message(next.sendChain), SEALED_HEADER_BYTES);
  blob.set(seal(header, next.sendHeaderKey, random));
  next.sendChain = derive.nextChain(next.sendChain);
  next.sendCount++;
  return { next, rv, blob };
}

/** What a blob's header tells, before its body is opened. */
export interface Placement {
  /** How many messages before it have not come. Negative for a duplicate; 0 also for one that was stepped over. */
  missing: number;
  /** It is in their next chain. */
  steps: boolean;
  skipped?: Ratchet["skipped"][number];
  count: number;
  previousCount: number;
  ratchetKey: Uint8Array;
  nonce: Uint8Array;
}

function openHeader(blob: Uint8Array, headerKey: Uint8Array) {
  const header = isSet(headerKey) ? unseal(blob.subarray(0, SEALED_HEADER_BYTES), headerKey) : undefined;
  if (!header) return undefined;
  return {
    count: u32At(header, 0),
    previousCount: u32At(header, 4),
    ratchetKey: header.subarray(8, 40),
    nonce: header.subarray(40),
  };
}

/** Throws `malformed` if the blob does not belong to this ratchet. */
export function place(ratchet: Ratchet, blob: Uint8Array): Placement {
  if (blob.length < RATCHET_OVERHEAD) throw malformed("it is too short to be a message");
  for (const headerKey of new Map(ratchet.skipped.map((entry) => [toHex(entry.headerKey), entry.headerKey])).values()) {
    const header = openHeader(blob, headerKey);
    const skipped =
      header && ratchet.skipped.find((entry) => entry.count === header.count && equalBytes(entry.headerKey, headerKey));
    if (skipped) return { ...header, missing: 0, steps: false, skipped };
  }
  const current = openHeader(blob, ratchet.receiveHeaderKey);
  if (current) return { ...current, missing: current.count - ratchet.receiveCount, steps: false };
  const stepping = openHeader(blob, ratchet.nextReceiveHeaderKey);
  if (!stepping) throw malformed("it does not decrypt");
  const leftInOldChain = stepping.previousCount - ratchet.receiveCount;
  return { ...stepping, missing: leftInOldChain < 0 ? leftInOldChain : leftInOldChain + stepping.count, steps: true };
}

/** Moves the receiving chain of `next` up to `count`, keeping the keys on the way. */
function skipTo(next: Ratchet, count: number, firstSlot?: Id): void {
  if (count - next.receiveCount > MAX_SKIP) throw malformed(`it skips more than ${MAX_SKIP} messages`);
  for (; next.receiveCount < count; next.receiveCount++) {
    const { receiveHeaderKey: headerKey, receiveCount } = next;
    const rv = receiveCount === 0 && firstSlot ? firstSlot : rendezvous(headerKey, receiveCount);
    next.skipped = [
      ...next.skipped,
      { headerKey, count: receiveCount, messageKey: derive.message(next.receiveChain), rv },
    ].slice(-MAX_SKIPPED_KEYS);
    next.receiveChain = derive.nextChain(next.receiveChain);
  }
}

/** Steps over any missing messages. Throws `malformed` for a duplicate or a blob that does not decrypt. */
export function decrypt(
  ratchet: Ratchet,
  blob: Uint8Array,
  placement = place(ratchet, blob),
): { next: Ratchet; message: Uint8Array } {
  if (placement.missing < 0) throw malformed("it is a duplicate");
  const next = { ...ratchet };
  let messageKey = placement.skipped?.messageKey;
  if (messageKey) {
    next.skipped = next.skipped.filter((entry) => entry !== placement.skipped);
  } else {
    let firstSlot: Id | undefined;
    if (placement.steps) {
      if (next.stepDue) throw malformed("it starts a chain out of turn");
      skipTo(next, placement.previousCount);
      if (placement.count > 0) firstSlot = receivePoint(next);
      next.receiveHeaderKey = next.nextReceiveHeaderKey;
      ({
        root: next.root,
        chain: next.receiveChain,
        nextHeaderKey: next.nextReceiveHeaderKey,
      } = step(next.root, next.ourPrivate, placement.ratchetKey));
      next.receiveCount = 0;
      next.theirPublic = placement.ratchetKey;
      next.ourPrivate = NO_KEY;
      next.stepDue = true;
    }
    skipTo(next, placement.count, firstSlot);
    messageKey = derive.message(next.receiveChain);
    next.receiveChain = derive.nextChain(next.receiveChain);
    next.receiveCount++;
  }
  const message = unbox(blob.subarray(SEALED_HEADER_BYTES), placement.nonce, messageKey);
  if (!message) throw malformed("it does not decrypt");
  return { next, message };
}
