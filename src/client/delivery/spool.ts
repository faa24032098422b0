import {
  closeSync,
  existsSync,
  fdatasyncSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { toHex } from "../../crypto/primitives.js";
import { syncFolder } from "../../storage/files.js";
import { privateFolder } from "../../storage/folders.js";
import type { Core } from "../core.js";

/** Blobs larger than this stay out of the database. */
const MAX_INLINE_BYTES = 64 * 1024;

/** What a row holds for a blob: a small one itself, or the name of a large one's file. */
export type Spooled = Uint8Array | string;

/** Keeps large blobs, which are always ciphertext, in files beside the database. */
export class Spool {
  #folder: string;

  constructor(private readonly core: Core) {
    this.#folder = join(core.folder, "spool");
  }

  /** The file is on disk before any row can name it. */
  put(blob: Uint8Array): Spooled {
    if (blob.length <= MAX_INLINE_BYTES) return blob;
    const name = toHex(this.core.random(16));
    const path = join(privateFolder(this.#folder), name);
    const fd = openSync(path, "wx", 0o600);
    try {
      writeFileSync(fd, blob);
      fdatasyncSync(fd);
    } catch (error) {
      rmSync(path);
      throw error;
    } finally {
      closeSync(fd);
    }
    syncFolder(this.#folder);
    this.core.db.afterRollback(() => this.core.background(async () => rmSync(path, { force: true })));
    return name;
  }

  /** Undefined if the file is gone, as in a restored profile. */
  get(spooled: Spooled): Uint8Array | undefined {
    if (typeof spooled !== "string") return spooled;
    const path = join(this.#folder, spooled);
    return existsSync(path) ? readFileSync(path) : undefined;
  }

  /** The file goes once the removal of its row is on disk. */
  release(spooled: Spooled | null): void {
    if (typeof spooled !== "string") return;
    const { db } = this.core;
    db.afterCommit(() =>
      this.core.background(() => db.durable().then(() => rmSync(join(this.#folder, spooled), { force: true }))),
    );
  }

  /** Removes the files that a crash left with no row. */
  sweep(): void {
    const names = existsSync(this.#folder) ? readdirSync(this.#folder) : [];
    if (!names.length) return;
    const rows = this.core.db.all<{ blob: string }>(
      "SELECT blob FROM outbox WHERE typeof(blob) = 'text' UNION SELECT blob FROM held WHERE typeof(blob) = 'text'",
    );
    const used = new Set(rows.map(({ blob }) => blob));
    for (const name of names) if (!used.has(name)) rmSync(join(this.#folder, name), { force: true });
  }
}
