// A frame is u32le(length) ‖ secretbox(plaintext). Each direction counts its nonce down from a start of its own.
import { protocolError } from "../../common/errors.js";
import { boxInPlace, discard, unbox } from "../../crypto/primitives.js";
import { putU32 } from "../u32.js";
import type { ByteQueue } from "./byte-queue.js";

/** The end that sends a frame or a command. */
export type Side = "client" | "relay";

const LENGTH_BYTES = 4;
const TAG_BYTES = 16;
/** What a frame has before its plaintext. */
export const FRAME_HEAD = LENGTH_BYTES + TAG_BYTES;
/** A shorter plaintext may lie in a pool. */
const SHARED_BYTES = 64 * 1024;

function firstNonce(from: Side): Uint8Array {
  const nonce = new Uint8Array(24).fill(0xff);
  if (from === "client") nonce[0] = 0x7f;
  return nonce;
}

function countDown(nonce: Uint8Array): void {
  for (let i = nonce.length - 1; i >= 0; i--) {
    const byte = nonce[i] as number;
    nonce[i] = byte - 1;
    if (byte) return;
  }
}

/** Puts the length of what follows into the first four bytes. */
export function fillLength(bytes: Uint8Array): Uint8Array {
  putU32(bytes, 0, bytes.length - LENGTH_BYTES);
  return bytes;
}

/** Frees a large plaintext from a `FrameReader`, given any part of it. It shares its buffer with nothing else. */
export function discardFrame(part: Uint8Array): void {
  if (part.length > SHARED_BYTES) discard(new Uint8Array(part.buffer));
}

export class FrameWriter {
  readonly #nonce: Uint8Array;

  constructor(
    private readonly key: Uint8Array,
    from: Side,
  ) {
    this.#nonce = firstNonce(from);
  }

  /** Seals in place a plaintext that follows `FRAME_HEAD` spare bytes. Every frame sealed must be sent, in this order. */
  seal(frame: Uint8Array): Uint8Array {
    boxInPlace(frame.subarray(LENGTH_BYTES), this.#nonce, this.key);
    countDown(this.#nonce);
    return fillLength(frame);
  }
}

/** Takes frames out of `input`, into which the caller pushes chunks as they come. */
export class FrameReader {
  readonly #nonce: Uint8Array;
  #length: number | undefined;

  constructor(
    private readonly input: ByteQueue,
    private readonly key: Uint8Array,
    from: Side,
    /** The largest `length` accepted. It may change between frames. */
    public maxBytes: number,
  ) {
    this.#nonce = firstNonce(from);
  }

  /** The length of the frame whose body is awaited, or 0 between frames. */
  get awaited(): number {
    return this.#length ?? 0;
  }

  /**
   * The next plaintext, or undefined until its frame is whole. Throws `protocol`, which ends the connection. `gathered`:
   * the caller has put this frame into a buffer of its own, which may be written over.
   */
  next(gathered = false): Uint8Array | undefined {
    this.#length ??= this.input.takeU32();
    if (this.#length === undefined) return undefined;
    if (this.#length < TAG_BYTES || this.#length > this.maxBytes) {
      const bounds = `${TAG_BYTES} to ${this.maxBytes}`;
      throw protocolError(`a frame claims ${this.#length} bytes, outside the limits of ${bounds}`);
    }
    const own = gathered || this.input.spans(this.#length);
    const body = this.input.take(this.#length);
    if (!body) return undefined;
    const plaintext = unbox(body, this.#nonce, this.key, own);
    if (!plaintext) throw protocolError("a frame does not decrypt");
    this.#length = undefined;
    countDown(this.#nonce);
    return plaintext;
  }
}
