import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import { Hook } from "../hook.js";
import { onOrOff } from "../settings.js";
import { ANSWERED, spend } from "./limits.js";

/** The reference recognises this error by its text. */
const ALREADY = "already subscribed";

/** `asked`: they have not answered yet. */
export type SubscriptionState = "asked" | "active";

// `leaving` counts our unanswered requests to unsubscribe, whose replies would otherwise read as evictions.
const SCHEMA = `
  CREATE TABLE post_subscribers (peer TEXT PRIMARY KEY) WITHOUT ROWID;
  CREATE TABLE post_subscriptions (peer TEXT PRIMARY KEY, state TEXT, leaving INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID`;

/** Who gets our posts, and whose posts we take. */
export class PostSubscriptions {
  /** A subscriber asked for a post along with their subscription. */
  readonly onWanted = new Hook<[peer: Id, post: Id, withStatuses: boolean]>();
  /** They had us as a subscriber already. The reference then ignores any post asked for in the same message. */
  readonly onKnown = new Hook<[peer: Id]>();

  constructor(private readonly core: Core) {
    const { db, receiver, outbox, events, contacts, settings } = core;
    db.migrate("post-subscriptions", [SCHEMA]);
    const automatic = settings.define({
      key: "autosubscribe",
      about: "subscribe to the posts of each new contact: on or off",
      default: "off",
      parse: onOrOff,
    });

    receiver.on("postssubscribe", ({ get_post, include_status }, { id }) => {
      spend(core, id, ANSWERED);
      const isNew = db.run("INSERT OR IGNORE INTO post_subscribers VALUES (?)", id).changes;
      outbox.send(id, "postssubscribereply", isNew ? {} : { error: ALREADY });
      if (get_post) core.attempt("a request for a post", id, () => this.onWanted.run(id, get_post, !!include_status));
    });
    receiver.on("postsunsubscribe", (_, { id }) => {
      db.run("DELETE FROM post_subscribers WHERE peer = ?", id);
      core.attempt("the reply to an unsubscription", id, () => {
        spend(core, id, ANSWERED);
        outbox.send(id, "postsunsubscribereply", {});
      });
    });
    receiver.on("postssubscribereply", ({ error }, { id, waypost }) => {
      if (!this.stateWith(id)) return;
      const refused = error !== undefined && !error.includes(ALREADY);
      this.#set(id, refused ? null : "active");
      if (refused) events.warn(`they refused your subscription to their posts: ${error}`, id);
      else if (error && !waypost) this.onKnown.run(id);
    });
    receiver.on("postsunsubscribereply", ({ error }, { id, name }) => {
      const ours = db.run("UPDATE post_subscriptions SET leaving = leaving - 1 WHERE peer = ? AND leaving > 0", id);
      if (ours.changes || error !== undefined || this.stateWith(id) !== "active") return;
      this.#set(id, null);
      events.warn(`they ended your subscription to their posts; to renew it: waypost post subscribe ${name}`, id);
    });
    contacts.onEstablished.add(({ id }, { isNew }) => {
      if (isNew && automatic()) this.subscribe(id);
    });
    contacts.onRemoved.add(({ id }) => {
      db.run("DELETE FROM post_subscribers WHERE peer = ?", id);
      db.run("DELETE FROM post_subscriptions WHERE peer = ?", id);
    });
  }

  /** Also when we are subscribed, which mends a subscription that they have lost. With `post`, asks for it too. */
  subscribe(peer: Id, post?: Id): void {
    this.core.db.transaction(() => {
      if (!this.stateWith(peer)) this.#set(peer, "asked");
      this.core.outbox.send(peer, "postssubscribe", post ? { get_post: post, include_status: true } : {});
    });
  }

  unsubscribe(peer: Id): void {
    const { db, outbox } = this.core;
    db.transaction(() => {
      this.#set(peer, null);
      db.run("UPDATE post_subscriptions SET leaving = leaving + 1 WHERE peer = ?", peer);
      outbox.send(peer, "postsunsubscribe", {});
    });
  }

  /** Our subscription to their posts. They count from when we ask, since the reference's may overtake its reply. */
  stateWith(peer: Id): SubscriptionState | undefined {
    return (
      this.core.db.value<SubscriptionState>("SELECT state FROM post_subscriptions WHERE peer = ?", peer) ?? undefined
    );
  }

  subscribers(): Id[] {
    return this.core.db.all<{ peer: Id }>("SELECT peer FROM post_subscribers").map(({ peer }) => peer);
  }

  isSubscriber(peer: Id): boolean {
    return this.core.db.get("SELECT 1 FROM post_subscribers WHERE peer = ?", peer) !== undefined;
  }

  #set(peer: Id, state: SubscriptionState | null): void {
    this.core.db.run(
      "INSERT INTO post_subscriptions (peer, state) VALUES (?, ?) ON CONFLICT DO UPDATE SET state = excluded.state",
      peer,
      state,
    );
  }
}
