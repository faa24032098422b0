// The SQL of the SQLite store. It runs on the store's own thread, each method inside its batch's transaction.
import { fromHex, toHex } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Database } from "../../storage/database.js";
import type { BlobInfo, PaidMark, PutResult, Records, Redemption, Totals } from "./interface.js";

/** A blob between the threads. Latin-1 text crosses at a fraction of the cost of a byte array. */
export interface Row extends BlobInfo {
  /** A small blob's bytes, as Latin-1 text, or the name of a large one's file. */
  content: string;
  inFile: boolean;
}

const FORMATS = [
  `CREATE TABLE blobs (
     id INTEGER PRIMARY KEY, rv BLOB NOT NULL UNIQUE, time INTEGER NOT NULL, size INTEGER NOT NULL, file TEXT, data BLOB
   );
   CREATE INDEX blobs_by_time ON blobs (time);
   CREATE TABLE paid (rv BLOB PRIMARY KEY, time INTEGER NOT NULL) WITHOUT ROWID;
   CREATE INDEX paid_by_time ON paid (time);
   CREATE TABLE redemptions (hash BLOB PRIMARY KEY, purpose BLOB NOT NULL, time INTEGER NOT NULL) WITHOUT ROWID;
   CREATE INDEX redemptions_by_time ON redemptions (time);
   CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
   CREATE TABLE totals (blobs INTEGER NOT NULL, bytes INTEGER NOT NULL);
   INSERT INTO totals VALUES (0, 0);`,
];

const LISTS: Record<keyof Records, string> = {
  blobs: "SELECT lower(hex(rv)) AS rv, size, time FROM blobs WHERE blobs.rv >= ? ORDER BY blobs.rv LIMIT ?",
  paid: "SELECT lower(hex(rv)) AS rv, time FROM paid WHERE paid.rv >= ? ORDER BY paid.rv LIMIT ?",
  redemptions: `SELECT lower(hex(hash)) AS hash, lower(hex(purpose)) AS purpose, time FROM redemptions
                WHERE redemptions.hash >= ? ORDER BY redemptions.hash LIMIT ?`,
};

/** Rows of each kind that one step of expiry deletes. */
const EXPIRY_STEP = 500;

interface Deleted {
  size: number;
  file: string | null;
}

export class Tables {
  #change: Totals = { blobs: 0, bytes: 0 };
  #unusedFiles: string[] = [];

  constructor(private readonly db: Database) {
    db.migrate("relay", FORMATS);
  }

  /** Runs `work` as one transaction, and names the files that no row needs any more. */
  transaction(work: () => void): string[] {
    const change = { blobs: 0, bytes: 0 };
    this.#change = change;
    this.#unusedFiles = [];
    this.db.transaction(() => {
      work();
      if (change.blobs || change.bytes)
        this.db.run("UPDATE totals SET blobs = blobs + ?, bytes = bytes + ?", change.blobs, change.bytes);
    });
    return this.#unusedFiles;
  }

  put({ rv, time, size, content, inFile }: Row, payment?: Redemption): PutResult {
    const result =
      (payment && this.#spend(payment)) ??
      (this.db.run(
        "INSERT OR IGNORE INTO blobs (rv, time, size, file, data) VALUES (?, ?, ?, ?, ?)",
        fromHex(rv),
        time,
        size,
        inFile ? content : null,
        inFile ? null : Buffer.from(content, "latin1"),
      ).changes
        ? "stored"
        : "occupied");
    if (result === "stored") {
      this.#change.blobs++;
      this.#change.bytes += size;
    } else if (inFile) this.#unusedFiles.push(content);
    return result;
  }

  find(rvs: readonly Id[]): BlobInfo[] {
    return rvs.flatMap((rv) => {
      const row = this.db.get<Omit<BlobInfo, "rv">>("SELECT size, time FROM blobs WHERE rv = ?", fromHex(rv));
      return row ? { rv, ...row } : [];
    });
  }

  get(rvs: readonly Id[]): Row[] {
    return rvs.flatMap((rv) => {
      const row = this.db.get<Deleted & { time: number; data: Buffer | null }>(
        "SELECT size, time, file, data FROM blobs WHERE rv = ?",
        fromHex(rv),
      );
      if (!row) return [];
      const { size, time, file, data } = row;
      return { rv, size, time, content: file ?? data?.toString("latin1") ?? "", inFile: file !== null };
    });
  }

  remove(rv: Id, time: number): void {
    this.#count(this.db.all("DELETE FROM blobs WHERE rv = ? AND time = ? RETURNING size, file", fromHex(rv), time));
  }

  unpaid(rvs: readonly Id[]): Id[] {
    return rvs.filter((rv) => !this.db.get("SELECT 1 FROM paid WHERE rv = ?", fromHex(rv)));
  }

  markPaid(marks: readonly PaidMark[], payment?: Redemption): boolean {
    if (payment && this.#spend(payment) === "spent") return false;
    for (const { rv, time } of marks) this.db.run("INSERT OR IGNORE INTO paid VALUES (?, ?)", fromHex(rv), time);
    return true;
  }

  /** One step. True while more may be left. */
  expire(before: Record<keyof Records, number>): boolean {
    const blobs = this.db.all<Deleted>(
      `DELETE FROM blobs WHERE time < ? RETURNING size, file LIMIT ${EXPIRY_STEP}`,
      before.blobs,
    );
    this.#count(blobs);
    const others = (["paid", "redemptions"] as const).map(
      (kind) => this.db.run(`DELETE FROM ${kind} WHERE time < ? LIMIT ${EXPIRY_STEP}`, before[kind]).changes,
    );
    return [blobs.length, ...others].includes(EXPIRY_STEP);
  }

  totals(): Totals {
    const { blobs, bytes } = this.db.get<Totals>("SELECT blobs, bytes FROM totals") as Totals;
    return { blobs: blobs + this.#change.blobs, bytes: bytes + this.#change.bytes };
  }

  list(kind: keyof Records, from: Id, limit: number): unknown[] {
    return this.db.all(LISTS[kind], fromHex(from), limit);
  }

  state(): Map<string, string> {
    const rows = this.db.all<{ key: string; value: string }>("SELECT key, value FROM state");
    return new Map(rows.map(({ key, value }) => [key, value]));
  }

  setState(key: string, value: string | null): void {
    if (value === null) this.db.run("DELETE FROM state WHERE key = ?", key);
    else this.db.run("INSERT OR REPLACE INTO state VALUES (?, ?)", key, value);
  }

  claimState(key: string, value: string): string {
    this.db.run("INSERT OR IGNORE INTO state VALUES (?, ?)", key, value);
    return this.db.value("SELECT value FROM state WHERE key = ?", key) as string;
  }

  /** Undefined if the payment was unspent until now. */
  #spend({ hash, purpose, time }: Redemption): "repeated" | "spent" | undefined {
    const earlier = this.db.value<Uint8Array>("SELECT purpose FROM redemptions WHERE hash = ?", fromHex(hash));
    if (earlier) return toHex(earlier) === purpose ? "repeated" : "spent";
    this.db.run("INSERT INTO redemptions VALUES (?, ?, ?)", fromHex(hash), fromHex(purpose), time);
    return undefined;
  }

  #count(deleted: Deleted[]): void {
    for (const { size, file } of deleted) {
      this.#change.blobs--;
      this.#change.bytes -= size;
      if (file) this.#unusedFiles.push(file);
    }
  }
}
