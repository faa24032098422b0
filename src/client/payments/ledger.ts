import { DAY } from "../../common/clock.js";
import type { Payment } from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";

/** What money went on. The last three go to contacts, and the others go to the relay. */
export type SpendingKind =
  | "message"
  | "group"
  | "post"
  | "page"
  | "file"
  | "confirmation"
  | "contact"
  | "subscription"
  | "tip"
  | "download"
  | "invite-funds";

/** One payment buys one or more things of a kind, each for a contact or for nobody. They share its cost equally. */
export interface Purchase {
  kind: SpendingKind;
  peers: (Id | null)[];
}

export interface Spending {
  peer: Id | null;
  kind: SpendingKind | null;
  count: number;
  /** With the fee. */
  total: bigint;
  fee: bigint;
}

const SCHEMA = `
  CREATE TABLE ledger (day INTEGER NOT NULL, peer TEXT NOT NULL, kind TEXT NOT NULL, count INTEGER NOT NULL,
    total INTEGER NOT NULL, fee INTEGER NOT NULL, PRIMARY KEY (day, peer, kind)) WITHOUT ROWID`;

const dayOf = (time: number) => Math.floor(time / DAY);

/** What has left the wallet, summed for each UTC day, contact and kind. */
export class Ledger {
  constructor(private readonly core: Core) {
    core.db.migrate("ledger", [SCHEMA]);
  }

  record({ kind, peers }: Purchase, { amount, fee }: Payment, time: number): void {
    const parts = BigInt(peers.length);
    peers.forEach((peer, index) => {
      const share = (whole: bigint) => whole / parts + (index ? 0n : whole % parts);
      this.core.db.run(
        `INSERT INTO ledger VALUES (?, ?, ?, 1, ?, ?)
         ON CONFLICT DO UPDATE SET count = count + 1, total = total + excluded.total, fee = fee + excluded.fee`,
        dayOf(time),
        peer ?? "",
        kind,
        share(amount) + share(fee),
        share(fee),
      );
    });
  }

  get today(): bigint {
    const sql = "SELECT CAST(sum(total) AS TEXT) FROM ledger WHERE day = ?";
    return BigInt(this.core.db.value<string | null>(sql, dayOf(this.core.clock.now())) ?? 0);
  }

  /** For the last `days` days, today among them, or for all time; by contact and kind, or by one. Largest first. */
  spent(days?: number, by?: "contact" | "kind"): Spending[] {
    const { db, clock } = this.core;
    return db
      .all<Omit<Spending, "total" | "fee"> & Record<"total" | "fee", string>>(
        `SELECT ${by === "kind" ? "NULL" : "nullif(peer, '')"} AS peer, ${by === "contact" ? "NULL" : "kind"} AS kind,
           sum(count) AS count, CAST(sum(total) AS TEXT) AS total, CAST(sum(fee) AS TEXT) AS fee
         FROM ledger WHERE day > ? GROUP BY 1, 2 ORDER BY sum(total) DESC`,
        days === undefined ? -1 : dayOf(clock.now()) - days,
      )
      .map((row) => ({ ...row, total: BigInt(row.total), fee: BigInt(row.fee) }));
  }
}
