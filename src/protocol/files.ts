// A file's metadata: its ID, its signature, its manifest and its price.
import { malformed } from "../common/errors.js";
import { fromHex, sha256, sign, toHex, toUtf8, verify } from "../crypto/primitives.js";
import type { FullIdentity } from "./identity.js";
import { type Id, isId } from "./json/codec.js";
import type { FileMetadata } from "./messages.js";
import { maxPayloadBytes, type ServerProperties } from "./session/properties.js";

/** The size of our chunks, which every relay carries. */
export const CHUNK_BYTES = 2 ** 20;
/** Atoms: the most that every client can price. */
export const MAX_COST = 10_000_000_000n;

const MILLI = 1000n;
/** No chunk costs less than an atom. Up to this many atoms, and one for each MiB, that counts as rounding. */
const ROUNDING_ATOMS = 100n;

/** The largest file whose manifest fits one message: 20 GiB, or 200 GiB on a relay for large messages. */
export const maxFileBytes = (properties: ServerProperties): number => 20_480 * maxPayloadBytes(properties);

/** The sizes of our chunks of a file. An empty file has one, since the reference ends a download only on a chunk. */
export const chunkSizes = (size: number): number[] =>
  Array.from({ length: Math.ceil(size / CHUNK_BYTES) || 1 }, (_, i) => Math.min(CHUNK_BYTES, size - i * CHUNK_BYTES));

/** The SHA-256 of some content, and of each of its chunks. */
export interface Digest {
  size: number;
  hash: Id;
  hashes: Uint8Array[];
}

const manifestOf = ({ size, hashes }: Omit<Digest, "hash">): FileMetadata["manifest"] =>
  chunkSizes(size).map((size, index) => ({ index, size, hash: hashes[index] as Uint8Array }));

/** Signed metadata: of a shared file if it has `terms`, else of a pushed one. */
export function describeFile(
  me: FullIdentity,
  filename: string,
  digest: Digest,
  terms?: { cost: bigint; description: string },
): FileMetadata {
  return {
    version: terms ? 1n : 0n,
    cost: terms?.cost ?? 0n,
    size: digest.size,
    directory: "",
    filename,
    description: terms?.description ?? "",
    hash: digest.hash,
    manifest: manifestOf(digest),
    signature: toHex(sign(fromHex(digest.hash), me.privateSigKey)),
  };
}

function padded(number: bigint): Uint8Array {
  const bytes = new Uint8Array(32);
  new DataView(bytes.buffer).setBigUint64(0, number, true);
  return bytes;
}

export const fileId = ({ version, size, filename, hash, signature }: FileMetadata): Id =>
  toHex(sha256(padded(version), padded(BigInt(size)), toUtf8(filename + hash + signature)));

/** Throws `malformed` unless the holder of `sigKey` signed the file's hash and the manifest adds up. */
export function checkMetadata({ size, hash, signature, manifest }: FileMetadata, sigKey: Uint8Array): void {
  if (!isId(hash) || !/^[0-9a-f]{128}$/.test(signature) || !verify(fromHex(signature), fromHex(hash), sigKey))
    throw malformed("its signature does not verify");
  const sound = manifest.every((chunk) => chunk.hash.length === 32 && (chunk.size > 0 || manifest.length === 1));
  if (!sound || manifest.reduce((sum, chunk) => sum + chunk.size, 0) !== size)
    throw malformed("its list of chunks does not match its size");
}

/** The most that a chunk may be invoiced for, in milli-atoms. `cost` is the whole file's, in atoms. */
export function chunkPrice(cost: bigint, size: number, chunkSize: number): bigint {
  const share = size ? (cost * BigInt(chunkSize) * MILLI) / BigInt(size) : 0n;
  return share > MILLI ? share : MILLI;
}

/** The atoms that a buyer must agree to: the listed cost, unless tiny chunks would take the total far above it. */
export function filePrice({ cost, size, manifest }: FileMetadata): bigint {
  const total = manifest.reduce((sum, chunk) => sum + chunkPrice(cost, size, chunk.size), MILLI - 1n) / MILLI;
  return total > cost + ROUNDING_ATOMS + BigInt(Math.ceil(size / CHUNK_BYTES)) ? total : cost;
}
