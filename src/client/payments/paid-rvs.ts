import type { Id } from "../../protocol/json/codec.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import type { Subscription } from "../delivery/postage.js";

const SCHEMA = `
  CREATE TABLE paid_rvs (relay TEXT NOT NULL, rv TEXT NOT NULL, lapses INTEGER NOT NULL, confirmed INTEGER NOT NULL,
    PRIMARY KEY (relay, rv)) WITHOUT ROWID;
  CREATE INDEX paid_rvs_by_lapse ON paid_rvs (lapses)`;

const relayOf = ({ identity }: RelaySession) => identity.identity;

/** The RVs that we believe each relay to have marked as paid. A relay corrects us for only one RV a connection. */
export class PaidRvs {
  /** The next payment is for something that we had paid for already. */
  disowned = false;
  /** A relay has called an RV unpaid since it last took a payment. */
  #refuted = false;

  constructor(private readonly core: Core) {
    core.db.migrate("paid_rvs", [SCHEMA]);
    core.onTick.add(() => core.db.run("DELETE FROM paid_rvs WHERE lapses <= ?", core.clock.now()));
  }

  has(session: RelaySession, rv: Id): boolean {
    const sql = "SELECT 1 FROM paid_rvs WHERE relay = ? AND rv = ? AND lapses > ?";
    return this.core.db.get(sql, relayOf(session), rv, this.core.clock.now()) !== undefined;
  }

  /** For RVs whose request is about to leave: if its reply is lost, trying them costs less than paying again. */
  presume(session: RelaySession, subscriptions: Subscription[], lapses: number): void {
    for (const { rv } of subscriptions)
      this.core.db.run("INSERT OR REPLACE INTO paid_rvs VALUES (?, ?, ?, 0)", relayOf(session), rv, lapses);
  }

  confirm(session: RelaySession, subscriptions: Subscription[]): void {
    const { db } = this.core;
    this.#refuted = false;
    db.transaction(() => {
      for (const { rv } of subscriptions)
        db.run("UPDATE paid_rvs SET confirmed = 1 WHERE relay = ? AND rv = ?", relayOf(session), rv);
    });
  }

  /**
   * Forgets an RV that the relay calls unpaid, with those that must share its fate, and tells whether it was only
   * presumed. A confirmed one takes the older ones with it; a second in a row means that the relay has lost them all.
   */
  refute(session: RelaySession, rv: Id): boolean {
    const { db } = this.core;
    const relay = relayOf(session);
    const row = db.get<{ lapses: number; confirmed: number }>(
      "SELECT lapses, confirmed FROM paid_rvs WHERE relay = ? AND rv = ?",
      relay,
      rv,
    );
    if (row?.confirmed) {
      const upTo = this.#refuted ? Number.MAX_SAFE_INTEGER : row.lapses;
      db.run("DELETE FROM paid_rvs WHERE relay = ? AND lapses <= ?", relay, upTo);
    } else db.run("DELETE FROM paid_rvs WHERE relay = ? AND lapses = ? AND NOT confirmed", relay, row?.lapses ?? 0);
    this.#refuted = true;
    this.disowned = true;
    return !row?.confirmed;
  }
}
