import { randomUUID } from "node:crypto";
import { closeSync, open } from "node:fs";
import { opendir, unlink } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { codeOf } from "../../common/errors.js";
import { flushFolder, readFully, syncToDisk, writeFully } from "../../storage/files.js";

const openAsync = promisify(open);

/** Large blobs, a file each, named `TIME-UUID`. The work runs on Node's thread pool, beside the database's. */
export class BlobFiles {
  constructor(private readonly folder: string) {}

  /** Resolves to the file's name once it is on disk. */
  async write(data: Uint8Array, time: number): Promise<string> {
    const name = `${time}-${randomUUID()}`;
    try {
      const fd = await openAsync(join(this.folder, name), "wx", 0o600);
      try {
        await writeFully(fd, data);
        await syncToDisk(fd);
      } finally {
        closeSync(fd);
      }
      await flushFolder(this.folder);
    } catch (error) {
      await this.remove(name);
      throw error;
    }
    return name;
  }

  /** Undefined if the file is gone or cut short. */
  async read(name: string, size: number): Promise<Uint8Array | undefined> {
    const fd = await openAsync(join(this.folder, name), "r").catch((error) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
    if (fd === undefined) return undefined;
    const data = await readFully(fd, Buffer.allocUnsafe(size)).finally(() => closeSync(fd));
    return data.length === size ? data : undefined;
  }

  /** Never fails: `expire` gets what is left. */
  remove(name: string): Promise<void> {
    return unlink(join(this.folder, name)).catch(() => {});
  }

  /** Removes the files that a crash left with no row. */
  async expire(before: number): Promise<void> {
    for await (const { name } of await opendir(this.folder, { bufferSize: 1024 }))
      if (Number.parseInt(name, 10) < before) await this.remove(name);
  }
}
