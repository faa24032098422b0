// Posts as the operations give them.
import { codeOf, WaypostError } from "../../common/errors.js";
import { type Id, isId } from "../../protocol/json/codec.js";
import { bodyOf } from "../../protocol/posts.js";
import type { Client } from "../client.js";
import type { Contact } from "../contacts/book.js";
import type { Wait } from "../waits.js";
import type { Listed } from "./requests.js";
import type { Status } from "./status-store.js";
import { commentBody, isMuted } from "./statuses.js";
import { ownPost, type Post } from "./store.js";

export interface PostRow {
  id: Id;
  title: string;
  author: Id;
  /** Our name for the author. */
  nick: string;
  /** Absent for an undated post that we do not hold. */
  time?: string;
  /** False if we know it only from its author's list, in which case the keys below are absent. */
  held: boolean;
  /** False if we lack the author's key, so that anyone may have written it. `alias` is then the name that it claims. */
  verified?: boolean;
  alias?: string;
  /** Who relayed our copy, unless it came from the author. */
  via?: Id;
  viaNick?: string;
  commentCount?: number;
  hearts?: number;
  /** One of the hearts is ours. */
  hearted?: boolean;
}

const iso = (time: number) => new Date(time).toISOString();

export function postRow({ core, posts }: Client, { id, title, author, source, nick, time, verified }: Post): PostRow {
  const hearts = posts.statusStore.hearts(id);
  return {
    id,
    title,
    author,
    nick: core.contacts.nameOf(author),
    time: iso(time),
    held: true,
    verified: Boolean(verified),
    ...(!verified && nick && { alias: nick }),
    ...(source !== author && { via: source, viaNick: core.contacts.nameOf(source) }),
    commentCount: posts.statusStore
      .comments(id)
      .reduce((sum, { writer, count }) => sum + (isMuted(core, writer) ? 0 : count), 0),
    hearts: hearts.length,
    hearted: hearts.includes(core.id),
  };
}

/** Each comment after the one that it answers, with its depth. One whose parent is missing stands at the top. */
function threaded(comments: Status[]): { comment: Status; depth: number }[] {
  const replies = new Map<Id, Status[]>(comments.map(({ id }) => [id, []]));
  const top: Status[] = [];
  for (const comment of comments) (replies.get(comment.share.attributes.parent ?? "") ?? top).push(comment);
  const thread = [];
  // A stack of our own, since replies can nest deeper than calls can.
  const stack = top.map((comment) => ({ comment, depth: 0 })).reverse();
  for (let next = stack.pop(); next; next = stack.pop()) {
    thread.push(next);
    for (const comment of replies.get(next.comment.id)?.toReversed() ?? [])
      stack.push({ comment, depth: next.depth + 1 });
  }
  return thread;
}

export function wholePost(client: Client, post: Post) {
  const { core, posts } = client;
  const { attributes } = posts.store.shareOf(post.id);
  const receipts = (item: Id) =>
    post.author === core.id
      ? posts.receipts
          .of(item)
          .map(({ peer, time }) => ({ id: peer, nick: core.contacts.nameOf(peer), time: iso(time) }))
      : undefined;
  const shown = posts.statusStore.of(post.id).filter(({ heart, writer }) => heart === null && !isMuted(core, writer));
  const comments = threaded(shown).map(({ comment, depth }) => {
    const { post: _, comment: id, ...body } = commentBody(comment);
    const { writer: from, time, state: status } = comment;
    return {
      id,
      from,
      nick: core.contacts.nameOf(from),
      time: iso(time),
      ...body,
      depth,
      status,
      receipts: receipts(id),
    };
  });
  return {
    ...postRow(client, post),
    description: attributes.description,
    text: bodyOf(attributes),
    searching: posts.search.isRunning(post) || undefined,
    receipts: receipts(post.id),
    comments,
  };
}

/** Asks a contact for their list, and gives it along with what we hold of theirs. With no answer, gives what is known. */
export async function postsOf(client: Client, contact: Contact, wait: Wait): Promise<PostRow[]> {
  const { core, posts } = client;
  const { id: author, name } = contact;
  let problem: unknown;
  if (contact.state === "active") {
    posts.requests.list(author);
    problem = await core.waits.briefly(() => !posts.requests.isOpen(author), wait).catch((error) => error);
    if (problem && codeOf(problem) !== "offline") throw problem;
  }
  const rows = new Map<Id, PostRow>();
  for (const { id, title, time } of posts.requests.listed(author))
    rows.set(id, { id, title, author, nick: name, ...(time && { time: iso(time) }), held: false });
  for (const post of posts.store.list(author)) rows.set(post.id, postRow(client, post));
  if (!rows.size && posts.requests.isOpen(author)) {
    const why = contact.waypost ? "they may be offline" : "they may be offline, or have never posted";
    throw problem ?? new WaypostError("timeout", `${name} has sent no list yet: ${why}; try again later`);
  }
  return [...rows.values()].sort((a, b) => Date.parse(a.time ?? "0") - Date.parse(b.time ?? "0"));
}

function locate({ core, posts }: Client, typed: string, from?: string): Pick<Listed, "id" | "author"> {
  const id = typed.trim().toLowerCase();
  if (from && isId(id)) return { id, author: core.contacts.find(from).id };
  try {
    return posts.store.find(typed);
  } catch (error) {
    if (codeOf(error) !== "not-found") throw error;
    return posts.requests.findListed(typed);
  }
}

/** Asks a post's author for it, and waits for it. Its comments follow. */
export async function fetchPost(client: Client, typed: string, from: string | undefined, wait: Wait): Promise<PostRow> {
  const { core, posts } = client;
  const { id, author } = locate(client, typed, from);
  if (author === core.id) throw ownPost(id);
  if (!core.contacts.get(author))
    throw new WaypostError("not-found", `its author is not a contact; run: waypost post meet ${id.slice(0, 12)}`);
  const contact = core.contacts.find(author);
  if (contact.ignored)
    throw new WaypostError(
      "forbidden",
      `you ignore ${contact.name}; first run: waypost contact ignore ${contact.name} --undo`,
    );
  posts.requests.get(contact, id);
  await core.waits.briefly(() => !posts.requests.isOpen(author, id), wait);
  if (posts.requests.isOpen(author, id))
    throw new WaypostError("timeout", `${contact.name} has not answered yet; the post comes when they are next online`);
  const post = posts.store.get(id);
  if (!post)
    throw new WaypostError(
      "not-found",
      `${contact.name} has no such post, or has lost your subscription; see: waypost post list ${contact.name}`,
    );
  return postRow(client, post);
}
