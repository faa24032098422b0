// Confirmation. Between Waypost clients every header carries the message's ID and the IDs that it confirms. A reference
// peer reads strictly in order, so its ratchet steps and handshake replies confirm all that came before.
import { type Alarm, DAY, SECOND } from "../../common/clock.js";
import { messageOf } from "../../common/errors.js";
import { hmacSha256, toHex, toUtf8 } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Placement } from "../../protocol/ratchet.js";
import { MAX_CONFIRMATIONS, type Tracking, type Unpacked } from "../../protocol/routed.js";
import { isStorageFault } from "../../storage/database.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import { Hook } from "../hook.js";
import type { OutboxRow } from "./outbox.js";
import { GIVE_UP, type StoredRatchet } from "./ratchets.js";

/** How long a confirmation waits for other traffic to ride on. On a paid relay one of its own costs money. */
const CONFIRM_DELAY = { free: SECOND / 2, paid: 30 * SECOND };
/** Confirmations that ride on a message that is about something else. */
const MAX_RIDERS = 64;
/** A received ID is remembered well past the time for which its sender may send it again. */
const REMEMBER = 3 * GIVE_UP;
/** Each copy may cost money, so a message that was passed over this often is given up. */
const MAX_REPEATS = 20;
/** Carries confirmations when there is nothing else to say: no peer does anything with it. */
const CONFIRMATION = "handshakeack";

// A message ID is 12 hex digits of position, 6 random ones, and 10 of a MAC over both. The random part keeps a
// rolled-back profile from reusing an ID, and the MAC lets it believe a peer who shows it one from its future.
const MESSAGE_ID = /^[0-9a-f]{28}$/;
const POSITION_DIGITS = 12;
const STEM_DIGITS = 18;

const SCHEMA = `
  CREATE TABLE streams (peer TEXT PRIMARY KEY, position INTEGER NOT NULL DEFAULT 0, floor INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;
  CREATE TABLE seen (peer TEXT NOT NULL, message TEXT NOT NULL, time INTEGER NOT NULL, owed INTEGER NOT NULL,
    PRIMARY KEY (peer, message)) WITHOUT ROWID;
  CREATE INDEX seen_owed ON seen (peer, message, owed) WHERE owed > 0`;
/** Values of `seen.owed`: to be confirmed if a message goes that way anyhow, or soon in any case. */
const OWED = { inPassing: 1, soon: 2 };

const PRUNING = { name: "prune-seen", count: 1, period: DAY };

export class Receipts {
  /** A contact has proved that this profile is an old copy of itself. */
  readonly onRollback = new Hook();
  #macKey: Uint8Array;
  #alarm: Alarm;

  constructor(private readonly core: Core) {
    core.db.migrate("receipts", [SCHEMA]);
    this.#macKey = hmacSha256(core.me.privateKey, toUtf8("waypost message ids"));
    this.#alarm = core.alarm(() => this.confirmAll());
    core.onTick.add(() => {
      this.#confirmSoon();
      if (core.limits.allow(core.id, PRUNING)) this.#prune();
    });
  }

  nextPosition(peer: Id): number {
    const { db } = this.core;
    const { position, floor } = this.#streamTo(peer);
    db.defer("INSERT OR REPLACE INTO streams VALUES (?, ?, ?)", peer, () => [peer, position + 1, floor]);
    db.remember("streams", peer, { position: position + 1, floor });
    return position + 1;
  }

  messageId(peer: Id, position: number): string {
    return this.#withMac(peer, position.toString(16).padStart(POSITION_DIGITS, "0") + toHex(this.core.random(3)));
  }

  /** Moves every position past any that another copy of this profile can have used. */
  leap(): void {
    const { db, clock, id } = this.core;
    db.run("INSERT OR IGNORE INTO streams (peer) VALUES (?)", id);
    db.run(
      "UPDATE streams SET position = max(position, ?) + 1, floor = max(position, ?) + 1",
      clock.now(),
      clock.now(),
    );
  }

  /** The header of a message about to be encrypted. The confirmations in it are no longer owed. */
  header({ peer, role }: StoredRatchet, id: string, command: string): Tracking {
    const { db, contacts } = this.core;
    if (role !== "active" || !contacts.get(peer)?.waypost) return { id };
    const limit = command === CONFIRMATION ? MAX_CONFIRMATIONS : MAX_RIDERS;
    const owed = "SELECT message FROM seen INDEXED BY seen_owed WHERE peer = ? AND owed > 0 ORDER BY message LIMIT ?";
    // Kept only while nothing is owed, since confirming is a write.
    const { got, last } = db.cached("seen", peer, () => ({
      got: db.all<{ message: string }>(owed, peer, limit).map(({ message }) => message),
      last: this.#newestFrom(peer),
    }));
    if (got.length)
      db.run(
        "UPDATE seen INDEXED BY seen_owed SET owed = 0 WHERE peer = ? AND owed > 0 AND message <= ?",
        peer,
        got.at(-1) as string,
      );
    const after = db.value<string>(
      "SELECT message FROM outbox WHERE peer = ? AND message < ? AND kind = 'message' ORDER BY message DESC LIMIT 1",
      peer,
      id,
    );
    return { id, after, got: got.length ? got : undefined, last };
  }

