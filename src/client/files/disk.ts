// Reading and writing stretches of a file, which may be encrypted.
import { closeSync, constants, fdatasyncSync, openSync, statfsSync, writeSync } from "node:fs";
import { readFully, syncToDisk, writeFully } from "../../storage/files.js";

/** Transfers leave this much of a disk free, or this share of a small one. */
const RESERVE = { bytes: 256 * 2 ** 20, share: 0.02 };
const AES_BLOCK = 16;

/**
 * With a `key`, the file is in AES-256-CTR, which keeps every offset. A key serves one file whose bytes never change,
 * and the chunks' hashes, which the database holds, show any tampering.
 */
export interface Stored {
  path: string;
  key?: Uint8Array | null;
}

/** Encrypts or decrypts the bytes that lie at `start`. */
function crypt({ key }: Stored, start: number, data: Uint8Array): Uint8Array {
  if (!key) return data;
  const counter = Buffer.alloc(AES_BLOCK);
  counter.writeBigUInt64BE(BigInt(Math.floor(start / AES_BLOCK)), 8);
  const cipher = process.getBuiltinModule("node:crypto").createCipheriv("aes-256-ctr", key, counter);
  cipher.update(Buffer.alloc(start % AES_BLOCK));
  return cipher.update(data);
}

/** Fills `buffer` from `start` on. The result is shorter where the file ends, and may be a view of `buffer`. */
export async function readAt(file: Stored, start: number, buffer: Uint8Array): Promise<Uint8Array> {
  // Without the flag, a pipe put in the file's place would stop the whole process here.
  const fd = openSync(file.path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    return crypt(file, start, await readFully(fd, buffer, start));
  } finally {
    closeSync(fd);
  }
}

const openToWrite = ({ path }: Stored) => openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o600);

/** The file is open by the time this returns, so removing it afterwards leaves nothing behind. */
export async function writeAt(file: Stored, start: number, data: Uint8Array, durable = true): Promise<void> {
  const fd = openToWrite(file);
  try {
    await writeFully(fd, crypt(file, start, data), start);
    if (durable) await syncToDisk(fd);
  } finally {
    closeSync(fd);
  }
}

/** For a message's handler, which cannot wait. */
export function writeAtSync(file: Stored, start: number, data: Uint8Array): void {
  const fd = openToWrite(file);
  try {
    const bytes = crypt(file, start, data);
    for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done, bytes.length - done, start + done);
    fdatasyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Makes all that was written to the file durable. Creates it if there is none. */
export const flush = (file: Stored): Promise<void> => writeAt(file, 0, new Uint8Array());

/** How many bytes a transfer may still write to the disk that holds `folder`. */
export function roomIn(folder: string): number {
  const { bavail, blocks, bsize } = statfsSync(folder);
  // Some network and virtual file systems give no figures.
  if (!blocks) return Number.POSITIVE_INFINITY;
  return Math.max(0, bavail * bsize - Math.min(RESERVE.bytes, RESERVE.share * blocks * bsize));
}
