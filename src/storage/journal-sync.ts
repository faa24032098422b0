import { closeSync, openSync } from "node:fs";
import { dirname } from "node:path";
import type Sqlite from "better-sqlite3-multiple-ciphers";
import { syncFolder } from "./files.js";

/** Makes a file's contents durable. Simulations pass one that waits for no disk. */
export type Sync = (fd: number) => Promise<void>;

/** Syncs a database's journal off the event loop, once for all the commits made since the last time. */
export class JournalSync {
  #journal: number | undefined;
  #unsynced = true;
  #syncing: Promise<void> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(
    private readonly connection: Sqlite.Database,
    private readonly sync: Sync,
  ) {}

  written(): void {
    this.#unsynced = true;
  }

  durable(): Promise<void> {
    if (!this.#unsynced) return this.#syncing;
    const start = () => {
      this.#next = undefined;
      this.#unsynced = false;
      this.#syncing = this.#run();
      return this.#syncing;
    };
    this.#next ??= this.#syncing.then(start, start);
    return this.#next;
  }

  /** Closes the connection too. */
  async close(): Promise<void> {
    // Closing checkpoints and syncs, so an earlier failed sync no longer matters.
    await (this.#next ?? this.#syncing).catch(() => {});
    this.connection.close();
    if (this.#journal !== undefined) closeSync(this.#journal);
    this.#journal = undefined;
  }

  async #run(): Promise<void> {
    const { memory, open, name } = this.connection;
    if (memory || !open) return;
    try {
      if (this.#journal === undefined) {
        // SQLite locks the database and its index, never the journal, so a second descriptor is harmless.
        this.#journal = openSync(`${name}-wal`, "r+");
        syncFolder(dirname(name));
      }
      await this.sync(this.#journal);
    } catch (error) {
      this.#unsynced = true;
      throw error;
    }
  }
}
