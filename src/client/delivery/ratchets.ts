import { DAY } from "../../common/clock.js";
import { decode, encode, type Id } from "../../protocol/json/codec.js";
import { type Ratchet, ratchetState } from "../../protocol/ratchet.js";
import type { Core } from "../core.js";

/**
 * We send on a contact's one `active` ratchet. A `retired` one is still read, so that a reset loses nothing on its way.
 * A `trial` one came from an exchange that anyone could have made in the contact's name, and replaces the active one
 * only when a message arrives on it.
 */
export type Role = "active" | "retired" | "trial";

export interface StoredRatchet {
  id: number;
  peer: Id;
  role: Role;
  /** When it got its role. */
  since: number;
  /** When a message last came on it; 0 if none has. */
  heard: number;
  state: Ratchet;
}

type Row = Omit<StoredRatchet, "state"> & { state: Uint8Array };

/** The most ratchets kept for a contact beside the active one. */
const MAX_SPARE = 3;
/** How long a sender tries, and so how long the key of a message that was stepped over is of use. */
export const GIVE_UP = 30 * DAY;

const SCHEMA = `
  CREATE TABLE ratchets (id INTEGER PRIMARY KEY AUTOINCREMENT, peer TEXT NOT NULL, role TEXT NOT NULL,
    since INTEGER NOT NULL, heard INTEGER NOT NULL DEFAULT 0, skipped_at INTEGER, state BLOB NOT NULL);
  CREATE INDEX ratchets_by_peer ON ratchets (peer)`;

const parsed = (row: Row): StoredRatchet => ({ ...row, state: decode(ratchetState, row.state) });

/** Every ratchet that we hold. */
export class Ratchets {
  constructor(private readonly core: Core) {
    core.db.migrate("ratchets", [SCHEMA]);
    core.onTick.add(() => this.#expire());
  }

  get(id: number): StoredRatchet | undefined {
    return this.#find(id, "SELECT * FROM ratchets WHERE id = ?");
  }

  /** Undefined while the key exchange is under way. */
  active(peer: Id): StoredRatchet | undefined {
    return this.#find(peer, "SELECT * FROM ratchets WHERE peer = ? AND role = 'active'");
  }

  all(): StoredRatchet[] {
    return this.core.db.all<Row>("SELECT * FROM ratchets").map(parsed);
  }

  /** Adds a ratchet that is read but not sent on. */
  add(peer: Id, state: Ratchet, role: "retired" | "trial"): StoredRatchet {
    const { db, clock, lookahead } = this.core;
    const surplus =
      "SELECT id FROM ratchets WHERE peer = ? AND role = ? ORDER BY since DESC, id DESC LIMIT -1 OFFSET ?";
    for (const { id } of db.all<Row>(surplus, peer, role, MAX_SPARE - 1)) this.#remove(id);
    const added = db.run(
      "INSERT INTO ratchets (peer, role, since, state) VALUES (?, ?, ?, ?)",
      peer,
      role,
      clock.now(),
      encode(ratchetState, state),
    );
    const ratchet = this.get(Number(added.lastInsertRowid)) as StoredRatchet;
    lookahead.follow(ratchet);
    return ratchet;
  }

  /** Sends on this one from now on, beginning with whatever is not confirmed. */
  activate({ id, peer }: StoredRatchet): void {
    this.retire(peer);
    this.core.db.run("UPDATE ratchets SET role = 'active', since = ? WHERE id = ?", this.core.clock.now(), id);
    this.core.receipts.moveToNewRatchet(peer);
  }

  /** Never encrypts with the active ratchet again. */
  retire(peer: Id): void {
    const { db, clock, outbox } = this.core;
    const active = this.active(peer);
    if (!active) return;
    db.run("UPDATE ratchets SET role = 'retired', since = ? WHERE id = ?", clock.now(), active.id);
    outbox.forget(answerTag(active.id));
  }

  saveSent(ratchet: StoredRatchet, state: Ratchet): void {
    const { id } = ratchet;
    this.core.db.defer("UPDATE ratchets SET state = ? WHERE id = ?", id, () => [encode(ratchetState, state), id]);
    this.#remember({ ...ratchet, state });
  }

  saveReceived(ratchet: StoredRatchet, state: Ratchet, skipped: boolean): void {
    const { db, clock, lookahead, outbox } = this.core;
    const now = clock.now();
    db.run(
      "UPDATE ratchets SET state = ?, heard = ?, skipped_at = coalesce(?, skipped_at) WHERE id = ?",
      encode(ratchetState, state),
      now,
      skipped ? now : null,
      ratchet.id,
    );
    this.#remember({ ...ratchet, state, heard: now });
    if (!ratchet.heard) outbox.forget(answerTag(ratchet.id));
    lookahead.follow({ ...ratchet, state }, true);
  }

  removeAll(peer: Id): void {
    for (const { id } of this.core.db.all<Row>("SELECT id FROM ratchets WHERE peer = ?", peer)) this.#remove(id);
  }

  #find(key: number | Id, sql: string): StoredRatchet | undefined {
    const { db } = this.core;
    return db.cached("ratchets", key, () => db.all<Row>(sql, key).map(parsed)[0]);
  }

  /** Spares the next message of a burst the reading of what was just written. */
  #remember(ratchet: StoredRatchet): void {
    this.core.db.remember("ratchets", ratchet.id, ratchet);
    if (ratchet.role === "active") this.core.db.remember("ratchets", ratchet.peer, ratchet);
  }

  #remove(id: number): void {
    const { db, values, lookahead, receiver, outbox } = this.core;
    receiver.discardHeld(id);
    values.set(answerTag(id), undefined);
    outbox.forget(answerTag(id));
    db.run("DELETE FROM ratchets WHERE id = ?", id);
    lookahead.drop(id);
  }

  #expire(): void {
    const { db, clock, link, lookahead } = this.core;
    // With no active ratchet, the peer may not know of the reset yet.
    const idle = `SELECT id FROM ratchets AS spare WHERE role != 'active' AND max(since, heard) < ?
      AND EXISTS (SELECT 1 FROM ratchets WHERE peer = spare.peer AND role = 'active' AND (heard OR spare.role = 'trial'))`;
    for (const { id } of db.all<Row>(idle, clock.now() - link.properties.expirationdays * DAY)) this.#remove(id);
    for (const ratchet of db
      .all<Row>("SELECT * FROM ratchets WHERE skipped_at < ?", clock.now() - GIVE_UP)
      .map(parsed)) {
      ratchet.state.skipped = [];
      db.run(
        "UPDATE ratchets SET state = ?, skipped_at = NULL WHERE id = ?",
        encode(ratchetState, ratchet.state),
        ratchet.id,
      );
      lookahead.follow(ratchet);
    }
  }
}

/**
 * Tags the blob that gives the peer its end of a ratchet, which is pushed again until a message comes on that ratchet.
 * It is also the key of the value that holds a trial ratchet's exchange.
 */
export const answerTag = (ratchet: number): string => `ratchet ${ratchet}`;
