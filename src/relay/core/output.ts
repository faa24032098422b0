import { concat } from "../../crypto/primitives.js";
import type { ByteStream } from "../../protocol/session/stream.js";
import type { Claim } from "./buffers.js";
import type { Context } from "./context.js";

/** One write is at most this long: TLS keeps a copy of it, and only its end tells a slow reader from a stalled one. */
const SLICE = 256 * 1024;

/**
 * The same for the opening. TLS keeps 16 KiB more for good after a write of 1 KiB, which an idle session has no other
 * use for. Go's JSON decoder reads a last slice of this size whole, and so takes the identity's newline with it.
 */
const OPENING_SLICE = 512;

/** A connection's bytes on their way out, one write at a time. At most one frame is large. */
export class Output {
  #queue: Uint8Array[] = [];
  /** Counts of bytes since the connection began. */
  #pushed = 0;
  #flushed = 0;
  #writing = 0;
  #openingEndsAt = 0;
  #large: { claim: Claim; frame: Uint8Array; startsAt: number; endsAt: number } | undefined;

  constructor(
    private readonly context: Context,
    private readonly stream: ByteStream,
    /** A write has left the process. */
    private readonly moved: () => void,
  ) {}

  /** Bytes of small frames that are not out yet. */
  get backlog(): number {
    const large = this.#large ? this.#large.endsAt - Math.max(this.#large.startsAt, this.#flushed) : 0;
    return this.#pushed - this.#flushed - large;
  }

  get held(): number {
    return this.backlog + this.#writing;
  }

  get hasLarge(): boolean {
    return this.#large !== undefined;
  }

  push(frame: Uint8Array, claim?: Claim): void {
    if (claim) {
      claim.movedAt = this.context.clock.now();
      this.#large = { claim, frame, startsAt: this.#pushed, endsAt: this.#pushed + frame.length };
    }
    this.#pushed += frame.length;
    for (let at = 0; at < frame.length; at += SLICE)
      this.#queue.push(frame.length > SLICE ? frame.subarray(at, at + SLICE) : frame);
  }

  pushOpening(bytes: Uint8Array): void {
    for (let end = bytes.length % OPENING_SLICE || OPENING_SLICE; end <= bytes.length; end += OPENING_SLICE)
      this.push(bytes.subarray(Math.max(0, end - OPENING_SLICE), end));
    this.#openingEndsAt = this.#pushed;
  }

  flush(): void {
    if (this.#writing || !this.#queue.length) return;
    const limit = this.#flushed < this.#openingEndsAt ? OPENING_SLICE : SLICE;
    let count = 0;
    for (const { length } of this.#queue) {
      if (this.#writing + length > limit) break;
      this.#writing += length;
      count++;
    }
    const parts = this.#queue.splice(0, count);
    this.stream.write(count === 1 ? (parts[0] as Uint8Array) : concat(parts), this.#onFlushed);
  }

  /** Hands over everything, and ends the stream after it. */
  finish(): void {
    for (const part of this.#queue.splice(0)) this.stream.write(part);
    this.stream.end();
  }

  drop(): void {
    this.#queue = [];
    this.#releaseLarge();
  }

  #onFlushed = (): void => {
    this.#flushed += this.#writing;
    this.#writing = 0;
    if (this.#large) this.#large.claim.movedAt = this.context.clock.now();
    if (this.#large && this.#flushed >= this.#large.endsAt) {
      this.context.free(this.#large.frame);
      this.#releaseLarge();
    }
    this.moved();
  };

  #releaseLarge(): void {
    if (this.#large) this.context.buffers.release(this.#large.claim);
    this.#large = undefined;
  }
}