  /** Takes in a verified message's header. Undefined if the message was handled before. */
  received(from: Contact, { waypost: header, command }: Unpacked): { late?: boolean } | undefined {
    const { db, clock, contacts, events } = this.core;
    if (!header || !MESSAGE_ID.test(header.id)) {
      if (command === "handshakesynack") this.#confirmThrough(from.id, "min", "kind = 'probe'");
      return {};
    }
    if (!from.waypost) {
      // First, since the change gives up on all that is unconfirmed: their old program may have read it.
      this.#removeConfirmed(from.id, header.got ?? []);
      contacts.setWaypost(from, true);
    }
    const seen = (id: string) => db.get("SELECT 1 FROM seen WHERE peer = ? AND message = ?", from.id, id) !== undefined;
    const duplicate = seen(header.id);
    const late = header.id < (this.#newestFrom(from.id) ?? "");
    if (!duplicate && !late && header.after && !seen(header.after)) {
      events.append("gap", { text: "earlier messages have not come; they will be sent again" }, { from: from.id });
    }
    const owed = command === CONFIRMATION ? OWED.inPassing : OWED.soon;
    db.run("INSERT OR REPLACE INTO seen VALUES (?, ?, ?, ?)", from.id, header.id, clock.now(), owed);
    if (owed === OWED.soon) this.#confirmSoon();
    if (header.last && this.#isFromOurFuture(from.id, header.last)) this.onRollback.run();
    if (header.got) this.#confirmed(from.id, header.got);
    return duplicate ? undefined : { late };
  }

  /** What a message's place in the ratchet tells of a peer that sends no IDs. */
  ratchetMoved(from: Contact, { role }: StoredRatchet, { missing, steps }: Placement): void {
    if (from.waypost) return;
    const text = `${missing === 1 ? "a message" : `${missing} messages`} did not come, and may have expired at the relay`;
    if (missing) this.core.events.append("gap", { text }, { from: from.id });
    if (steps && role === "active") this.#confirmThrough(from.id, "max", "steps");
  }

  /** Sends the confirmations that have found no ride. */
  confirmAll(): void {
    const { db, outbox } = this.core;
    const owing = `SELECT DISTINCT peer FROM seen INDEXED BY seen_owed WHERE owed > 0 AND owed = ${OWED.soon} AND peer IN
      (SELECT peer FROM ratchets JOIN contacts ON contacts.id = peer WHERE role = 'active' AND waypost)`;
    for (let rows = db.all<{ peer: Id }>(owing); rows.length; rows = db.all(owing)) {
      outbox.sendAll(
        rows.map(({ peer }) => peer),
        CONFIRMATION,
        {},
        { kind: "quiet" },
      );
    }
  }

  /** Call before the first message on a new ratchet, or with none active to hold everything back until there is one. */
  moveToNewRatchet(peer: Id): void {
    const { db, outbox, contacts } = this.core;
    if (!contacts.get(peer)?.waypost)
      this.stopAwaiting(peer, "the conversation was reset before any confirmation came");
    // The greeting on a trial ratchet stays: that ratchet may yet be used, and would begin with a hole.
    outbox.abandon(
      "failed",
      "the conversation was reset",
      "peer = ? AND message IS NOT NULL AND payload IS NULL AND NOT (kind = 'once' AND command = 'handshakesyn')",
      peer,
    );
    const rows = db.all<OutboxRow>(
      "SELECT id FROM outbox WHERE peer = ? AND payload IS NOT NULL ORDER BY message",
      peer,
    );
    for (const { id } of rows) this.#resend(id);
  }

  /** For messages that a peer could not tell from their copies: they are not sent again, and the user is told. */
  stopAwaiting(peer: Id, why: string): void {
    this.core.outbox.abandon("relayed", why, "peer = ? AND message IS NOT NULL AND relayed IS NOT NULL", peer);
  }

  #resend(id: number): void {
    const { db, outbox } = this.core;
    try {
      db.transaction(() => outbox.resend(id));
    } catch (error) {
      if (isStorageFault(error)) throw error;
      outbox.abandon("failed", messageOf(error), "id = ?", id);
    }
  }

  /** Gives the furthest position and the latest push among those that were still in the outbox. */
  #removeConfirmed(peer: Id, ids: string[]): { position: number; relayed: number } {
    const { db, outbox } = this.core;
    let position = 0;
    let relayed = 0;
    for (const id of ids) {
      const row = db.get<OutboxRow>(
        "SELECT id, state, position, repeats, relayed, blob FROM outbox WHERE message = ? AND peer = ?",
        id,
        peer,
      );
      if (!row) continue;
      if (row.state === "queued" && row.relayed === null) outbox.keepAsFiller(row.id);
      else outbox.remove(row);
      // A message that was encrypted twice does not tell which of its places the peer has reached.
      if (!row.repeats) position = Math.max(position, row.position);
      relayed = Math.max(relayed, row.relayed ?? 0);
    }
    return { position, relayed };
  }

