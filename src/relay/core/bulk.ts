// Large blobs on their way through the relay, in as few buffers of their own size as can be.
import { encodeCommand, type Payload } from "../../protocol/session/commands.js";
import { LARGE_BLOB } from "../store/interface.js";

/** A multiple of 3, whose base64 is short enough to be an ordinary, short-lived string. */
const PIECE = 48 * 1024;
const PAYLOAD_KEY = '"Payload":"';

/** The same bytes as `encodeCommand` gives, with no large buffer but the result. */
export function encodeDelivery(tag: number, payload: Payload<"pushroutedmessage">, bulk: boolean): Uint8Array {
  const { buffer, byteOffset, length } = payload.Payload;
  if (bulk || length <= LARGE_BLOB) return encodeCommand("pushroutedmessage", tag, payload, bulk);
  const blob = Buffer.from(buffer, byteOffset, length);
  const shell = Buffer.from(encodeCommand("pushroutedmessage", tag, { ...payload, Payload: new Uint8Array() }));
  const split = shell.indexOf(PAYLOAD_KEY) + PAYLOAD_KEY.length;
  const plaintext = Buffer.allocUnsafe(shell.length + 4 * Math.ceil(length / 3));
  let at = shell.copy(plaintext, 0, 0, split);
  for (let from = 0; from < length; from += PIECE)
    at += plaintext.write(blob.toString("base64", from, from + PIECE), at, "latin1");
  shell.copy(plaintext, at, split);
  return plaintext;
}

/** Gathers a large frame in one buffer, so that the chunks that it came in die young. */
export class Gatherer {
  readonly bytes: Uint8Array;
  filled = 0;

  constructor(length: number) {
    this.bytes = Buffer.allocUnsafe(length);
  }

  get full(): boolean {
    return this.filled === this.bytes.length;
  }

  /** Gives back what belongs to the frames after it. */
  add(chunk: Uint8Array): Uint8Array {
    const count = Math.min(chunk.length, this.bytes.length - this.filled);
    this.bytes.set(count === chunk.length ? chunk : chunk.subarray(0, count), this.filled);
    this.filled += count;
    return chunk.subarray(count);
  }
}
