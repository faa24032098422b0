import { seconds } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Command, Payload } from "../../protocol/messages.js";
import { encrypt } from "../../protocol/ratchet.js";
import { packMessage, type Signed, signMessage } from "../../protocol/routed.js";
import { maxFrameBytes } from "../../protocol/session/properties.js";
import type { Core } from "../core.js";
import type { Letter } from "./postage.js";
import type { StoredRatchet } from "./ratchets.js";
import type { Spooled } from "./spool.js";

/**
 * - `message`: kept until confirmed, and sent again if lost.
 * - `probe`: asks for a confirmation, and so for news of all before it.
 * - `quiet`: a confirmation, which asks for none. Kept only to fill its slot again.
 * - `once`: forgotten when the relay holds it.
 * - `tagged`: outside any ratchet, and pushed again from time to time until its owner forgets it.
 */
export type Kind = "message" | "probe" | "quiet" | "once" | "tagged";

export interface OutboxRow {
  id: number;
  peer: Id | null;
  kind: Kind;
  /** `waiting` has no ratchet yet, and so no `rv` or `blob`. */
  state: "waiting" | "queued" | "relayed";
  /** The ID in its header, which outlives any re-encryption, and its place in the order of encryption. */
  message: string | null;
  position: number;
  /** How often it was encrypted again or, if tagged, pushed again. */
  repeats: number;
  /** It starts a chain. */
  steps: number;
  command: string;
  payload: Uint8Array | null;
  signature: Uint8Array | null;
  rv: Id | null;
  blob: Spooled | null;
  event: number | null;
  created: number;
  relayed: number | null;
}

export interface SendOptions {
  /** The outgoing event that shows this message's state. */
  event?: number;
  /** `once` is for file chunks: nothing of them is kept in the database, or sent again. It needs an active ratchet. */
  kind?: Exclude<Kind, "tagged">;
  /** Instead of the contact's active one. */
  ratchet?: StoredRatchet;
}

const SCHEMA = `
  CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, peer TEXT, kind TEXT NOT NULL, state TEXT NOT NULL,
    message TEXT, position INTEGER NOT NULL DEFAULT 0, repeats INTEGER NOT NULL DEFAULT 0, steps INTEGER NOT NULL DEFAULT 0,
    command TEXT NOT NULL, tag TEXT, event INTEGER, created INTEGER NOT NULL, relayed INTEGER,
    rv TEXT, signature BLOB, blob BLOB, payload BLOB);
  CREATE INDEX outbox_by_position ON outbox (peer, position);
  CREATE INDEX outbox_by_message ON outbox (peer, message);
  CREATE INDEX outbox_by_event ON outbox (event) WHERE event IS NOT NULL;
  CREATE INDEX outbox_by_tag ON outbox (tag) WHERE tag IS NOT NULL;
  CREATE INDEX outbox_queued ON outbox (id) WHERE state = 'queued'`;

/** Everything that we have said and that is not known to have arrived. A message and its ratchet step commit together. */
export class Outbox {
  constructor(private readonly core: Core) {
    core.db.migrate("outbox", [SCHEMA]);
  }

