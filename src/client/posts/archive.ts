import { seconds } from "../../common/clock.js";
import { type Id, isId } from "../../protocol/json/codec.js";
import type { Share } from "../../protocol/posts.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import { ANSWERED, packShare, spend } from "./limits.js";
import type { StatusStore } from "./status-store.js";
import type { PostStore } from "./store.js";
import type { PostSubscriptions } from "./subscriptions.js";

/** The newest posts that a list names. With titles of full length they still fit one message. */
export const MAX_LISTED = 3000;

/** Answers contacts who ask for our earlier posts. Those that we merely hold are never listed or given. */
export function serveArchive(core: Core, posts: PostStore, statuses: StatusStore, subscriptions: PostSubscriptions) {
  const { receiver, outbox, contacts } = core;

  const charged = (peer: Id, share: Share) => {
    spend(core, peer, ANSWERED, packShare(share).length);
    return share;
  };
  /** The reference drops this reply, so it is spared it. */
  const refuse = ({ id, waypost }: Contact, post: string, error: string) => {
    spend(core, id, ANSWERED);
    if (waypost) outbox.send(id, "postgetreply", { attributes: isId(post) ? { identifier: post } : {}, error });
  };
  const give = (to: Contact, post: Id, withStatuses: boolean) => {
    if (!subscriptions.isSubscriber(to.id)) return refuse(to, post, "you do not subscribe");
    if (!posts.own(post)) return refuse(to, post, "there is no such post");
    const shares = [posts.shareOf(post), ...(withStatuses ? statuses.of(post).map(({ share }) => share) : [])];
    // All is charged before anything is queued, so that going over the allowance costs us little.
    for (const share of shares) charged(to.id, share);
    for (const share of shares) outbox.send(to.id, "postshare", share);
  };

  subscriptions.onWanted.add((peer, post, withStatuses) => give(contacts.get(peer) as Contact, post, withStatuses));
  receiver.on("getpost", ({ id, include_status }, from) => give(from, id, include_status));
  receiver.on("postget", ({ link }, from) => {
    if (!posts.own(link)) return refuse(from, link, "there is no such post");
    outbox.send(from.id, "postgetreply", { attributes: charged(from.id, posts.shareOf(link)).attributes });
  });
  receiver.on("listposts", (_, from) => {
    const listed = posts
      .list(core.id, MAX_LISTED)
      .map(({ id, title, time }) => ({ id, title, timestamp: seconds(time) }));
    spend(core, from.id, ANSWERED, JSON.stringify(listed).length);
    outbox.send(from.id, "listpostsreply", { posts: listed });
  });
}
