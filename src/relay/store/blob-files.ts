import { randomUUID } from "node:crypto";
import { open, opendir, unlink } from "node:fs/promises";
import { join } from "node:path";
import { codeOf } from "../../common/errors.js";
import { flushFolder } from "../../storage/folders.js";

/** Large blobs, a file each, named `TIME-UUID`. The work runs on Node's thread pool, beside the database's. */
export class BlobFiles {
  constructor(private readonly folder: string) {}

  /** Resolves to the file's name once it is on disk. */
  async write(data: Uint8Array, time: number): Promise<string> {
    const name = `${time}-${randomUUID()}`;
    try {
      const file = await open(join(this.folder, name), "wx", 0o600);
      try {
        for (let at = 0; at < data.length; ) at += (await file.write(data, at)).bytesWritten;
        await file.datasync();
      } finally {
        await file.close();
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
    const file = await open(join(this.folder, name)).catch((error) => {
      if (codeOf(error) !== "ENOENT") throw error;
    });
    if (!file) return undefined;
    try {
      const data = Buffer.allocUnsafe(size);
      for (let at = 0; at < size; ) {
        const { bytesRead } = await file.read(data, at, size - at);
        if (!bytesRead) return undefined;
        at += bytesRead;
      }
      return data;
    } finally {
      await file.close();
    }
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
