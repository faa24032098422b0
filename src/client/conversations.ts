import type { Core } from "./core.js";
import type { Event } from "./events.js";
import type { Groups } from "./groups/groups.js";
import type { Posts } from "./posts/posts.js";

/** Stands for the events that are in no one's history. */
const GENERAL = "";
/** Retention takes what this cursor has passed as shown. */
const CURSOR = "chat";
const CURRENT = "conversation shown last";
/** A page of events ends once its bodies pass this size. */
const MAX_PAGE_BYTES = 1024 * 1024;

/** What waits to be read. A key exchange does not, since joining a group brings one with each member. */
const counts = (event: string) => `(NOT ${event}.outgoing AND ${event}.type != 'contact')`;

// Triggers keep the counts, so that listing conversations reads no history. `oldest` is at or before the first unread
// event, and null when there is none.
const SCHEMA = `
  CREATE TABLE conversations (id TEXT PRIMARY KEY, last INTEGER NOT NULL, unread INTEGER NOT NULL, oldest INTEGER) WITHOUT ROWID;
  CREATE INDEX conversations_unread ON conversations (oldest) WHERE oldest IS NOT NULL;
  INSERT INTO conversations SELECT coalesce(conversation, ''), max(seq), sum(${counts("events")}),
    min(seq) FILTER (WHERE ${counts("events")}) FROM events GROUP BY conversation;
  CREATE TRIGGER conversations_add AFTER INSERT ON events BEGIN
    INSERT INTO conversations VALUES (coalesce(new.conversation, ''), new.seq, ${counts("new")}, iif(${counts("new")}, new.seq, NULL))
      ON CONFLICT DO UPDATE SET last = new.seq, unread = unread + excluded.unread;
    UPDATE conversations SET oldest = new.seq WHERE id = coalesce(new.conversation, '') AND oldest IS NULL AND unread;
  END;
  CREATE TRIGGER conversations_forget AFTER DELETE ON events WHEN ${counts("old")} BEGIN
    UPDATE conversations SET unread = unread - 1, oldest = iif(unread = 1, NULL, oldest)
      WHERE id = coalesce(old.conversation, '') AND old.seq >= oldest;
  END`;

interface Row {
  id: string;
  last: number;
  unread: number;
  oldest: number | null;
}

export interface Conversation {
  /** A contact's, a group's or a post's ID; empty for `general`. */
  id: string;
  /** `general` has the events that are about no one. `other` is what is left of something that is gone. */
  kind: "general" | "contact" | "group" | "post" | "other";
  name: string;
  /** As in `contacts` and `group.list`. */
  status?: string;
  /** Of a contact. */
  verified?: boolean;
  ignored?: boolean;
  /** The size of a group. */
  members?: number;
  /** The `seq` of its newest event, or 0. */
  last: number;
  unread: number;
  /** Events from this `seq` on are unread. */
  unreadFrom?: number;
}

export interface PageQuery {
  /** Takes the first events after this `seq`, rather than the last ones. */
  after?: number;
  before?: number;
  limit: number;
}

/** The event log as a screen needs it: by conversation, with what has not been read. */
export class Conversations {
  constructor(
    private readonly core: Core,
    private readonly groups: Groups,
    private readonly posts: Posts,
  ) {
    core.db.migrate("conversations", [SCHEMA]);
  }

  /** The one that was marked as read last. */
  get current(): string {
    return this.core.values.get<string>(CURRENT) ?? GENERAL;
  }

  /** Every contact and group, and whatever else has something unread. */
  list(): Conversation[] {
    const { db, contacts } = this.core;
    const named: Omit<Conversation, "last" | "unread">[] = [{ id: GENERAL, kind: "general", name: "" }];
    for (const { id, name, state, verified, ignored } of contacts.all())
      named.push({ id, kind: "contact", name, status: state, verified, ignored });
    for (const { id, name, status, members } of this.groups.list())
      named.push({ id, kind: "group", name, status, members: members.length });
    const known = new Set(named.map(({ id }) => id));
    for (const { id } of this.#unread().filter(({ id }) => !known.has(id))) {
      const post = this.posts.store.get(id);
      named.push(post ? { id, kind: "post", name: post.title } : { id, kind: "other", name: contacts.nameOf(id) });
    }
    return named.map((one) => {
      const { last = 0, unread = 0, oldest } = db.get<Row>("SELECT * FROM conversations WHERE id = ?", one.id) ?? {};
      return { ...one, last, unread, ...(oldest && { unreadFrom: oldest }) };
    });
  }

  /** Oldest first. `more` says that the conversation goes on in the direction that was asked for. */
  page(id: string, { after, before = Number.MAX_SAFE_INTEGER, limit }: PageQuery): { events: Event[]; more: boolean } {
    const found = this.core.db.all<{ seq: number; size: number }>(
      `SELECT seq, octet_length(body) AS size FROM events WHERE conversation IS ? AND seq > ? AND seq < ?
       ORDER BY seq ${after === undefined ? "DESC" : "ASC"} LIMIT ?`,
      id || null,
      after ?? 0,
      before,
      limit + 1,
    );
    const events: Event[] = [];
    let bytes = 0;
    for (const { seq, size } of found) {
      if (events.length === limit || bytes > MAX_PAGE_BYTES) break;
      bytes += size;
      events.push(this.core.events.get(seq) as Event);
    }
    return { events: after === undefined ? events.reverse() : events, more: events.length < found.length };
  }

  /** Marks one conversation, or all, as read up to `seq`, and moves the cursor up to the first event still unread. */
  markRead(id: string | undefined, seq: number): void {
    const { db, events, values } = this.core;
    db.transaction(() => {
      for (const row of this.#unread()) if (id === undefined || row.id === id) this.#mark(row, seq);
      if (id !== undefined && id !== this.current) values.set(CURRENT, id);
      const oldest = db.value<number | null>("SELECT min(oldest) FROM conversations WHERE oldest IS NOT NULL");
      events.acknowledge(CURSOR, oldest ? oldest - 1 : events.latest);
    });
  }

  #unread(): Row[] {
    return this.core.db.all("SELECT * FROM conversations WHERE oldest IS NOT NULL ORDER BY oldest");
  }

  #mark({ id, last, unread, oldest }: Row, seq: number): void {
    const { db } = this.core;
    const waiting = `FROM events WHERE conversation IS ? AND ${counts("events")} AND seq`;
    let left = 0;
    let next: number | undefined;
    if (seq < last) {
      left = unread - (db.value(`SELECT count(*) ${waiting} BETWEEN ? AND ?`, id || null, oldest, seq) as number);
      const from = Math.max(seq + 1, oldest ?? 0);
      next = db.value(`SELECT seq ${waiting} >= ? ORDER BY seq LIMIT 1`, id || null, from);
    }
    db.run("UPDATE conversations SET unread = ?, oldest = ? WHERE id = ?", left, next ?? null, id);
  }
}
