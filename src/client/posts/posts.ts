import { malformed, messageOf, WaypostError } from "../../common/errors.js";
import { embedsIn } from "../../protocol/embeds.js";
import { type Id, isId } from "../../protocol/json/codec.js";
import {
  type Attributes,
  bodyOf,
  isBlank,
  isStatus,
  makePost,
  postId,
  type Share,
  timeOf,
  VERSION,
} from "../../protocol/posts.js";
import { isStorageFault } from "../../storage/database.js";
import type { Contact } from "../contacts/book.js";
import type { Introductions } from "../contacts/introductions.js";
import { pick } from "../contacts/names.js";
import type { Core } from "../core.js";
import { serveArchive } from "./archive.js";
import { checkFits, packShare, RECEIVED, spend } from "./limits.js";
import { PostReceipts } from "./receipts.js";
import { PostRequests } from "./requests.js";
import { AuthorSearch } from "./search.js";
import { type Status, StatusStore } from "./status-store.js";
import { isMuted, Statuses } from "./statuses.js";
import { type Post, PostStore } from "./store.js";
import { PostSubscriptions } from "./subscriptions.js";

declare module "../events.js" {
  interface EventBodies {
    /** `from` is the `author`, or whoever relayed it. `verified` and `alias` are as for a comment. */
    post: {
      post: Id;
      title: string;
      text: string;
      description?: string;
      author: Id;
      authorNick: string;
      verified: boolean;
      alias?: string;
    };
  }
}

declare module "../notices.js" {
  interface NoticeBodies {
    /** A post's comments or hearts have changed. */
    post: { post: Id };
  }
}

/** Returns the text as others will read it: with a lone surrogate, they would hash another one. */
function checkWriting(text: string, what: string): string {
  if (isBlank(text)) throw new WaypostError("usage", `the ${what} is empty; give it some text`);
  if (embedsIn(text).some(({ localfilename }) => localfilename))
    throw new WaypostError(
      "usage",
      `an embed in the ${what} has a localfilename; remove it${what === "post" ? ", and use --attach FILE" : ""}`,
    );
  return text.replace(/\p{Cs}/gu, "\ufffd");
}

/** What follows the author's ID in the hashed text. */
const tailLength = ({ parent = "", from_nick = "" }: Attributes) => parent.length + from_nick.length;

/** Publishing, receiving and relaying posts, and the parts that build on that. */
export class Posts {
  readonly store: PostStore;
  readonly statusStore: StatusStore;
  readonly subscriptions: PostSubscriptions;
  readonly receipts: PostReceipts;
  readonly statuses: Statuses;
  readonly requests: PostRequests;
  readonly search: AuthorSearch;

