import { closeSync, openSync, readSync } from "node:fs";
import { WaypostError } from "../common/errors.js";

const STEP = 64 * 1024;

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
