import { protocolError } from "../../common/errors.js";
import { concat } from "../../crypto/primitives.js";
import { u32At } from "../u32.js";

/** Chunks are joined up to this size, so that a peer who sends byte by byte does not cost an object a byte. */
const SMALL_CHUNK = 2048;
const NEWLINE = 0x0a;

/** Bytes received and not yet parsed. It holds only what has arrived, and copies only what spans chunks. */
export class ByteQueue {
  #chunks: Uint8Array[] = [];
  /** How much of the first chunk is taken. */
  #offset = 0;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  push(chunk: Uint8Array): void {
    if (!chunk.length) return;
    this.#length += chunk.length;
    const last = this.#chunks.at(-1);
    if (!last || last.length + chunk.length > SMALL_CHUNK) {
      this.#chunks.push(chunk);
      return;
    }
    const joined = new Uint8Array(last.length + chunk.length);
    joined.set(last);
    joined.set(chunk, last.length);
    this.#chunks[this.#chunks.length - 1] = joined;
  }

  /** Whether `take` would give a copy. */
  spans(count: number): boolean {
    return count > (this.#chunks[0]?.length ?? 0) - this.#offset;
  }

  /** The next `count` bytes, or undefined until they are all there. */
  take(count: number): Uint8Array | undefined {
    if (count > this.#length) return undefined;
    this.#length -= count;
    const parts: Uint8Array[] = [];
    let spent = 0;
    for (let left = count; left > 0; ) {
      const chunk = this.#chunks[spent] as Uint8Array;
      const part = chunk.subarray(this.#offset, this.#offset + left);
      parts.push(part);
      left -= part.length;
      this.#offset += part.length;
      if (this.#offset < chunk.length) break;
      this.#offset = 0;
      spent++;
    }
    if (spent) this.#chunks.splice(0, spent);
    return parts.length === 1 ? parts[0] : concat(parts);
  }

  /** A little-endian 32-bit number, or undefined until it is there. */
  takeU32(): number | undefined {
    const bytes = this.take(4);
    return bytes && u32At(bytes, 0);
  }

  /** The next line with its newline, or undefined until it is there. Throws `protocol` once it passes `limit`. */
  takeLine(limit: number): Uint8Array | undefined {
    let before = -this.#offset;
    for (const chunk of this.#chunks) {
      const at = chunk.indexOf(NEWLINE, Math.max(0, -before));
      if (at >= 0 && before + at < limit) return this.take(before + at + 1);
      before += chunk.length;
      if (before >= limit) throw protocolError(`a line is longer than ${limit} bytes`);
    }
    return undefined;
  }
}
