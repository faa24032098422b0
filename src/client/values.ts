import { fromUtf8, toUtf8 } from "../crypto/primitives.js";
import type { Database } from "../storage/database.js";

/** The profile's single values, by key: what needs no table of its own. */
export class Values {
  constructor(private readonly db: Database) {
    db.migrate("profile", ["CREATE TABLE profile (key TEXT PRIMARY KEY, value BLOB NOT NULL)"]);
  }

  getBytes(key: string): Uint8Array | undefined {
    return this.db.value("SELECT value FROM profile WHERE key = ?", key);
  }

  setBytes(key: string, value: Uint8Array): void {
    this.db.run("INSERT OR REPLACE INTO profile VALUES (?, ?)", key, value);
  }

  get<T>(key: string): T | undefined {
    const bytes = this.getBytes(key);
    return bytes && JSON.parse(fromUtf8(bytes));
  }

  /** Stores JSON; undefined deletes. */
  set(key: string, value: unknown): void {
    if (value === undefined) this.db.run("DELETE FROM profile WHERE key = ?", key);
    else this.setBytes(key, toUtf8(JSON.stringify(value)));
  }
}
