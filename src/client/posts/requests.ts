import { SECOND } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import { shortTitle } from "../../protocol/posts.js";
import type { Contact } from "../contacts/book.js";
import { pick } from "../contacts/names.js";
import type { Core } from "../core.js";
import { GIVE_UP } from "../delivery/ratchets.js";
import { MAX_LISTED } from "./archive.js";
import { prefixRange } from "./store.js";
import type { PostSubscriptions } from "./subscriptions.js";

/** A post as its author's list names it. */
export interface Listed {
  id: Id;
  author: Id;
  title: string;
  /** 0 if it is undated. */
  time: number;
}

// In `post_requests`, `post` is empty for a list.
const SCHEMA = `
  CREATE TABLE post_requests (peer TEXT NOT NULL, post TEXT NOT NULL, time INTEGER NOT NULL, PRIMARY KEY (peer, post))
    WITHOUT ROWID;
  CREATE TABLE post_lists (author TEXT NOT NULL, id TEXT NOT NULL, title TEXT NOT NULL, time INTEGER NOT NULL,
    UNIQUE (author, id));
  CREATE INDEX post_lists_by_id ON post_lists (id)`;
const LIST = "";

/** Asking a contact for their earlier posts. An answer is kept whenever it comes, and only if it was asked for. */
export class PostRequests {
  constructor(
    private readonly core: Core,
    private readonly subscriptions: PostSubscriptions,
  ) {
    const { db, receiver, contacts, clock } = core;
    db.migrate("post-requests", [SCHEMA]);
    receiver.on("listpostsreply", ({ posts }, from) => {
      if (!this.close(from.id, LIST)) return;
      db.run("DELETE FROM post_lists WHERE author = ?", from.id);
      for (const { id, title, timestamp } of posts.slice(-MAX_LISTED)) {
        const time = Math.max(0, Math.min(timestamp * SECOND, clock.now()));
        db.run("INSERT OR IGNORE INTO post_lists VALUES (?, ?, ?, ?)", from.id, id, shortTitle(title), time);
      }
    });
    subscriptions.onKnown.add((peer) => {
      const open = db.all<{ post: Id }>("SELECT post FROM post_requests WHERE peer = ? AND post != ?", peer, LIST);
      for (const { post } of open) this.fetch(peer, post);
    });
    contacts.onRemoved.add(({ id }) => {
      db.run("DELETE FROM post_requests WHERE peer = ?", id);
      db.run("DELETE FROM post_lists WHERE author = ?", id);
    });
    core.onTick.add(() => db.run("DELETE FROM post_requests WHERE time < ?", clock.now() - GIVE_UP));
  }

  list(peer: Id): void {
    this.#open(peer, LIST, () => this.core.outbox.send(peer, "listposts", {}));
  }

  /** What they last answered. */
  listed(author: Id): Listed[] {
    return this.core.db.all("SELECT * FROM post_lists WHERE author = ? ORDER BY rowid", author);
  }

  /** The listed post that a user means by an ID prefix. */
  findListed(typed: string): Listed {
    const found = this.core.db.all<Listed & { name: string }>(
      "SELECT *, substr(title, 1, 40) AS name FROM post_lists WHERE id BETWEEN ? AND ? LIMIT 10",
      ...prefixRange(typed),
    );
    return pick(found, typed, "post", "see waypost post list WHO, or give its whole ID and --from WHO");
  }

  /** Asks for a post with its statuses, subscribing if we do not yet. */
  fetch(peer: Id, post: Id): void {
    this.#open(peer, post, () => {
      if (this.subscriptions.stateWith(peer) !== "active") this.subscriptions.subscribe(peer, post);
      else this.core.outbox.send(peer, "getpost", { id: post, include_status: true });
    });
  }

  /** Like `fetch`, but never subscribes: without a subscription only Waypost gives a post, and no statuses. */
  get({ id, name, waypost }: Contact, post: Id): void {
    if (this.subscriptions.stateWith(id)) this.fetch(id, post);
    else if (waypost) this.#open(id, post, () => this.core.outbox.send(id, "postget", { link: post }));
    else
      throw new WaypostError(
        "forbidden",
        `${name} gives posts only to subscribers; run: waypost post subscribe ${name}`,
      );
  }

  /** Whether we await this post from them or, without one, their list. */
  isOpen(peer: Id, post: string = LIST): boolean {
    return this.core.db.get("SELECT 1 FROM post_requests WHERE peer = ? AND post = ?", peer, post) !== undefined;
  }

  /** Says whether it was open. */
  close(peer: Id, post: string): boolean {
    this.core.changes.notify();
    return this.core.db.run("DELETE FROM post_requests WHERE peer = ? AND post = ?", peer, post).changes > 0;
  }

  #open(peer: Id, post: string, send: () => void): void {
    const { db, clock } = this.core;
    db.transaction(() => {
      db.run("INSERT OR REPLACE INTO post_requests VALUES (?, ?, ?)", peer, post, clock.now());
      send();
    });
  }
}
