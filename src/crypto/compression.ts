// How hard to compress what, and the shortcut for short messages: the same on every platform.
import { malformed, WaypostError } from "../common/errors.js";
import type { Primitives } from "./interface.js";

/** zlib's own settings. */
export interface Effort {
  level: 0 | 4;
  strategy: 0 | 2;
}

/** A platform's zlib. */
export interface Zlib {
  allocate(length: number): Uint8Array;
  deflate(data: Uint8Array, effort: Effort): Uint8Array;
  /** Gives up soon after `limit` bytes. */
  inflate(data: Uint8Array, limit: number): Uint8Array | "too-large" | "malformed";
}

const STORED: Effort = { level: 0, strategy: 0 };
const HUFFMAN_ONLY: Effort = { level: 4, strategy: 2 };
const FULL: Effort = { level: 4, strategy: 0 };

/** Up to here, setting zlib up costs more than the few bytes it saves, at both ends. */
const SHORT_BYTES = 768;
/** From here on, a trial on a sample is much cheaper than compressing in vain. */
const BULK_BYTES = 64 * 1024;
/** Stored, this much stays under the 1,415,193 bytes that the smaller message size allows. */
const MAX_STORED_BYTES = 1_414_000;
const SAMPLE_PIECES = 8;
const PIECE_BYTES = 1024;
/** Base64 of random bytes shrinks to 0.76, all of which Huffman codes alone would reach. */
const WORTHWHILE_RATIO = 0.73;

/** A stream of one stored block: 2 bytes of header, 1 of block type, the length, its complement, data, checksum. */
const STORED_HEAD = 7;
const STORED_OVERHEAD = STORED_HEAD + 4;

/** For at most SHORT_BYTES, so that the sums cannot overflow. */
function adler32(data: Uint8Array): number {
  let low = 1;
  let high = 0;
  for (let i = 0; i < data.length; i++) {
    low = (low + (data[i] as number)) | 0;
    high = (high + low) | 0;
  }
  return ((high % 65521) << 16) | (low % 65521);
}

/** The bytes before and after `data` in its stored stream. */
function storedFrame(data: Uint8Array): number[] {
  const { length } = data;
  const sum = adler32(data);
  return [0x78, 0x01, 0x01, length, length >> 8, ~length, ~length >> 8, sum >> 24, sum >> 16, sum >> 8, sum];
}

const framePosition = (i: number, data: Uint8Array) => (i < STORED_HEAD ? i : i + data.length);

/** The content of a stream that is exactly what `deflate` makes of a short message. zlib judges all others. */
function shortContent(stream: Uint8Array): Uint8Array | undefined {
  const length = stream.length - STORED_OVERHEAD;
  if (length < 0 || length > SHORT_BYTES || stream[2] !== 0x01) return undefined;
  const data = stream.subarray(STORED_HEAD, STORED_HEAD + length);
  return storedFrame(data).every((byte, i) => stream[framePosition(i, data)] === (byte & 0xff)) ? data : undefined;
}

function effortFor(data: Uint8Array, zlib: Zlib, thrifty?: boolean): Effort {
  if (data.length < BULK_BYTES) return FULL;
  const sample = zlib.allocate(SAMPLE_PIECES * PIECE_BYTES);
  for (let piece = 0; piece < SAMPLE_PIECES; piece++) {
    // From the middle of each stretch: the JSON around a chunk says nothing about the chunk.
    const start = Math.floor(((piece + 0.5) * data.length) / SAMPLE_PIECES);
    sample.set(data.subarray(start, start + PIECE_BYTES), piece * PIECE_BYTES);
  }
  if (zlib.deflate(sample, FULL).length < WORTHWHILE_RATIO * sample.length) return FULL;
  return !thrifty && data.length <= MAX_STORED_BYTES ? STORED : HUFFMAN_ONLY;
}

export function compression(zlib: Zlib): Pick<Primitives, "deflate" | "inflate"> {
  return {
    deflate(data, thrifty) {
      if (thrifty || data.length > SHORT_BYTES) return zlib.deflate(data, effortFor(data, zlib, thrifty));
      const stream = zlib.allocate(data.length + STORED_OVERHEAD);
      stream.set(data, STORED_HEAD);
      storedFrame(data).forEach((byte, i) => {
        stream[framePosition(i, data)] = byte;
      });
      return stream;
    },
    inflate(stream, limit) {
      const data = shortContent(stream) ?? zlib.inflate(stream, limit);
      if (data === "malformed") throw malformed("it is not a zlib stream");
      if (data === "too-large" || data.length > limit)
        throw new WaypostError("too-large", `it inflates past ${limit} bytes`);
      return data;
    },
  };
}