  #confirmed(peer: Id, ids: string[]): void {
    const { db, outbox } = this.core;
    const { position, relayed } = this.#removeConfirmed(peer, ids);
    // Confirmations come in order, so whatever is left before a confirmed message was lost, or its confirmation was.
    const passed =
      "SELECT id, kind, repeats, blob FROM outbox WHERE peer = ? AND position BETWEEN 1 AND ? AND state != 'waiting' ORDER BY message";
    for (const row of db.all<OutboxRow>(passed, peer, position)) {
      if (row.kind !== "message") outbox.remove(row);
      else if (row.repeats < MAX_REPEATS) this.#resend(row.id);
      else outbox.abandon("failed", "their client keeps passing over it", "id = ?", row.id);
    }
    // A blob that we pushed a second time has arrived, so the relay may have lost the others of its time.
    const oldest = db.value<number | null>(
      "SELECT relayed FROM outbox WHERE peer = ? AND position > 0 ORDER BY position LIMIT 1",
      peer,
    );
    if (oldest && oldest < relayed && !this.core.link.paid)
      outbox.pushAgain("peer = ? AND position > 0 AND relayed < ?", peer, relayed);
  }

  /** Confirms everything up to the first or last row that matches. */
  #confirmThrough(peer: Id, which: "min" | "max", condition: string): void {
    const { db, outbox } = this.core;
    const sent = "peer = ? AND position > 0 AND state != 'waiting'";
    const sql = `SELECT id, blob FROM outbox WHERE ${sent} AND position <= (SELECT ${which}(position) FROM outbox WHERE ${sent} AND ${condition})`;
    for (const row of db.all<OutboxRow>(sql, peer, peer)) outbox.remove(row);
  }

  #confirmSoon(): void {
    this.#alarm.within(this.core.link.paid ? CONFIRM_DELAY.paid : CONFIRM_DELAY.free);
  }

  #newestFrom(peer: Id): string | undefined {
    return this.core.db.value<string | null>("SELECT max(message) FROM seen WHERE peer = ?", peer) ?? undefined;
  }

  /** A new stream starts from the last leap, kept under our own ID: another copy may have known this peer. */
  #streamTo(peer: Id): { position: number; floor: number } {
    const { db, id } = this.core;
    const sql = "SELECT position, floor FROM streams WHERE peer = ?";
    return db.cached("streams", peer, () => db.get(sql, peer) ?? db.get(sql, id) ?? { position: 0, floor: 0 });
  }

  #withMac(peer: Id, stem: string): string {
    return stem + toHex(hmacSha256(this.#macKey, toUtf8(peer + stem))).slice(0, 10);
  }

  /** Whether `id` is ours, yet this copy of the profile has not issued it. */
  #isFromOurFuture(peer: Id, id: string): boolean {
    const { db } = this.core;
    const position = Number.parseInt(id.slice(0, POSITION_DIGITS), 16);
    const stream = this.#streamTo(peer);
    if (!(position > stream.floor)) return false;
    const rival = () =>
      db.get("SELECT 1 FROM outbox WHERE peer = ? AND position = ? AND message != ?", peer, position, id);
    return (
      (position > stream.position || rival() !== undefined) && id === this.#withMac(peer, id.slice(0, STEM_DIGITS))
    );
  }

  /** Keeps each contact's newest IDs whatever their age, in case our clock has jumped. */
  #prune(): void {
    const { db, clock } = this.core;
    for (const { peer } of db.all<{ peer: Id }>("SELECT id AS peer FROM contacts")) {
      const keepFrom = "SELECT message FROM seen WHERE peer = ? ORDER BY message DESC LIMIT 1 OFFSET 1000";
      db.run(
        `DELETE FROM seen WHERE peer = ? AND time < ? AND message < (${keepFrom})`,
        peer,
        clock.now() - REMEMBER,
        peer,
      );
    }
  }
}
