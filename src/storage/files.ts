import { closeSync, fdatasync, fsync, fsyncSync, openSync, read, readSync, write } from "node:fs";
import { promisify } from "node:util";
import { WaypostError } from "../common/errors.js";

const STEP = 64 * 1024;

// Each step on the thread pool costs two wake-ups, so the quick ones (opening a folder, closing) are made here.
const readAsync = promisify(read);
const writeAsync = promisify(write);

export const syncToDisk: (fd: number) => Promise<void> = promisify(fdatasync);

/** Makes the creation or renaming of files in `folder` durable. Windows has no such call and needs none. */
export function syncFolder(folder: string): void {
  if (process.platform === "win32") return;
  const fd = openSync(folder, "r");
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Like `syncFolder`, without holding up the event loop. */
export async function flushFolder(folder: string): Promise<void> {
  if (process.platform === "win32") return;
  const fd = openSync(folder, "r");
  await promisify(fsync)(fd).finally(() => closeSync(fd));
}

/** Fills `buffer` from `start` on, and gives the part that is filled: less where the file ends. */
export async function readFully(fd: number, buffer: Uint8Array, start = 0): Promise<Uint8Array> {
  let filled = 0;
  while (filled < buffer.length) {
    const { bytesRead } = await readAsync(fd, buffer, filled, buffer.length - filled, start + filled);
    if (!bytesRead) break;
    filled += bytesRead;
  }
  return buffer.subarray(0, filled);
}

export async function writeFully(fd: number, bytes: Uint8Array, start = 0): Promise<void> {
  for (let done = 0; done < bytes.length; )
    done += (await writeAsync(fd, bytes, done, bytes.length - done, start + done)).bytesWritten;
}

/** Reads a file, pipe or device whole, but refuses it as soon as it passes `limit` bytes. */
export function readLimited(path: string, limit: number, what: string): Uint8Array {
  const fd = openSync(path, "r");
  try {
    const chunks: Uint8Array[] = [];
    for (let size = 0; size <= limit; ) {
      const chunk = Buffer.allocUnsafe(STEP);
      const length = readSync(fd, chunk);
      if (!length) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      size += length;
    }
    throw new WaypostError("too-large", `${path} is larger than ${limit} bytes, the limit for ${what}`);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EISDIR") throw error;
    throw new WaypostError("usage", `${path} is a folder, and ${what} is a file`);
  } finally {
    closeSync(fd);
  }
}
