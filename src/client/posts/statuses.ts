import { seconds } from "../../common/clock.js";
import { malformed, messageOf, WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import {
  type Attributes,
  checkStatus,
  DUPLICATE_STATUS,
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
import { ANSWERED, COMMENTED, checkFits, packShare, spend } from "./limits.js";
import { PendingStatuses } from "./pending.js";
import type { PostReceipts } from "./receipts.js";
import type { Status, StatusState, StatusStore } from "./status-store.js";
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

/** Comments and hearts. They go to the post's author, who shares them with all subscribers. */
export class Statuses {
  #pending: PendingStatuses;

  constructor(
    private readonly core: Core,
    private readonly posts: PostStore,
    private readonly store: StatusStore,
    private readonly subscriptions: PostSubscriptions,
    private readonly receipts: PostReceipts,
  ) {
    const { db, receiver, contacts, outbox } = core;
    this.#pending = new PendingStatuses(core, store);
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
    contacts.onEstablished.add(({ id }) => this.#verifyBy(id));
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
    const { store, posts } = this;
    checkStatus(share.attributes);
    const id = statusId(share);
    const verified = posts.verify(id, share.attributes) && hasSoundNonce(share.attributes);
    const before = store.stateOf(post.id, id);
    if (before) store.shared(post.id, id);
    else this.#add(this.#statusOf(post, share, "published", arrival, verified), arrival);
    if (before !== "published") this.receipts.send(post, id);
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
      this.store.add(status);
      const context = { conversation: post.id, outgoing: true };
      const event = "comment" in content ? events.append("comment", commentBody(status), context) : undefined;
      if (mine) outbox.sendAll(this.subscriptions.subscribers(), "postshare", share, { event });
      else this.#pending.send(status, post.author, event);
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
    if (store.stateOf(post.id, status.id)) throw malformed(DUPLICATE_STATUS);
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

  /** Keeps a status that came from outside, and announces it if it is someone else's comment. */
  #add(status: Status, time: number): void {
    const { writer, post } = status;
    this.store.add(status);
    if (status.heart === null && writer !== this.core.id && !isMuted(this.core, writer))
      this.core.events.append("comment", commentBody(status), { from: writer, conversation: post, time });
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
