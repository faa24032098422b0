import { HOUR } from "../common/clock.js";
import type { Id } from "../protocol/json/codec.js";
import type { Core } from "./core.js";

/** Each type of event with its own keys. A feature adds its types by declaration merging. */
export interface EventBodies {
  /** Messages from this sender may be missing. */
  gap: { text: string };
  warning: { text: string };
}
export type EventType = keyof EventBodies;

/** `relayed`: the relay holds it. `confirmed`: it arrived. `failed`: we gave up, and a warning says why. */
export type DeliveryState = "queued" | "relayed" | "confirmed" | "failed";

export type Event<T extends EventType = EventType> = {
  [K in T]: {
    seq: number;
    /** ISO 8601. For a received message, when it reached the relay. */
    time: string;
    type: K;
    /** The sender's ID and local name. */
    from?: Id;
    nick?: string;
    /** We sent it. Such events are in the history, not in the stream of news. */
    outgoing?: true;
    state?: DeliveryState;
  } & EventBodies[K];
}[T];

export interface EventContext {
  from?: Id;
  /** Whose history it belongs in: a contact, a group or a post. By default the sender's. */
  conversation?: Id;
  /** Unix milliseconds; by default now. */
  time?: number;
  outgoing?: boolean;
}

interface Row {
  seq: number;
  time: number;
  type: EventType;
  sender: Id | null;
  outgoing: number;
  outcome: DeliveryState | null;
  body: string;
}

export interface EventQuery {
  /** Leaves out what this named cursor has acknowledged. */
  cursor?: string;
  after?: number;
  types?: readonly string[];
  /** Also gives what we sent. */
  outgoing?: boolean;
  limit: number;
}

const WARNINGS = { name: "warnings", count: 50, period: HOUR };
const MAX_WARNING_LENGTH = 1000;
/** A page of events ends once its bodies pass this size. */
const MAX_PAGE_BYTES = 4 * 1024 * 1024;
const ALL_TYPES = "*";

const SCHEMA = `
  CREATE TABLE events (seq INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, type TEXT NOT NULL, sender TEXT,
    conversation TEXT, outgoing INTEGER NOT NULL, outcome TEXT, body TEXT NOT NULL);
  CREATE INDEX events_by_conversation ON events (conversation, seq);
  CREATE TABLE cursors (name TEXT NOT NULL, type TEXT NOT NULL, seq INTEGER NOT NULL, PRIMARY KEY (name, type)) WITHOUT ROWID`;

/** Whatever a user should see, as a numbered log that each reader follows from a cursor of its own. */
export class EventLog {
  constructor(private readonly core: Core) {
    core.db.migrate("events", [SCHEMA]);
  }

  /** Returns the event's `seq`. The body must be plain JSON: no bytes, no bigint. */
  append<T extends EventType>(
    type: T,
    body: EventBodies[T],
    { from, conversation = from, time, outgoing }: EventContext = {},
  ): number {
    const { db, clock, changes, id } = this.core;
    changes.notify();
    const values = [
      time ?? clock.now(),
      type,
      outgoing ? id : (from ?? null),
      conversation ?? null,
      outgoing ? 1 : 0,
      JSON.stringify(body),
    ];
    return Number(
      db.run(
        "INSERT INTO events (time, type, sender, conversation, outgoing, body) VALUES (?, ?, ?, ?, ?, ?)",
        ...values,
      ).lastInsertRowid,
    );
  }

  /** For what a peer or the relay can cause at will: such warnings are bounded for each sender. */
  warn(text: string, from?: Id): void {
    if (this.core.limits.allow(from ?? "", WARNINGS))
      this.append("warning", { text: text.slice(0, MAX_WARNING_LENGTH) }, { from });
  }

  get(seq: number): Event | undefined {
    const row = this.core.db.get<Row>("SELECT * FROM events WHERE seq = ?", seq);
    return row && this.#event(row);
  }

  /** The newest `seq`, or 0. */
  get latest(): number {
    const { db } = this.core;
    return db.cached("events", "latest", () => db.value<number | null>("SELECT max(seq) FROM events") ?? 0);
  }

  /** Oldest first. */
  read({ cursor = "", after = 0, types, outgoing, limit }: EventQuery): Event[] {
    if (after >= this.latest) return [];
    const floor = Math.max(
      after,
      this.#acknowledged(cursor, ALL_TYPES),
      types?.length ? Math.min(...types.map((type) => this.#acknowledged(cursor, type))) : 0,
    );
    const wanted = types?.length ? JSON.stringify(types) : null;
    const page = this.core.db.all<{ seq: number; size: number }>(
      `SELECT seq, octet_length(body) AS size FROM events WHERE seq > ? AND outgoing <= ?
         AND (? IS NULL OR type IN (SELECT value FROM json_each(?)))
         AND seq > coalesce((SELECT seq FROM cursors WHERE name = ? AND type = events.type), 0)
       ORDER BY seq LIMIT ?`,
      floor,
      outgoing ? 1 : 0,
      wanted,
      wanted,
      cursor,
      limit,
    );
    const events: Event[] = [];
    let bytes = 0;
    for (const { seq, size } of page) {
      if (bytes > MAX_PAGE_BYTES) break;
      bytes += size;
      events.push(this.get(seq) as Event);
    }
    return events;
  }

  /** Moves a cursor past `seq`: for these types alone if any are given, so that a filtered reader skips nothing else. */
  acknowledge(cursor: string, seq: number, types?: readonly string[]): void {
    for (const type of types?.length ? types : [ALL_TYPES]) {
      this.core.db.run(
        "INSERT INTO cursors VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET seq = max(seq, excluded.seq)",
        cursor,
        type,
        Math.min(seq, this.latest),
      );
    }
  }

  /** The last `limit` events of a conversation before `before`, oldest first. */
  history(
    conversation: Id,
    {
      limit = -1,
      before = Number.MAX_SAFE_INTEGER,
      types,
    }: { limit?: number; before?: number; types?: readonly string[] } = {},
  ): Event[] {
    const wanted = types?.length ? JSON.stringify(types) : null;
    return this.core.db
      .all<Row>(
        `SELECT * FROM events WHERE conversation = ? AND seq < ? AND (? IS NULL OR type IN (SELECT value FROM json_each(?)))
         ORDER BY seq DESC LIMIT ?`,
        conversation,
        before,
        wanted,
        wanted,
        limit,
      )
      .reverse()
      .map((row) => this.#event(row));
  }

  /** Fixes the state of something we sent that the outbox does not track, or no longer does. `failed` wins. */
  settle(seq: number, outcome: Exclude<DeliveryState, "queued">): void {
    this.core.db.run("UPDATE events SET outcome = ? WHERE seq = ? AND outcome IS NOT 'failed'", outcome, seq);
  }

  #acknowledged(cursor: string, type: string): number {
    if (!cursor) return 0;
    return this.core.db.value<number>("SELECT seq FROM cursors WHERE name = ? AND type = ?", cursor, type) ?? 0;
  }

  #event({ seq, time, type, sender, outgoing, outcome, body }: Row): Event {
    const { contacts, outbox } = this.core;
    return {
      seq,
      time: new Date(time).toISOString(),
      type,
      ...(sender && { from: sender, nick: contacts.nameOf(sender) }),
      ...JSON.parse(body),
      ...(outgoing && {
        outgoing: true,
        state: outcome === "failed" ? outcome : (outbox.stateOfEvent(seq) ?? outcome ?? "confirmed"),
      }),
    };
  }
}
