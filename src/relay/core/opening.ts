import { protocolError } from "../../common/errors.js";
import { concat, fromUtf8, toUtf8 } from "../../crypto/primitives.js";
import { CIPHERTEXT_BYTES, decapsulate } from "../../crypto/sntrup.js";
import { type FullIdentity, publicIdentity } from "../../protocol/identity.js";
import { encode } from "../../protocol/json/codec.js";
import type { ByteQueue } from "../../protocol/session/byte-queue.js";
import { IDENTIFY_LINE, SESSION_LINE } from "../../protocol/session/commands.js";

const MAX_LINE = 32;

/**
 * The relay's steps from a bare stream to the session key, which it returns. It yields whenever it needs more input,
 * and throws `protocol`.
 */
export function* opening(
  input: ByteQueue,
  identity: FullIdentity,
  send: (bytes: Uint8Array) => void,
): Generator<void, Uint8Array> {
  const nextLine = () => awaited(() => input.takeLine(MAX_LINE));
  let line = fromUtf8(yield* nextLine());
  if (line === IDENTIFY_LINE) {
    send(concat([encode(publicIdentity, identity.publicIdentity), toUtf8("\n")]));
    line = fromUtf8(yield* nextLine());
  }
  if (line !== SESSION_LINE) throw protocolError("the opening is neither identify nor session");
  if ((yield* awaited(() => input.takeU32())) !== CIPHERTEXT_BYTES)
    throw protocolError("the key exchange has the wrong length");
  const shared = decapsulate(yield* awaited(() => input.take(CIPHERTEXT_BYTES)), identity.privateKey);
  if (!shared) throw protocolError("the key exchange is not for this relay");
  // A copy, or these 32 bytes would keep a whole pooled buffer alive for as long as the session.
  return Uint8Array.from(shared);
}

function* awaited<T>(take: () => T | undefined): Generator<void, T> {
  for (let value = take(); ; value = take()) {
    if (value !== undefined) return value;
    yield;
  }
}
