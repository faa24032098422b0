import { DAY } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import { DUPLICATE_STATUS } from "../../protocol/posts.js";
import type { Core } from "../core.js";
import { GIVE_UP } from "../delivery/ratchets.js";
import type { Status, StatusState, StatusStore } from "./status-store.js";

// A reply names no status, so those that await one are kept in the order in which they were sent. `row` is the outbox's.
const SCHEMA = `
  CREATE TABLE post_statuses_sent (status TEXT NOT NULL UNIQUE REFERENCES post_statuses (id) ON DELETE CASCADE,
    author TEXT NOT NULL, row INTEGER NOT NULL, time INTEGER NOT NULL)`;

interface Sent {
  status: Id;
  post: Id;
  author: Id;
  row: number;
  state: StatusState;
}
const SENT =
  "SELECT status, post, author, row, state FROM post_statuses_sent AS sent JOIN post_statuses ON id = status";

/** Our comments and hearts on others' posts, from when they are sent until their author has answered. */
export class PendingStatuses {
  constructor(
    private readonly core: Core,
    private readonly store: StatusStore,
  ) {
    const { db, receiver, contacts, outbox, clock } = core;
    db.migrate("post-statuses-sent", [SCHEMA]);
    const sentTo = (author: Id) => db.all<Sent>(`${SENT} WHERE author = ? ORDER BY sent.rowid`, author);

    receiver.on("poststatusreply", ({ error }, from) => {
      // A success is for one that they have shared already, if there is any, and an error for one that they have not.
      const all = sentTo(from.id);
      const sent = all.find(({ state }) => (state === "pending") === (error !== undefined)) ?? all[0];
      const taken = error === undefined || error.includes(DUPLICATE_STATUS);
      if (sent) this.#settle(sent, taken ? undefined : `they refused it (${error.slice(0, 200)})`);
    });
    // In a reset the reference drops what it has not read. The outbox cannot repeat that, but an author knows a copy.
    contacts.onEstablished.add(({ id, waypost }) => {
      for (const sent of waypost ? [] : sentTo(id)) {
        if (sent.state !== "pending") this.#settle(sent);
        else if (!outbox.stateOf(sent.row)) this.send(store.get(sent.status), id);
      }
    });
    contacts.onRemoved.add(({ id }) => {
      for (const sent of sentTo(id)) this.#settle(sent, "they are no longer a contact");
    });
    core.onTick.add(() => {
      for (const sent of db.all<Sent>(`${SENT} WHERE sent.time < ?`, clock.now() - GIVE_UP))
        this.#settle(sent, `there was no answer for ${GIVE_UP / DAY} days`);
    });
  }

  send({ id, post, share: { attributes } }: Status, author: Id, event?: number): void {
    const { db, outbox, clock } = this.core;
    const row = outbox.send(author, "poststatus", { link: post, attributes }, { event });
    db.run("INSERT OR REPLACE INTO post_statuses_sent VALUES (?, ?, ?, ?)", id, author, row, clock.now());
  }

  #settle({ status, post, author, state }: Sent, failure?: string): void {
    const { db, events, contacts } = this.core;
    db.run("DELETE FROM post_statuses_sent WHERE status = ?", status);
    if (state !== "pending") return;
    this.store.settle(post, status, failure ? "refused" : "published");
    if (!failure) return;
    const text = `your comment or heart on post ${post.slice(0, 12)} by ${contacts.nameOf(author)} is not published: ${failure}`;
    events.append("warning", { text }, { conversation: post });
  }
}
