import { type Alarm, SECOND } from "../../common/clock.js";
import { messageOf } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Command, Payload } from "../../protocol/messages.js";
import { decrypt, type Placement, place, RATCHET_OVERHEAD, receivePoint } from "../../protocol/ratchet.js";
import { decodeMessage, unpackMessage, verifyMessage } from "../../protocol/routed.js";
import { maxFrameBytes } from "../../protocol/session/properties.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import { Hook } from "../hook.js";
import type { StoredRatchet } from "./ratchets.js";
import type { Spooled } from "./spool.js";
import type { Arrival } from "./subscriptions.js";

/** Pushes may land out of order, so a missing message is stepped over only after this long. */
const GAP_WAIT = 10 * SECOND;

export interface MessageContext {
  /** When it reached the relay, in Unix milliseconds. */
  time: number;
  /** A message sent after it has been handled already. */
  late: boolean;
}

/**
 * Runs inside the transaction that advances the ratchet, once for each message and in the sender's order. It must be
 * synchronous and do no network I/O: it replies through the outbox. If it throws, its changes are undone, the message
 * still counts as received, and the user gets a warning.
 */
export type Handler<C extends Command> = (payload: Payload<C>, from: Contact, context: MessageContext) => void;

interface Held {
  rv: Id;
  ratchet: number;
  blob: Spooled;
  /** Enough of the blob to place it. */
  head: Uint8Array;
  time: number;
  since: number;
}

const SCHEMA = `
  CREATE TABLE held (rv TEXT PRIMARY KEY, ratchet INTEGER NOT NULL, time INTEGER NOT NULL, since INTEGER NOT NULL,
    head BLOB NOT NULL, blob BLOB NOT NULL);
  CREATE INDEX held_by_ratchet ON held (ratchet)`;

/**
 * Opens ratchet messages in order and hands each to its handler. One that comes early is stored and acknowledged:
 * left unacknowledged, enough of them would use up the relay's tags and keep out the one they wait for.
 */
export class Receiver {
  /** A message shows that this contact's ratchet and ours have parted ways. */
  readonly onMismatch = new Hook<[peer: Id]>();
  #handlers = new Map<Command, Handler<never>>();
  #gapAlarm: Alarm;

  constructor(private readonly core: Core) {
    core.db.migrate("held", [SCHEMA]);
    this.#gapAlarm = core.alarm(() => core.background(() => this.#stepOverGaps()));
    core.onTick.add(() => this.#watchGaps());
  }

  /** Whether any message waits for an earlier one. */
  get holding(): boolean {
    return this.core.db.get("SELECT 1 FROM held LIMIT 1") !== undefined;
  }

  on<C extends Command>(command: C, handler: Handler<C>): void {
    if (this.#handlers.has(command)) throw new Error(`${command} has a handler already`);
    this.#handlers.set(command, handler);
  }

  receive(ratchetId: number, { rv, blob, time }: Arrival): void {
    const { db, clock, link, ratchets, spool, lookahead } = this.core;
    const ratchet = ratchets.get(ratchetId);
    if (!ratchet) return;
    const placement = place(ratchet.state, blob);
    if (placement.missing === 0) {
      this.#open(ratchet, blob, placement, time);
      this.#release(ratchetId);
    } else if (placement.missing > 0 && !db.get("SELECT 1 FROM held WHERE rv = ?", rv)) {
      // Time that it has lain at the relay counts as waiting; the relay's clock has whole seconds.
      const since = Math.min(clock.now(), time - link.skew + 2 * SECOND);
      db.run(
        "INSERT INTO held VALUES (?, ?, ?, ?, ?, ?)",
        rv,
        ratchetId,
        time,
        since,
        blob.subarray(0, RATCHET_OVERHEAD),
        spool.put(blob),
      );
      lookahead.widen(ratchet, placement);
      this.#watchGaps();
    }
  }

  discardHeld(ratchetId: number): void {
    for (const held of this.core.db.all<Held>("SELECT * FROM held WHERE ratchet = ?", ratchetId)) this.#take(held);
  }

  #take(held: Held): Uint8Array {
    const { db, spool } = this.core;
    db.run("DELETE FROM held WHERE rv = ?", held.rv);
    spool.release(held.blob);
    return spool.get(held.blob) ?? new Uint8Array();
  }

  #openHeld(held: Held, ratchet: StoredRatchet): void {
    const blob = this.#take(held);
    this.core.attempt("a message", ratchet.peer, () =>
      this.#open(ratchet, blob, place(ratchet.state, blob), held.time),
    );
  }