  /**
   * Queues a message and returns its row. With no ratchet to `to` yet, contact or not, it waits for one for up to 30
   * days. Throws `too-large` before anything changes.
   */
  send<C extends Command>(to: Id, command: C, payload: Payload<C>, options: SendOptions = {}): number {
    return this.core.db.transaction(() => this.#add(to, signMessage(this.core.me, command, payload), options));
  }

  /** The same message to each, signed once and queued in one transaction. */
  sendAll<C extends Command>(to: readonly Id[], command: C, payload: Payload<C>, options: SendOptions = {}): void {
    const signed = signMessage(this.core.me, command, payload);
    this.core.db.transaction(() => {
      for (const peer of to) this.#add(peer, signed, options);
    });
  }

  /** Queues a blob outside any ratchet. With a `tag` it is pushed again from time to time, until `forget`. */
  post({ rv, blob, peer, purpose }: Letter, tag?: string): number {
    const { db, clock, spool, pusher } = this.core;
    pusher.wake();
    const values = [peer ?? null, tag ? "tagged" : "once", purpose, tag ?? null, clock.now(), rv, spool.put(blob)];
    return Number(
      db.run(
        "INSERT INTO outbox (state, peer, kind, command, tag, created, rv, blob) VALUES ('queued', ?, ?, ?, ?, ?, ?, ?)",
        ...values,
      ).lastInsertRowid,
    );
  }

  forget(tag: string): void {
    for (const row of this.core.db.all<OutboxRow>("SELECT id, blob FROM outbox WHERE tag = ?", tag)) this.remove(row);
  }

  /** Pushes tagged blobs again now. */
  repeat(tag: string): void {
    this.pushAgain("tag = ?", tag);
  }

  /** Queues the relayed rows that match again, unchanged. That is harmless where the relay still has them. */
  pushAgain(condition: string, ...values: (string | number)[]): void {
    if (
      this.core.db.run(`UPDATE outbox SET state = 'queued' WHERE state = 'relayed' AND ${condition}`, ...values).changes
    )
      this.core.pusher.wake();
  }

  /** Undefined once the row is gone: confirmed, given up or, if of kind `once`, at the relay. */
  stateOf(row: number): OutboxRow["state"] | undefined {
    return this.core.db.value("SELECT state FROM outbox WHERE id = ?", row);
  }

  /** The state of the event's least advanced message; undefined if none is left. */
  stateOfEvent(seq: number): "queued" | "relayed" | undefined {
    const relayed = this.core.db.value<number | null>(
      "SELECT min(relayed IS NOT NULL) FROM outbox WHERE event = ?",
      seq,
    );
    return relayed === null ? undefined : relayed ? "relayed" : "queued";
  }

  /** Messages that the relay does not hold yet, and those that it does and that are not confirmed. */
  counts(peer?: Id): { queued: number; unconfirmed: number } {
    const sql = `SELECT count(*) FILTER (WHERE relayed IS NULL) AS queued, count(*) FILTER (WHERE relayed IS NOT NULL AND kind = 'message') AS unconfirmed
      FROM outbox WHERE kind != 'quiet' AND (? IS NULL OR peer = ?)`;
    return this.core.db.get(sql, peer ?? null, peer ?? null) as { queued: number; unconfirmed: number };
  }

  /** Encrypts a kept message anew, as the next on the active ratchet; with none, it goes back to waiting. */
  resend(id: number): void {
    const { db, ratchets, receipts, spool } = this.core;
    const row = db.get<OutboxRow & Signed & { peer: Id; message: string }>("SELECT * FROM outbox WHERE id = ?", id);
    if (!row) return;
    spool.release(row.blob);
    db.run(
      "UPDATE outbox SET state = 'waiting', rv = NULL, blob = NULL, steps = 0, relayed = NULL, repeats = repeats + (state != 'waiting') WHERE id = ?",
      id,
    );
    const ratchet = ratchets.active(row.peer);
    if (!ratchet) return;
    const { rv, blob, steps } = this.#encrypt(ratchet, row, row.message, row.created);
    db.run(
      "UPDATE outbox SET state = 'queued', position = ?, rv = ?, blob = ?, steps = ? WHERE id = ?",
      receipts.nextPosition(row.peer),
      rv,
      blob,
      steps,
      id,
    );
  }

  remove({ id, blob }: Pick<OutboxRow, "id" | "blob">): void {
    this.core.db.run("DELETE FROM outbox WHERE id = ?", id);
    this.core.spool.release(blob);
    this.core.notices.post("delivery", {});
  }

  /**
   * For a message that was confirmed by an earlier copy. Its new blob has taken a place in the ratchet, and must still
   * be pushed: the peer waits at a hole, and does not listen beyond a long one.
   */
  keepAsFiller(id: number): void {
    this.core.db.run(
      "UPDATE outbox SET kind = 'once', payload = NULL, signature = NULL, event = NULL WHERE id = ?",
      id,
    );
    this.core.notices.post("delivery", {});
  }

  /** Gives up on the rows that match, and tells the user, for each contact, of those that they wrote. */
  abandon(outcome: "failed" | "relayed", why: string, condition: string, ...values: (string | number)[]): void {
    const { db, events, contacts } = this.core;
    const lost = new Map<Id, number>();
    for (const row of db.all<OutboxRow>(`SELECT id, peer, event, blob FROM outbox WHERE ${condition}`, ...values)) {
      this.remove(row);
      if (row.event === null || !row.peer) continue;
      events.settle(row.event, outcome);
      lost.set(row.peer, (lost.get(row.peer) ?? 0) + 1);
    }
    for (const [peer, count] of lost) {
      const text = `${count === 1 ? "a message" : `${count} messages`} to ${contacts.nameOf(peer)} may not have arrived: ${why}`;
      events.append("warning", { text }, { conversation: peer });
    }
  }

  #add(
    to: Id,
    signed: Signed,
    { event, kind = "message", ratchet = this.core.ratchets.active(to) }: SendOptions,
  ): number {
    const { db, clock, link, receipts } = this.core;
    const position = receipts.nextPosition(to);
    const message = receipts.messageId(to, position);
    const now = clock.now();
    // Packed only to refuse what would be too large.
    if (!ratchet) packMessage(signed, seconds(now), maxFrameBytes(link.properties));
    const { rv = null, blob = null, steps = 0 } = ratchet ? this.#encrypt(ratchet, signed, message, now) : {};
    const kept = kind === "message" || !ratchet;
    const added = db.run(
      `INSERT INTO outbox (peer, kind, state, message, position, steps, command, event, created, rv, blob, payload, signature)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      to,
      kind,
      ratchet ? "queued" : "waiting",
      message,
      position,
      steps,
      signed.command,
      event ?? null,
      now,
      rv,
      blob,
      kept ? signed.payload : null,
      kept ? signed.signature : null,
    );
    return Number(added.lastInsertRowid);
  }

  #encrypt(ratchet: StoredRatchet, signed: Signed, message: string, created: number) {
    const { link, random, ratchets, receipts, spool, pusher } = this.core;
    const packed = packMessage(
      signed,
      seconds(created),
      maxFrameBytes(link.properties),
      receipts.header(ratchet, message, signed.command),
      link.paid,
    );
    const { next, rv, blob } = encrypt(ratchet.state, packed, random);
    ratchets.saveSent(ratchet, next);
    pusher.wake();
    return { rv, blob: spool.put(blob), steps: Number(ratchet.state.stepDue) };
  }
}
