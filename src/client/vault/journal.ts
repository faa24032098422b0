import { closeSync, openSync } from "node:fs";
import { type Alarm, HOUR, SECOND } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import type { Value } from "../../storage/database.js";
import type { Core } from "../core.js";

/** The journal is emptied once nothing has been written for `quiet`, and under steady writing every `atLatest`. */
const SCRUB = { quiet: SECOND / 2, atLatest: 10 * SECOND };
const REWRITES = { name: "rewrite-ratchets", count: 1, period: HOUR };

/**
 * Until a checkpoint, the database's journal holds every recent version of a page and its file the version before, and
 * so keys that the ratchets have used. This makes checkpoints soon after activity; SQLite makes one on closing.
 */
export class Journal {
  #alarm: Alarm;
  #oldestWrite: number | undefined;
  #writing = false;
  #lent = false;
  #file: number | undefined;

  constructor(private readonly core: Core) {
    this.#alarm = core.alarm(() => this.#look());
    core.db.onWrite = () => this.#wrote();
    core.onTick.add(() => core.limits.allow(core.id, REWRITES) && this.#rewriteRatchets());
    // A process that was killed leaves its journal behind.
    this.#wrote();
  }

  /** Lends the database's file, complete as of now. It stays as it is, since writes meanwhile go to the journal. */
  async snapshot<T>(read: (fd: number) => Promise<T>): Promise<T> {
    const { db, closing } = this.core;
    const { connection } = db;
    if (this.#lent) throw new WaypostError("limit", "another backup is being written; try again when it is done");
    if (this.#file === undefined) {
      // Closing any descriptor drops this process's locks on the file, so this one lasts as long as the client.
      const file = openSync(connection.name, "r");
      closing.addEventListener("abort", () => closeSync(file));
      this.#file = file;
    }
    this.#scrub();
    const threshold = connection.pragma("wal_autocheckpoint", { simple: true });
    connection.pragma("wal_autocheckpoint = 0");
    this.#lent = true;
    try {
      return await read(this.#file);
    } finally {
      this.#lent = false;
      if (connection.open) connection.pragma(`wal_autocheckpoint = ${threshold}`);
    }
  }

  /** Now and then, moving a row between pages leaves a copy that `secure_delete` misses. Emptying the table wipes it. */
  #rewriteRatchets(): void {
    const { db } = this.core;
    const rows = db.all<Record<string, Value>>("SELECT * FROM ratchets ORDER BY id").map(Object.values);
    db.run("DELETE FROM ratchets");
    for (const row of rows) db.run(`INSERT INTO ratchets VALUES (${row.map(() => "?")})`, ...row);
  }

  #wrote(): void {
    if (this.#writing) return;
    this.#writing = true;
    this.#oldestWrite ??= this.core.clock.now();
    this.#alarm.within(SCRUB.quiet);
  }

  #look(): void {
    const young = Math.abs(this.core.clock.now() - (this.#oldestWrite ?? 0)) < SCRUB.atLatest;
    const busy = this.#writing && young;
    this.#writing = false;
    if (busy || this.#lent) this.#alarm.within(SCRUB.quiet);
    else this.#scrub();
  }

  #scrub(): void {
    this.core.db.connection.pragma("wal_checkpoint(TRUNCATE)");
    this.#oldestWrite = undefined;
  }
}