  /** Opens the held messages whose turn has come. */
  #release(ratchetId: number): void {
    const { db, ratchets } = this.core;
    while (db.get("SELECT 1 FROM held WHERE ratchet = ?", ratchetId)) {
      const ratchet = ratchets.get(ratchetId) as StoredRatchet;
      const held = db.get<Held>("SELECT * FROM held WHERE rv = ?", receivePoint(ratchet.state));
      if (!held) return;
      this.#openHeld(held, ratchet);
    }
  }

  #watchGaps(): void {
    const { db, clock } = this.core;
    const since = db.value<number | null>("SELECT min(since) FROM held");
    if (typeof since === "number") this.#gapAlarm.within(Math.max(GAP_WAIT - Math.abs(clock.now() - since), 1));
  }

  async #stepOverGaps(): Promise<void> {
    const { db, clock, link, inbox, ratchets, changes, closing } = this.core;
    const { session } = link;
    if (!session) return;
    const overdue = db.all<Held>("SELECT ratchet FROM held WHERE abs(? - since) >= ?", clock.now(), GAP_WAIT);
    const positionOf = (ratchet: number) => ratchets.get(ratchet)?.state.receiveCount;
    const before = new Map(overdue.map(({ ratchet }) => [ratchet, positionOf(ratchet)]));
    // The missing blobs may merely be queued behind others.
    await changes.until(() => this.core.subscriptions.idle || link.session !== session, closing);
    await session.caughtUp().catch(() => {});
    await changes.until(() => inbox.idle, closing);
    if (link.session !== session) return;
    // One step for each: a ratchet that moves has a new window, which the relay has not been asked about.
    db.transaction(() => {
      for (const [ratchet, position] of before) if (positionOf(ratchet) === position) this.#stepOver(ratchet);
    });
    this.#watchGaps();
  }

  /** Opens the earliest held message of a ratchet, whatever is missing before it. */
  #stepOver(ratchetId: number): void {
    const { db, ratchets } = this.core;
    const ratchet = ratchets.get(ratchetId) as StoredRatchet;
    const missingBefore = (held: Held) => {
      try {
        return place(ratchet.state, held.head).missing;
      } catch {
        return -1;
      }
    };
    const ranked = db
      .all<Held>("SELECT * FROM held WHERE ratchet = ?", ratchetId)
      .map((held) => ({ held, missing: missingBefore(held) }));
    if (!ranked.length) return;
    const first = ranked.reduce((a, b) => (b.missing < a.missing ? b : a));
    if (first.missing < 0) this.#take(first.held);
    else this.#openHeld(first.held, ratchet);
    this.#release(ratchetId);
  }

  #open(ratchet: StoredRatchet, blob: Uint8Array, placement: Placement, time: number): void {
    const { ratchets, contacts, receipts, events, link } = this.core;
    const from = contacts.get(ratchet.peer) as Contact;
    let opened: ReturnType<typeof decrypt>;
    try {
      opened = decrypt(ratchet.state, blob, placement);
    } catch (error) {
      events.warn(`dropped a message: ${messageOf(error)}`, from.id);
      // The header was theirs, so they started a chain from a key of ours that we do not have.
      if (placement.steps && from.waypost && ratchet.role === "active") this.onMismatch.run(from.id);
      return;
    }
    ratchets.saveReceived(ratchet, opened.next, placement.missing > 0);
    if (ratchet.role === "trial") contacts.onProven.run(ratchet);
    receipts.ratchetMoved(from, ratchet, placement);

    this.core.attempt("a message", from.id, () => {
      const unpacked = unpackMessage(opened.message, maxFrameBytes(link.properties));
      verifyMessage(unpacked, from.sigKey);
      const news = receipts.received(from, unpacked);
      if (!news) return;
      this.core.attempt(`a ${unpacked.command} message`, from.id, () => {
        const message = decodeMessage(unpacked);
        const context = { time, late: news.late ?? placement.skipped !== undefined };
        if (message) this.#handlers.get(message.command)?.(message.payload as never, from, context);
      });
    });
  }
}
