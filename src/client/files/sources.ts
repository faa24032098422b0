// The user's own files, on their way out.
import { type Dirent, type Stats, statSync } from "node:fs";
import { lstat, readdir } from "node:fs/promises";
import { basename, join } from "node:path";
import { codeOf, WaypostError } from "../../common/errors.js";
import { formatSize } from "../../common/sizes.js";
import { sha256 } from "../../crypto/primitives.js";
import { CHUNK_BYTES, chunkSizes, type Digest } from "../../protocol/files.js";
import type { Core } from "../core.js";
import type { Wait } from "../waits.js";
import { readAt, type Stored } from "./disk.js";

/** In one `file send`. A receiver takes twice as many unfinished ones from one contact. */
export const MAX_FILES = 10_000;
export const MAX_DEPTH = 64;

export interface Source extends Stored {
  name: string;
  size: number;
  /** The folders around it, if it is sent as part of one. */
  folders: string[];
  /** An empty folder, which is the last of `folders`. */
  bare?: true;
}

/** Bytes of a name that are not UTF-8 reach us as U+FFFD, and no file answers to that name. */
function explained(error: unknown, path: string): unknown {
  if (codeOf(error) !== "ENOENT" || !path.includes("\ufffd")) return error;
  return new WaypostError("not-found", `${path} has a name that is not UTF-8; rename it, or pack it into an archive`);
}

export function statOf(path: string): Stats {
  try {
    return statSync(path);
  } catch (error) {
    throw explained(error, path);
  }
}

export function fileSource(file: Stored, name = basename(file.path)): Source {
  const stats = statOf(file.path);
  if (stats.isFile()) return { ...file, name, size: stats.size, folders: [] };
  const next = stats.isDirectory()
    ? "a folder; name a file in it"
    : "not a regular file; save it to one, or pipe it to -";
  throw new WaypostError("usage", `${file.path} is ${next}`);
}

export const tooManyFiles = () =>
  new WaypostError("limit", `that is more than ${MAX_FILES} files; send fewer, or pack them into an archive`);

/** All that lies in a folder. Links and special files go to `skip`, since a link may lead to what was not meant. */
export async function folderSources(top: string, name: string, skip: (path: string) => void): Promise<Source[]> {
  const sources: Source[] = [];
  const byName = (a: Dirent, b: Dirent) => (a.name < b.name ? -1 : 1);
  async function walk(folder: string, folders: string[]): Promise<void> {
    if (folders.length > MAX_DEPTH)
      throw new WaypostError("limit", `${top} nests more than ${MAX_DEPTH} folders deep; pack it into an archive`);
    const before = sources.length;
    for (const { name } of (await readdir(folder, { withFileTypes: true })).sort(byName)) {
      const path = join(folder, name);
      const stats = await lstat(path).catch((error) => Promise.reject(explained(error, path)));
      if (stats.isDirectory()) await walk(path, [...folders, name]);
      else if (stats.isFile()) sources.push({ path, name, size: stats.size, folders });
      else skip(path);
      if (sources.length > MAX_FILES) throw tooManyFiles();
    }
    if (sources.length === before) sources.push({ path: folder, name: "", size: 0, folders, bare: true });
  }
  await walk(top, [name]);
  return sources;
}

export function checkSize({ name, size }: Source, limit: number): void {
  if (size <= limit) return;
  throw new WaypostError(
    "too-large",
    `${name} has ${formatSize(size)}, and this relay carries files of up to ${formatSize(limit)}; split it`,
  );
}

/** Reads a source through. A cancelled call stops it, but not one that has timed out: its work is still queued. */
export async function digestOf({ closing }: Core, source: Source, { signal }: Wait): Promise<Digest> {
  const { createHash, subtle } = process.getBuiltinModule("node:crypto");
  const whole = createHash("sha256");
  if (source.bare) return { size: 0, hash: whole.digest("hex"), hashes: [sha256(new Uint8Array())] };
  const changed = () =>
    new WaypostError("refused", `${source.path} changed while it was being read; try again when it is complete`);
  const written = statSync(source.path).mtimeMs;
  const hashes: Uint8Array[] = [];
  const buffer = Buffer.allocUnsafe(Math.min(source.size, CHUNK_BYTES));
  for (const [index, size] of chunkSizes(source.size).entries()) {
    closing.throwIfAborted();
    if (codeOf(signal.reason) !== "timeout") signal.throwIfAborted();
    const chunk = await readAt(source, index * CHUNK_BYTES, buffer.subarray(0, size));
    if (chunk.length < size) throw changed();
    // The chunk's own hash is made on another thread meanwhile.
    const own = subtle.digest("SHA-256", chunk as Uint8Array<ArrayBuffer>);
    whole.update(chunk);
    hashes.push(new Uint8Array(await own));
  }
  const more = await readAt(source, source.size, Buffer.alloc(1));
  if (more.length || statSync(source.path).mtimeMs !== written) throw changed();
  return { size: source.size, hash: whole.digest("hex"), hashes };
}
