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
