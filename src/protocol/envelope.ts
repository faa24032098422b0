// The layout that routed messages and sealed blobs share: zlib(header JSON ‖ "\n" ‖ payload).
import { malformed } from "../common/errors.js";
import { concat, deflate, inflate } from "../crypto/primitives.js";
import { type Codec, decode, encode } from "./json/codec.js";

export const NEWLINE = Uint8Array.of(0x0a);

/** `inflated` is the size that the receiver's cap applies to. */
export function wrap<H>(
  codec: Codec<H>,
  header: H,
  payload: Uint8Array[],
  thrifty?: boolean,
): { bytes: Uint8Array; inflated: number } {
  const plain = concat([encode(codec, header), NEWLINE, ...payload]);
  return { bytes: deflate(plain, thrifty), inflated: plain.length };
}

export function unwrap<H>(codec: Codec<H>, bytes: Uint8Array, limit: number): { header: H; payload: Uint8Array } {
  const plain = inflate(bytes, limit);
  const end = plain.indexOf(0x0a);
  if (end < 0) throw malformed("it has no header line");
  return { header: decode(codec, plain.subarray(0, end)), payload: plain.subarray(end + 1) };
}
