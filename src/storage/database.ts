import { closeSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import type Sqlite from "better-sqlite3-multiple-ciphers";
import { codeOf, WaypostError } from "../common/errors.js";
import { Batch } from "./batch.js";
import { syncToDisk } from "./files.js";
import { JournalSync, type Sync } from "./journal-sync.js";

export type Connection = Sqlite.Database;
export type Value = string | number | bigint | Uint8Array | null;

/** Whether the disk failed, not the work: such work is tried again later, and never dropped. */
export const isStorageFault = (error: unknown): boolean =>
  /^(SQLITE_(FULL|IOERR|CORRUPT|NOTADB|NOMEM|READONLY|CANTOPEN|BUSY)|ENOSPC|EDQUOT|EIO|EROFS|EMFILE|storage)/.test(
    codeOf(error),
  );

/** A bare connection to a file that only its user can read. */
export function connect(path: string, options?: Sqlite.Options): Connection {
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch {
    // It exists, or SQLite is about to say why it cannot. Opening it here would drop this process's locks on it.
  }
  const Driver: typeof Sqlite = createRequire(import.meta.url)("better-sqlite3-multiple-ciphers");
  return new Driver(path, options);
}

/** `writes` is the table that the statement changes, if any. */
type Prepared = Sqlite.Statement<Value[]> & { writes?: string };
type Key = string | number;

const WRITE = /^\s*(?:(?:INSERT|REPLACE)(?: OR \w+)? INTO|UPDATE(?: OR \w+)?|DELETE FROM)\s+(\w+)/;

/**
 * SQLite with group commit. A commit only writes the journal; `durable()` then syncs the journal off the event loop,
 * once for every commit made meanwhile. Nothing may be said to the outside about a commit until that resolves.
 */
export class Database {
  /** Called before each write, so it must be cheap. */
  onWrite = () => {};
  #statements = new Map<string, Prepared>();
  /** By the name of a table. */
  #caches = new Map<string, Map<Key, unknown>>();
  /** By statement, then by row. */
  #deferred = new Map<Prepared, Map<Key, () => Value[]>>();
  #afterCommit: (() => void)[] = [];
  #afterRollback: (() => void)[] = [];
  readonly #batch = new Batch(this);
  readonly #journal: JournalSync;
  #depth = 0;

  constructor(
    readonly connection: Connection,
    sync: Sync = syncToDisk,
  ) {
    this.#journal = new JournalSync(connection, sync);
    connection.pragma("journal_mode = WAL");
    connection.pragma("synchronous = NORMAL");
    connection.pragma("foreign_keys = ON");
    connection.exec("CREATE TABLE IF NOT EXISTS formats (part TEXT PRIMARY KEY, version INTEGER NOT NULL)");
  }

  /** Brings one part of the store up to date. `steps[n]` takes it from format n to n + 1; released steps never change. */
  migrate(part: string, steps: readonly string[]): void {
    const version = this.value<number>("SELECT version FROM formats WHERE part = ?", part) ?? 0;
    if (version > steps.length) {
      throw new WaypostError(
        "newer-format",
        `${this.connection.name} was written by a newer Waypost (${part} format ${version}); upgrade Waypost to open it`,
      );
    }
    if (version === steps.length) return;
    this.transaction(() => {
      for (const step of steps.slice(version)) this.connection.exec(step);
      this.run("INSERT OR REPLACE INTO formats VALUES (?, ?)", part, steps.length);
    });
  }

  run(sql: string, ...values: Value[]): Sqlite.RunResult {
    this.#journal.written();
    this.onWrite();
    return this.#prepared(sql).run(...values);
  }

  get<Row>(sql: string, ...values: Value[]): Row | undefined {
    return this.#prepared(sql).get(...values) as Row | undefined;
  }

  all<Row>(sql: string, ...values: Value[]): Row[] {
    return this.#prepared(sql).all(...values) as Row[];
  }

  /** The first column of the first row. */
  value<T>(sql: string, ...values: Value[]): T | undefined {
    const row = this.get<Record<string, T>>(sql, ...values);
    return row && Object.values(row)[0];
  }

  /** Keeps what `load` made of a table's rows until the next write to that table, or a rollback. Never change the result. */
  cached<T>(table: string, key: Key, load: () => T): T {
    const known = this.#caches.get(table)?.get(key) as T | undefined;
    const value = known ?? load();
    // Misses are not kept, since a peer chooses what is looked for.
    if (known === undefined && value !== undefined) this.remember(table, key, value);
    return value;
  }

  /** Sets what `cached` gives. */
  remember(table: string, key: Key, value: unknown): void {
    this.#caches.set(table, (this.#caches.get(table) ?? new Map()).set(key, value));
  }

  /**
   * Like `run`, for a row that every message of a burst overwrites: only the last call for each `row` is carried out,
   * before the commit or any statement that names the table. The caller must `remember` what it changes.
   */
  defer(sql: string, row: Key, values: () => Value[]): void {
    const statement = this.#compiled(sql);
    this.#journal.written();
    this.onWrite();
    this.#deferred.set(statement, (this.#deferred.get(statement) ?? new Map()).set(row, values));
    if (!this.#depth) this.transaction(() => {});
  }

  /** All or nothing. Inside another transaction it is a savepoint. `work` must be synchronous. */
  transaction<T>(work: () => T): T {
    if (this.#batch.flat) return this.#batch.join(work);
    const outermost = this.#depth === 0;
    const tasksBefore = this.#afterCommit.length;
    const undoBefore = this.#afterRollback.length;
    this.#runDeferred();
    this.#compiled(outermost ? "BEGIN IMMEDIATE" : "SAVEPOINT nested").run();
    this.#depth++;
    let result: T;
    try {
      result = work();
      this.#runDeferred();
      this.#compiled(outermost ? "COMMIT" : "RELEASE nested").run();
    } catch (error) {
      this.#afterCommit.length = tasksBefore;
      this.#caches.clear();
      this.#deferred.clear();
      // SQLite rolls back by itself on a full disk.
      if (this.connection.inTransaction)
        this.connection.exec(outermost ? "ROLLBACK" : "ROLLBACK TO nested; RELEASE nested");
      const undo = this.#afterRollback.splice(undoBefore);
      // A commit that reported a fault may be in the journal all the same.
      if (!isStorageFault(error)) for (const task of undo) task();
      throw error;
    } finally {
      this.#depth--;
    }
    if (outermost) this.#committed();
    return result;
  }

  /**
   * Like `transaction`, but shares one commit with every other call made in this turn of the event loop. `work` runs a
   * second time if any of them fails, so what it changes outside the database belongs in `afterCommit`.
   */
  batched<T>(work: () => T): Promise<T> {
    return this.#batch.add(work);
  }

  /** Runs `task` once the open transaction commits, never if it rolls back, and at once if there is none. */
  afterCommit(task: () => void): void {
    if (this.#depth) this.#afterCommit.push(task);
    else task();
  }

  /** Runs `task`, which must not throw, if what the open transaction has done so far is surely undone. */
  afterRollback(task: () => void): void {
    if (this.#depth) this.#afterRollback.push(task);
  }

  /** Resolves when every commit so far is on disk. */
  durable(): Promise<void> {
    return this.#journal.durable();
  }

  close(): Promise<void> {
    return this.#journal.close();
  }

  /** The commit stands whatever a task does, so all of them run. */
  #committed(): void {
    this.#afterRollback.length = 0;
    const errors: unknown[] = [];
    for (const task of this.#afterCommit.splice(0)) {
      try {
        task();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length) throw errors[0];
  }

  /** All of them, or those that `sql` could see. */
  #runDeferred(sql?: string): void {
    for (const [statement, rows] of this.#deferred) {
      if (sql && !sql.includes(statement.writes as string)) continue;
      for (const values of rows.values()) statement.run(...values());
      this.#deferred.delete(statement);
    }
  }

  /** A statement that is about to run. */
  #prepared(sql: string): Prepared {
    const statement = this.#compiled(sql);
    if (this.#deferred.size) this.#runDeferred(sql);
    if (statement.writes) this.#caches.get(statement.writes)?.clear();
    return statement;
  }

  #compiled(sql: string): Prepared {
    let statement = this.#statements.get(sql);
    if (!statement) {
      // SQLite would compile the statement anew each time that a bare LIMIT is bound.
      statement = this.connection.prepare<Value[]>(sql.replaceAll("LIMIT ?", "LIMIT CAST(? AS INTEGER)"));
      statement.writes = WRITE.exec(sql)?.[1];
      this.#statements.set(sql, statement);
    }
    return statement;
  }
}
