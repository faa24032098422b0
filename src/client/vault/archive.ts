// A backup is a tar archive inside an age file. Its first entry is the table of contents, which lists the others.

import { createHash } from "node:crypto";
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { extract, pack } from "tar-stream";
import { codeOf, malformed, messageOf, WaypostError } from "../../common/errors.js";
import type { Signal } from "../../common/signal.js";
import { count, decode, encode, id, list, optional, string, struct, type TypeOf } from "../../protocol/json/codec.js";
import { readFully } from "../../storage/files.js";
import { ageHeaderIn, decrypterFor, encrypterFor, HEADER_BYTES } from "./age.js";
import { neededPassphrase, type Passphrase } from "./passphrase.js";

const FORMAT = 1;
const CONTENTS = "contents.json";
const MAX_CONTENTS_BYTES = 128 * 1024 * 1024;
const STEP = 256 * 1024;

const entry = struct({ name: string, size: count, sha256: id });
const versioned = struct({ format: count });
const contents = struct({
  format: count,
  /** ISO 8601. */
  created: string,
  id,
  nick: string,
  /** The key of the database, if that is encrypted. */
  secret: optional(string),
  entries: list(entry),
});
export type Entry = TypeOf<typeof entry>;
export type Contents = Omit<TypeOf<typeof contents>, "format">;
export type Bytes = AsyncIterable<Uint8Array>;

/** An open file from its start, whatever its position. */
export async function* bytesOf(fd: number, signal?: Signal): Bytes {
  for (let position = 0; ; ) {
    signal?.throwIfAborted();
    const piece = await readFully(fd, Buffer.allocUnsafe(STEP), position);
    if (!piece.length) return;
    position += piece.length;
    yield piece;
  }
}

export async function describeEntry(name: string, bytes: Bytes): Promise<Entry> {
  const hash = createHash("sha256");
  let size = 0;
  for await (const chunk of bytes) {
    hash.update(chunk);
    size += chunk.length;
  }
  return { name, size, sha256: hash.digest("hex") };
}

/** Passes `bytes` on, and throws `fault` if they are not the entry's. */
async function* checked({ size, sha256 }: Entry, bytes: Bytes, fault: () => Error): Bytes {
  const hash = createHash("sha256");
  let left = size;
  for await (const chunk of bytes) {
    left -= chunk.length;
    if (left < 0) throw fault();
    hash.update(chunk);
    yield chunk;
  }
  if (left || hash.digest("hex") !== sha256) throw fault();
}

/** The bytes of an archive. `source` gives those of each entry, in turn. */
export async function* packArchive(table: Contents, source: (entry: Entry) => Bytes, passphrase: string): Bytes {
  const tar = pack();
  const header = { mode: 0o600, mtime: new Date(table.created) };
  const feed = async () => {
    tar.entry({ ...header, name: CONTENTS }, Buffer.from(encode(contents, { format: FORMAT, ...table })));
    for (const entry of table.entries) {
      const changed = () => new WaypostError("storage", `${entry.name} changed during the backup; try again`);
      const sink = tar.entry({ ...header, name: entry.name, size: entry.size });
      await pipeline(checked(entry, source(entry), changed), sink);
    }
    tar.finalize();
  };
  const fed = feed().catch((error) => void tar.destroy(error));
  try {
    yield* await encrypterFor(passphrase).encrypt(ReadableStream.from(tar as Bytes));
  } finally {
    tar.destroy();
    await fed;
  }
}

export async function collect(bytes: Bytes): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of bytes) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export interface Archive {
  passphrase: string;
  /**
   * Goes through the whole archive, and throws `damaged` unless it is as it was written. What `take` is given can be
   * trusted only once this resolves. An entry that it does not read is still checked.
   */
  read(take?: (entry: Entry, bytes: Bytes, table: Contents) => Promise<unknown>): Promise<Contents>;
}

export const damagedBackup = (path: string, why: string): WaypostError =>
  new WaypostError("damaged", `the backup ${path} is damaged (${why}); use another copy`);

/** Asks for the passphrase only once `path` looks like a backup. */
export async function withArchive<T>(
  path: string,
  source: Passphrase | undefined,
  work: (archive: Archive) => Promise<T>,
): Promise<T> {
  const fd = openSync(path, "r");
  try {
    if (!fstatSync(fd).isFile()) throw new WaypostError("usage", `${path} is not a file; name a backup`);
    const start = Buffer.alloc(HEADER_BYTES);
    const header = ageHeaderIn(start.subarray(0, readSync(fd, start)));
    if (header === "none") throw malformed(`${path} is not a Waypost backup, or its start is damaged; check the path`);
    if (header === "partial") throw damagedBackup(path, "its header is malformed");
    const passphrase = await neededPassphrase(source, `the backup ${path}`);
    const decrypter = decrypterFor(passphrase, `the backup ${path}`);
    const read: Archive["read"] = async (take) => {
      try {
        return await unpack(await decrypter.decrypt(ReadableStream.from(bytesOf(fd))), path, take);
      } catch (error) {
        if (codeOf(error) === "malformed") throw damagedBackup(path, messageOf(error));
        // The errors of age and tar have no code.
        throw codeOf(error) ? error : damagedBackup(path, "it was cut short or altered");
      }
    };
    return await work({ passphrase, read });
  } finally {
    closeSync(fd);
  }
}

async function unpack(plain: Bytes, path: string, take: Parameters<Archive["read"]>[0]): Promise<Contents> {
  const tar = extract();
  const fed = pipeline(plain, tar);
  // Its failure also ends the loop.
  fed.catch(() => {});
  let table: Contents | undefined;
  let taken = 0;
  for await (const stream of tar) {
    const { name, size = 0, type } = stream.header;
    if (!table) {
      if (name !== CONTENTS || size > MAX_CONTENTS_BYTES) throw malformed("it has no table of contents");
      table = readContents(await collect(stream as Bytes), path);
      continue;
    }
    const entry = table.entries[taken++];
    if (entry?.name !== name || type !== "file") throw malformed("an entry is not in its table of contents");
    const bytes = checked(entry, stream as Bytes, () => malformed(`${name} does not have its hash`));
    await take?.(entry, bytes, table);
    for await (const _ of bytes);
  }
  await fed;
  if (!table || taken < table.entries.length) throw malformed("an entry is missing");
  return table;
}

function readContents(bytes: Uint8Array, path: string): Contents {
  const { format } = decode(versioned, bytes);
  if (format === FORMAT) return decode(contents, bytes);
  if (!format) throw malformed("it has no table of contents");
  throw new WaypostError("newer-format", `${path} was written by a newer Waypost; upgrade Waypost to open it`);
}