  constructor(
    private readonly core: Core,
    introductions: Introductions,
  ) {
    const { receiver, contacts, events } = core;
    this.store = new PostStore(core);
    // Before the other parts hear of a new contact, so that they never act on a forgery.
    contacts.onEstablished.add(({ id }) => this.#verifyBy(id));
    this.statusStore = new StatusStore(core);
    this.subscriptions = new PostSubscriptions(core);
    this.receipts = new PostReceipts(core, this.store, this.statusStore);
    this.statuses = new Statuses(core, this.store, this.statusStore, this.subscriptions, this.receipts);
    this.requests = new PostRequests(core, this.subscriptions);
    this.search = new AuthorSearch(core, introductions, this.store, this.requests);
    serveArchive(core, this.store, this.statusStore, this.subscriptions);

    receiver.on("postshare", (share, from, { time }) => {
      if (!this.subscriptions.stateWith(from.id) || from.ignored) return;
      if (isStatus(share.attributes)) this.#receiveStatus(share, from, time);
      else this.#receive(share, from, time);
    });
    receiver.on("postgetreply", ({ attributes, error }, from, { time }) => {
      const { identifier = "" } = attributes;
      if (!isId(identifier) || !this.requests.close(from.id, identifier)) return;
      if (error === undefined) this.#receive({ version: VERSION, attributes }, from, time);
      else events.warn(`they did not give you post ${identifier.slice(0, 12)}: ${error}`, from.id);
    });
  }

  /** Stores a post and queues it for every subscriber. */
  publish(text: string, description?: string): Post {
    const { db, me, id, clock, events, outbox } = this.core;
    const summary = description?.trim() && checkWriting(description, "description");
    const share = makePost(me, checkWriting(text.trimEnd(), "post"), summary, clock.now());
    checkFits(this.core, share, "the post");
    const same = this.store.get(share.attributes.identifier as Id);
    if (same)
      throw new WaypostError(
        "exists",
        `you have published that text already; change it, or send it again: waypost post relay ${same.id.slice(0, 12)}`,
      );
    return db.transaction(() => {
      const post = this.store.put(share, id, clock.now(), true);
      const event = events.append("post", this.#eventBody(post, share), { conversation: post.id, outgoing: true });
      outbox.sendAll(this.subscriptions.subscribers(), "postshare", share, { event });
      return post;
    });
  }

  /** `replyTo` is a prefix of the ID of one of the post's comments. */
  comment(post: Post, text: string, replyTo?: string): Status {
    const parent = replyTo === undefined ? undefined : this.findComment(post, replyTo).id;
    return this.statuses.comment(post, checkWriting(text, "comment"), parent);
  }

  findComment({ id }: Post, typed: string): Status {
    const comments = this.statusStore
      .of(id)
      .filter(({ heart, state }) => heart === null && state !== "refused")
      .map((comment) => ({ ...comment, name: `by ${this.core.contacts.nameOf(comment.writer)}` }));
    return pick(comments, typed, "comment", `see: waypost post show ${id.slice(0, 12)}`);
  }

  /** Passes a post on unchanged, to one subscriber or to all who are not known to have it. Returns who they are. */
  relay(post: Post, to?: Contact): Id[] {
    if (to && !this.subscriptions.isSubscriber(to.id))
      throw new WaypostError("forbidden", `${to.name} does not subscribe to your posts; ask them to`);
    const holders = [post.author, ...this.store.relayers(post.id)];
    const peers = to ? [to.id] : this.subscriptions.subscribers().filter((peer) => !holders.includes(peer));
    this.core.outbox.sendAll(peers, "postshare", this.store.shareOf(post.id));
    return peers;
  }

  #receiveStatus(share: Share, from: Contact, arrival: number): void {
    const { identifier = "" } = share.attributes;
    if (!isId(identifier)) throw malformed("it names no post");
    spend(this.core, from.id, RECEIVED, packShare(share).length);
    const post = this.store.get(identifier);
    if (!post) this.statusStore.keepEarly(from.id, identifier, share, arrival);
    else if (post.author === from.id) this.statuses.receive(post, share, arrival);
    else throw malformed("only a post's author shares its comments and hearts");
  }

  #receive(share: Share, from: Contact, arrival: number): void {
    const { core, store } = this;
    const { identifier, statusfrom: author = "", main = "" } = share.attributes;
    const id = postId(share);
    if (id !== identifier) throw malformed("the post's ID is not the hash of its content");
    if (!isId(author)) throw malformed("the post names no author");
    if (!main) throw malformed("the post is empty");
    const verified = store.verify(id, share.attributes);
    this.requests.close(from.id, id);
    if (author === core.id || isMuted(core, author)) return;

    let held = store.get(id);
    if (held && held.author !== author) {
      if (!verified || !this.#outranks(share, held)) throw malformed("the post has the ID of one by another author");
      store.remove(id);
      held = undefined;
    }
    const direct = from.id === author;
    if (held && !direct) store.addRelayer(id, from.id);
    if (held && (!direct || held.source === author)) return;
    spend(core, from.id, RECEIVED, packShare(share).length);
    const post = store.put(share, from.id, timeOf(share.attributes, arrival), verified);
    if (!held)
      core.events.append("post", this.#eventBody(post, share), { from: from.id, conversation: id, time: arrival });
    if (direct) this.receipts.send(post);
    else store.addRelayer(id, from.id);
    for (const early of this.statusStore.takeEarly(author, id))
      core.attempt("a comment or heart", author, () => this.statuses.receive(post, early.share, early.time));
  }

  /**
   * The hash has no separators, so a post can be cut elsewhere to give one with the same ID by another author: by a
   * stranger who does not exist, or by someone whose ID the text mentions, which leaves the true author's ID after it.
   */
  #outranks({ attributes }: Share, held: Post): boolean {
    const excess = tailLength(attributes) - tailLength(this.store.shareOf(held.id).attributes);
    return held.author !== this.core.id && excess < held.author.length / 2;
  }

  #eventBody({ id, title, author, nick, verified }: Post, { attributes }: Share) {
    const authorNick = this.core.contacts.nameOf(author);
    const alias = !verified && nick && { alias: nick };
    return {
      post: id,
      title,
      text: bodyOf(attributes),
      description: attributes.description,
      author,
      authorNick,
      verified: !!verified,
      ...alias,
    };
  }

  /** Now that we have someone's key, what bore their name is either proven or dropped. */
  #verifyBy(author: Id): void {
    const { store, core } = this;
    for (const { id, source, time } of store.list(author).filter(({ verified }) => !verified)) {
      const share = store.shareOf(id);
      try {
        store.put(share, source, time, store.verify(id, share.attributes));
      } catch (error) {
        if (isStorageFault(error)) throw error;
        store.remove(id);
        core.events.warn(`dropped post ${id.slice(0, 12)}, which they relayed: ${messageOf(error)}`, source);
      }
    }
  }
}
