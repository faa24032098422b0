// Signing, packing and reading routed messages.
import { malformed, WaypostError } from "../common/errors.js";
import { sign, verify } from "../crypto/primitives.js";
import { unwrap, wrap } from "./envelope.js";
import type { FullIdentity } from "./identity.js";
import { decode, encode, hex, list, optional, string, struct, type TypeOf, time, u32, u64 } from "./json/codec.js";
import { type Command, isCommand, messages, type Payload } from "./messages.js";

/** The most confirmations that one message carries. */
export const MAX_CONFIRMATIONS = 1000;

/** Waypost's key in a message header, which the reference skips. Its values are message IDs. */
const tracking = struct({
  id: string,
  /** The sender's previous message that is not confirmed yet: a receiver that lacks it has found a gap. */
  after: optional(string),
  /** The receiver's messages that this one confirms. */
  got: optional(list(string, MAX_CONFIRMATIONS)),
  /** The receiver's newest message that the sender has seen: it shows a receiver that was rolled back. */
  last: optional(string),
});
export type Tracking = TypeOf<typeof tracking>;

const header = struct({
  version: u64,
  timestamp: time,
  command: string,
  tag: u32,
  signature: hex(64),
  waypost: optional(tracking),
});

/** A payload with its signature, which is the same for every recipient. */
export interface Signed {
  command: string;
  payload: Uint8Array;
  signature: Uint8Array;
}

export function signMessage<C extends Command>(me: FullIdentity, command: C, value: Payload<C>): Signed {
  const payload = encode(messages[command], value);
  return { command, payload, signature: sign(payload, me.privateSigKey) };
}

/** The largest packed message whose push fits a frame of `maxFrameBytes`. */
export const maxPackedBytes = (maxFrameBytes: number): number => Math.floor((maxFrameBytes - 512) / 4) * 3;

/** `timestamp` is in Unix seconds. Throws `too-large` if the relay or the receiver would refuse the result. */
export function packMessage(
  { command, payload, signature }: Signed,
  timestamp: number,
  maxFrameBytes: number,
  waypost?: Tracking,
  thrifty?: boolean,
): Uint8Array {
  const tooLarge = (size: number, limit: number) =>
    new WaypostError("too-large", `the message takes ${size} bytes and the relay carries ${limit}; send it as a file`);
  if (payload.length >= maxFrameBytes) throw tooLarge(payload.length, maxFrameBytes);
  const { bytes, inflated } = wrap(
    header,
    { version: 1n, timestamp, command, tag: 0, signature, waypost },
    [payload],
    thrifty,
  );
  if (inflated >= maxFrameBytes) throw tooLarge(inflated, maxFrameBytes);
  if (bytes.length > maxPackedBytes(maxFrameBytes)) throw tooLarge(bytes.length, maxPackedBytes(maxFrameBytes));
  return bytes;
}

export interface Unpacked extends Signed {
  version: bigint;
  waypost?: Tracking;
}

/** Inflates under the cap and reads the header. Nothing is verified yet. */
export function unpackMessage(bytes: Uint8Array, maxFrameBytes: number): Unpacked {
  const opened = unwrap(header, bytes, maxFrameBytes);
  return { ...opened.header, payload: opened.payload };
}

export type Message = { [C in Command]: { command: C; payload: Payload<C> } }[Command];

export function verifyMessage({ payload, signature }: Signed, sigKey: Uint8Array): void {
  if (!verify(signature, payload, sigKey)) throw malformed("its signature does not verify");
}

/** Undefined for a command that we do not know. */
export function decodeMessage({ command, payload }: Signed): Message | undefined {
  return isCommand(command)
    ? ({ command, payload: decode<unknown>(messages[command], payload) } as Message)
    : undefined;
}
