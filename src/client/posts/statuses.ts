import { DAY, seconds } from "../../common/clock.js";
import { malformed, messageOf, WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import {
  type Attributes,
  checkStatus,
  hasSoundNonce,
  invalidStatus,
  isSignedBy,
  makeStatus,
  type Share,
  type StatusContent,
  statusId,
  timeOf,
  VERSION,
} from "../../protocol/posts.js";
import { isStorageFault } from "../../storage/database.js";
import type { Contact } from "../contacts/book.js";
import { cleanName } from "../contacts/names.js";
import type { Core } from "../core.js";
import { GIVE_UP } from "../delivery/ratchets.js";
import { ANSWERED, COMMENTED, checkFits, packShare, spend } from "./limits.js";
import type { PostReceipts } from "./receipts.js";
import { MAX_STATUSES, type Status, type StatusState, type StatusStore } from "./status-store.js";
import type { Post, PostStore } from "./store.js";
import type { PostSubscriptions } from "./subscriptions.js";

declare module "../events.js" {
  interface EventBodies {
    /** `from` is the commenter. Where we lack their key it is not `verified`, and `alias` is the author's name for them. */
    comment: { post: Id; comment: Id; parent?: Id; text: string; verified: boolean; alias?: string };
    /** The sender gave one of our posts a heart, or took it back. */
    heart: { post: Id; heart: boolean };
  }
}

/** So that no one fills a post alone. */
const MAX_STATUSES_BY_ONE = 1000;

// A reply names no status, so the statuses that await one are kept in the order in which they were sent.
const SCHEMA = `
  CREATE TABLE post_statuses_sent (status TEXT NOT NULL UNIQUE REFERENCES post_statuses (id) ON DELETE CASCADE,
    author TEXT NOT NULL, time INTEGER NOT NULL)`;

interface Sent {
  status: Id;
  post: Id;
  author: Id;
}
const SENT = "SELECT status, post, author FROM post_statuses_sent AS sent JOIN post_statuses ON id = status";

/** Comments and hearts. They go to the post's author, who shares them with all subscribers. */
export class Statuses {
  constructor(
    private readonly core: Core,
    private readonly posts: PostStore,
    private readonly store: StatusStore,
    private readonly subscriptions: PostSubscriptions,
    private readonly receipts: PostReceipts,
  ) {
    const { db, receiver, contacts, outbox, clock } = core;
    db.migrate("post-statuses-sent", [SCHEMA]);
    receiver.on("poststatus", ({ link, attributes }, from, { time }) => {
      spend(core, from.id, ANSWERED);
      let error: string | undefined;
      try {
        db.transaction(() => this.#submitted(link, attributes, from, time));
      } catch (thrown) {
        if (isStorageFault(thrown) || !(thrown instanceof WaypostError)) throw thrown;
        error = thrown.message;
      }
      outbox.send(from.id, "poststatusreply", { error });
    });
    receiver.on("poststatusreply", ({ error }, from) => {
      // A success is for one that they have shared already, if there is any, and an error for one that they have not.
      const sent = db.get<Sent>(
        `${SENT} WHERE author = ? ORDER BY (state = 'pending') = ? DESC, sent.rowid LIMIT 1`,
        from.id,
        Number(error !== undefined),
      );
      if (sent) this.#settle(sent, error === undefined ? undefined : `they refused it (${error.slice(0, 200)})`);
    });
    contacts.onRemoved.add(({ id }) => {
      for (const sent of db.all<Sent>(`${SENT} WHERE author = ?`, id))
        this.#settle(sent, "they are no longer a contact");
    });
    contacts.onEstablished.add(({ id }) => this.#verifyBy(id));
    core.onTick.add(() => {
      for (const sent of db.all<Sent>(`${SENT} WHERE sent.time < ?`, clock.now() - GIVE_UP))
        this.#settle(sent, `there was no answer for ${GIVE_UP / DAY} days`);
    });
  }

  comment(post: Post, comment: string, parent?: Id): Status {
    if (this.store.latest(post.id, this.core.id, "comment")?.share.attributes.comment === comment)
      throw new WaypostError(
        "exists",
        `that is your last comment already; see: waypost post show ${post.id.slice(0, 12)}`,
      );
    return this.#write(post, { comment, ...(parent && { parent }) });
  }

  /** Sends nothing if that is how it stands. */
  heart(post: Post, heart: boolean): void {
    if (Boolean(this.store.latest(post.id, this.core.id, "heart")?.heart) !== heart)
      this.#write(post, { heart: heart ? "1" : "0" });
  }

  /** Takes a status that the post's author shared with us. */
  receive(post: Post, share: Share, arrival: number): void {
    const { store, posts, core } = this;
    checkStatus(share.attributes);
    const id = statusId(share);
    const verified = posts.verify(id, share.attributes) && hasSoundNonce(share.attributes);
    const known = store.has(post.id, id);
    // Ours is news to the author's list of receipts only when it first comes back.
    const echo = known && core.db.get("SELECT 1 FROM post_statuses_sent WHERE status = ?", id);
    if (known) store.shared(id);
    else this.#add(this.#statusOf(post, share, "published", arrival, verified), arrival);
    if (!known || echo) this.receipts.send(post, id);
    core.notices.post("post", { post: post.id }, post.id);
  }

  #write(post: Post, content: StatusContent): Status {
    const { db, me, id, clock, random, outbox, contacts, events } = this.core;
    const mine = post.author === id;
    if (!mine && !contacts.get(post.author))
      throw new WaypostError(
        "forbidden",
        `this goes to the post's author, who is not a contact; first run: waypost post meet ${post.id.slice(0, 12)}`,
      );
    if (!mine) contacts.find(post.author);
    const share = makeStatus(me, post.id, content, clock.now(), random);
    if (mine) share.attributes.from_nick = me.publicIdentity.nick;
    checkFits(this.core, share, "the comment");
    const status = this.#statusOf(post, share, mine ? "published" : "pending", clock.now(), true);
    return db.transaction(() => {
      this.#keep(status);
      const context = { conversation: post.id, outgoing: true };
      const event = "comment" in content ? events.append("comment", commentBody(status), context) : undefined;
      if (mine) outbox.sendAll(this.subscriptions.subscribers(), "postshare", share, { event });
      else {
        outbox.send(post.author, "poststatus", { link: post.id, attributes: share.attributes }, { event });
        db.run("INSERT INTO post_statuses_sent VALUES (?, ?, ?)", status.id, post.author, clock.now());
      }
      return status;
    });
  }

  /** As the author. The message of what it throws goes back to the sender. */
  #submitted(link: string, attributes: Attributes, from: Contact, arrival: number): void {
    const { core, store } = this;
    checkStatus(attributes);
    if (attributes.statusfrom !== from.id) throw invalidStatus("statusfrom is not the sender");
    if (attributes.identifier !== link) throw invalidStatus("identifier is not the link");
    if (!hasSoundNonce(attributes)) throw invalidStatus("the nonce is not a random 64-bit number in hex");
    const post = this.posts.own(link);
    if (!post) throw new WaypostError("not-found", "there is no such post");
    // Their own nick: our alias for them is private. Every reader parses the timestamp, which nothing signs.
    const timestamp = seconds(timeOf(attributes, arrival)).toString(16);
    const share = { version: VERSION, attributes: { ...attributes, from_nick: from.nick, timestamp } };
    const status = this.#statusOf(post, share, "published", arrival, true);
    if (!isSignedBy(from.sigKey, status.id, attributes)) throw invalidStatus("signature failed verification");
    if (store.has(post.id, status.id)) throw malformed("duplicate post status");
    const kind = status.heart === null ? "comment" : "heart";
    if (store.latest(post.id, from.id, kind)?.share.attributes[kind] === attributes[kind])
      throw invalidStatus(`cannot send the ${kind === "heart" ? "same heart value" : "exact same comment"} twice`);
    if (from.ignored) return;
    if (store.count(post.id, from.id) >= MAX_STATUSES_BY_ONE)
      throw new WaypostError("limit", `a post takes ${MAX_STATUSES_BY_ONE} comments and hearts from one person`);
    spend(core, from.id, COMMENTED, packShare(share).length);
    checkFits(core, share, "the comment");
    this.#add(status, arrival);
    if (kind === "heart")
      core.events.append(
        "heart",
        { post: post.id, heart: Boolean(status.heart) },
        { from: from.id, conversation: post.id, time: arrival },
      );
    core.outbox.sendAll(this.subscriptions.subscribers(), "postshare", share);
  }

  #statusOf(post: Post, share: Share, state: StatusState, arrival: number, verified: boolean): Status {
    const { statusfrom, heart } = share.attributes;
    return {
      id: statusId(share),
      post: post.id,
      writer: statusfrom as Id,
      heart: heart ? Number(heart) : null,
      state,
      time: timeOf(share.attributes, arrival),
      verified: Number(verified),
      share,
    };
  }

  #keep(status: Status): void {
    if (this.store.count(status.post) >= MAX_STATUSES)
      throw new WaypostError("limit", `the post has ${MAX_STATUSES} comments and hearts, and takes no more`);
    this.store.add(status);
    this.core.notices.post("post", { post: status.post }, status.post);
  }

  /** Keeps a status that came from outside, and announces it if it is someone else's comment. */
  #add(status: Status, time: number): void {
    const { writer, post } = status;
    this.#keep(status);
    if (status.heart === null && writer !== this.core.id && !isMuted(this.core, writer))
      this.core.events.append("comment", commentBody(status), { from: writer, conversation: post, time });
  }

  #settle({ status, post, author }: Sent, failure?: string): void {
    const { db, events, contacts, notices } = this.core;
    db.run("DELETE FROM post_statuses_sent WHERE status = ?", status);
    if (!this.store.settle(status, failure ? "refused" : "published")) return;
    notices.post("post", { post }, post);
    if (!failure) return;
    const text = `your comment or heart on post ${post.slice(0, 12)} by ${contacts.nameOf(author)} is not published: ${failure}`;
    events.append("warning", { text }, { conversation: post });
  }

  /** Now that we have someone's key, what bore their name is either proven or dropped. */
  #verifyBy(writer: Id): void {
    for (const { id, post, share } of this.store.unverifiedBy(writer)) {
      try {
        if (this.posts.verify(id, share.attributes) && hasSoundNonce(share.attributes)) this.store.setVerified(id);
      } catch (error) {
        if (isStorageFault(error)) throw error;
        this.store.remove(id);
        this.core.events.warn(`dropped a comment or heart on post ${post.slice(0, 12)}: ${messageOf(error)}`);
      }
    }
  }
}

/** What someone ignored or blocked writes is not shown, whoever passes it on. */
export function isMuted({ contacts }: Core, writer: Id): boolean {
  const contact = contacts.get(writer);
  return Boolean(contact?.ignored || contact?.state === "blocked");
}

export function commentBody({ id, post, verified, share: { attributes } }: Status) {
  const { comment = "", parent, from_nick = "" } = attributes;
  const alias = verified ? "" : cleanName(from_nick);
  return { post, comment: id, ...(parent && { parent }), text: comment, verified: !!verified, ...(alias && { alias }) };
}
