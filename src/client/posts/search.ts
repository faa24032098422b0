import { DAY } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Introductions } from "../contacts/introductions.js";
import type { Core } from "../core.js";
import type { PostRequests } from "./requests.js";
import { ownPost, type Post, type PostStore } from "./store.js";

/** A search follows a post back through this many relayers, asks or meets this many people, and lasts this long. */
const MAX_DEPTH = 5;
const MAX_PEOPLE = 20;
const LIFETIME = 14 * DAY;
/** Posts named in one search, and people in one answer. */
const MAX_REFS = 20;
const ANSWERS = { name: "searches", count: 100, period: DAY };
const REF_TYPE = "postauthor";

/** `meeting`: we have asked to be introduced to them. Each person who is `asked` may answer once. */
type Stage = "meeting" | "asked" | "answered";

const SCHEMA = `
  CREATE TABLE post_searches (target TEXT NOT NULL, post TEXT NOT NULL, started INTEGER NOT NULL, PRIMARY KEY (target, post))
    WITHOUT ROWID;
  CREATE TABLE post_search_steps (target TEXT NOT NULL, peer TEXT NOT NULL, depth INTEGER NOT NULL, stage TEXT NOT NULL,
    PRIMARY KEY (target, peer)) WITHOUT ROWID`;

/** Finding the author of a relayed post by following it back, and helping others to. */
export class AuthorSearch {
  constructor(
    private readonly core: Core,
    private readonly introductions: Introductions,
    private readonly posts: PostStore,
    private readonly requests: PostRequests,
  ) {
    const { db, receiver, contacts, events, clock } = core;
    db.migrate("post-searches", [SCHEMA]);
    receiver.on("kxsearch", ({ refs }, from) => this.#answer(refs, from));
    receiver.on("kxsearchreply", ({ target_id, ids }, from) => this.#follow(target_id, ids, from));
    contacts.onEstablished.add(({ id }) => {
      for (const post of this.#end(id)) if (posts.get(post)) requests.fetch(id, post);
      const met = "SELECT target, depth FROM post_search_steps WHERE peer = ? AND stage = 'meeting'";
      for (const { target, depth } of db.all<{ target: Id; depth: number }>(met, id)) this.#ask(target, id, depth);
    });
    core.onTick.add(() => {
      const overdue = "SELECT target FROM post_searches GROUP BY target HAVING max(started) < ?";
      for (const { target } of db.all<{ target: Id }>(overdue, clock.now() - LIFETIME)) {
        for (const post of this.#end(target)) {
          const text = `the author of post ${post.slice(0, 12)} was not found in ${LIFETIME / DAY} days; ask them for an invite`;
          events.append("warning", { text }, { conversation: post });
        }
      }
    });
  }

  /** Meets a post's author if need be, then subscribes to them and fetches their own copy. Says whether it has to search. */
  start({ id, author }: Post): boolean {
    const { db, contacts, clock } = this.core;
    if (author === this.core.id) throw ownPost(id);
    const known = contacts.get(author);
    if (known && known.state !== "former") {
      this.requests.fetch(contacts.find(author).id, id);
      return false;
    }
    const relayers = this.posts.relayers(id).slice(0, MAX_PEOPLE);
    if (!relayers.length)
      throw new WaypostError(
        "not-found",
        "no one who relayed that post is still a contact; ask its author for an invite",
      );
    db.transaction(() => {
      db.run("INSERT OR REPLACE INTO post_searches VALUES (?, ?, ?)", author, id, clock.now());
      // Those asked before may know more by now, or know this post.
      db.run("DELETE FROM post_search_steps WHERE target = ? AND stage = 'answered'", author);
      for (const relayer of relayers) this.#ask(author, relayer, 1);
    });
    return true;
  }

  isRunning({ id, author }: Post): boolean {
    return this.#postsBy(author).includes(id);
  }

  #postsBy(target: Id): Id[] {
    return this.core.db
      .all<{ post: Id }>("SELECT post FROM post_searches WHERE target = ? ORDER BY started DESC", target)
      .map(({ post }) => post);
  }

  /** Returns the posts that the search was for. */
  #end(target: Id): Id[] {
    const posts = this.#postsBy(target);
    this.core.db.run("DELETE FROM post_searches WHERE target = ?", target);
    this.core.db.run("DELETE FROM post_search_steps WHERE target = ?", target);
    return posts;
  }

  #record(target: Id, peer: Id, depth: number, stage: Stage): void {
    this.core.db.run("INSERT OR REPLACE INTO post_search_steps VALUES (?, ?, ?, ?)", target, peer, depth, stage);
  }

  #ask(target: Id, peer: Id, depth: number): void {
    this.#record(target, peer, depth, "asked");
    const refs = this.#postsBy(target).map((ref) => ({ type: REF_TYPE, ref }));
    this.core.outbox.send(peer, "kxsearch", { refs: refs.slice(0, MAX_REFS) });
  }

  #follow(target: Id, ids: Id[], from: Contact): void {
    const { db, contacts } = this.core;
    const steps = db.all<{ peer: Id; depth: number; stage: Stage }>(
      "SELECT * FROM post_search_steps WHERE target = ?",
      target,
    );
    const step = steps.find(({ peer, stage }) => peer === from.id && stage === "asked");
    if (!step) return;
    this.#record(target, from.id, step.depth, "answered");
    const usable = (id: Id) => id !== this.core.id && contacts.get(id)?.state !== "blocked";
    if (ids.includes(target)) {
      if (usable(target)) this.introductions.request(target, from.id);
      return;
    }
    if (step.depth >= MAX_DEPTH) return;
    const fresh = [...new Set(ids.slice(0, MAX_REFS))].filter(
      (id) => usable(id) && !steps.some(({ peer }) => peer === id),
    );
    for (const id of fresh.slice(0, Math.max(0, MAX_PEOPLE - steps.length))) {
      if (contacts.active(id)) this.#ask(target, id, step.depth + 1);
      else {
        this.#record(target, id, step.depth + 1, "meeting");
        this.introductions.request(id, from.id);
      }
    }
  }

  #answer(refs: Payload<"kxsearch">["refs"], from: Contact): void {
    const { contacts, limits, outbox } = this.core;
    const held = refs
      .slice(0, MAX_REFS)
      .flatMap(({ type, ref }) => (type === REF_TYPE && this.posts.get(ref.toLowerCase())) || []);
    const target = held[0]?.author;
    if (!target || target === this.core.id || !limits.allow(from.id, ANSWERS)) return;
    const relayers = held.filter(({ author }) => author === target).flatMap(({ id }) => this.posts.relayers(id));
    const ids = contacts.active(target) ? [target] : [...new Set(relayers)].slice(0, MAX_REFS);
    outbox.send(from.id, "kxsearchreply", { target_id: target, ids });
  }
}
