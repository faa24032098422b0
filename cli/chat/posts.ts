// The feed, and one post with its comments.

import type { ResultOf } from "../../src/api/table.js";
import type { Event } from "../../src/client/events.js";
import type { PostRow } from "../../src/client/posts/views.js";
import { counted } from "../../src/common/text.js";
import { withEmbedLabels } from "../../src/protocol/embeds.js";
import { shown } from "./cells.js";
import { clockOf, dayOf, eventRows } from "./messages.js";
import { type Block, block, Pane } from "./pane.js";
import { clip, hanging, nickStyle, outputRows, type Row, rule, STYLE, spread } from "./rows.js";
import type { Session } from "./session.js";
import { FEED, type View } from "./view.js";

const PAGE = 50;
/** Replies deeper than this are indented no further. */
const MAX_DEPTH = 5;
const NO_POSTS =
  "No posts yet. /post subscribe WHO brings you a contact's, and what you write here goes to your subscribers.";

type Post = ResultOf<"post.show">;

/** The warning comes before any name that a stranger chose. */
function byline({ nick, time, verified, alias }: Pick<PostRow, "nick" | "time" | "verified" | "alias">): Row {
  return [
    [verified === false ? "UNVERIFIED " : "", STYLE.bad],
    [shown(nick), nickStyle(nick)],
    [shown(alias ? ` as "${alias}"` : ""), STYLE.dim],
    [time ? ` · ${dayOf(time, Date.now())} ${clockOf(time)}` : "", STYLE.dim],
  ];
}

function summary(post: PostRow): Row {
  const { viaNick, commentCount, hearts } = post;
  const notes = [
    viaNick && `via ${viaNick}`,
    commentCount && counted(commentCount, "comment"),
    hearts && `${hearts} ♥`,
  ];
  return [...byline(post), [shown(notes.map((note) => (note ? ` · ${note}` : "")).join("")), STYLE.dim]];
}

const withoutHashes = (line: string) => line.replace(/^#{1,6} +/, "");

function jumpIn(pane: Pane, to: "start" | "end"): boolean {
  if (to === "start") pane.toStart();
  else pane.toEnd();
  return false;
}

export class Feed implements View {
  readonly id = FEED;
  readonly pane = new Pane(false);
  readonly here = undefined;
  readonly shownUpTo = undefined;
  readonly labels = {
    title: "Feed",
    details: "newest first",
    prompt: "post",
    hint: "↑ ↓ choose, Enter reads; or write a post of your own",
  };
  #limit = PAGE;
  #full = false;

  constructor(
    private readonly session: Session,
    private readonly openPost: (id: string) => void,
  ) {}

  get wantsMore(): boolean {
    return this.#full && this.pane.blocks.length - this.pane.above < this.pane.height;
  }

  jump(to: "start" | "end"): boolean {
    return jumpIn(this.pane, to);
  }

  async load(): Promise<void> {
    if (this.wantsMore) this.#limit *= 2;
    const posts = (await this.session.now("post.list", { limit: this.#limit })).reverse();
    this.#full = posts.length === this.#limit;
    const unread = new Map(this.session.conversations.flatMap((one) => (one.kind === "post" ? [[one.id, one]] : [])));
    const entry = (id: string, title: string, details: Row) => {
      const news = unread.get(id)?.unread;
      const rows = (width: number) => [
        spread([[withoutHashes(title) || "(no title)", STYLE.bold]], [[news ? `${news} new` : "", STYLE.fresh]], width),
        clip(details, width),
        [],
      ];
      return block(id, rows, { open: () => this.openPost(id) });
    };
    // An old post with a new comment would be out of sight.
    const listed = new Set(posts.map(({ id }) => id));
    const old = [...unread.values()].filter(({ id }) => !listed.has(id));
    this.pane.blocks = [
      ...old.map(({ id, name }) => entry(id, name, [["an earlier post", STYLE.dim]])),
      ...posts.map((post) => entry(post.id, post.title, summary(post))),
    ];
    if (!posts.length) this.pane.blocks = [block("none", (width) => [[], ...hanging([[" "]], NO_POSTS, width)])];
  }
}

export class PostView implements View {
  readonly pane = new Pane(false);
  readonly wantsMore = false;
  shownUpTo: number | undefined;
  #post: Post | undefined;
  /** A comment keeps its number while the post is open, wherever later replies push it. */
  #numbers = new Map<string, number>();
  #unreadFrom: number;
  #fresh = new Set<string>();
  #goal: string | undefined;

  constructor(
    private readonly session: Session,
    readonly id: string,
  ) {
    this.#unreadFrom = session.find(id)?.unreadFrom ?? Number.POSITIVE_INFINITY;
  }

  get here(): View["here"] {
    return { id: this.id, kind: "post", name: this.#post?.title ?? "" };
  }

  get labels(): View["labels"] {
    const title = withoutHashes(this.#post?.title ?? "");
    return { title, details: "", prompt: "comment", hint: "or /reply NUMBER, /post heart; Esc goes back" };
  }

  commentNumbered(number: number): string | undefined {
    return [...this.#numbers.keys()][number - 1];
  }

  /** Scrolls to a comment once it is loaded. */
  reveal(comment: string): void {
    this.#goal = comment;
  }

  jump(to: "start" | "end"): boolean {
    return jumpIn(this.pane, to);
  }

  async load(): Promise<void> {
    const { session, id } = this;
    const last = session.find(id)?.last;
    const post = await session.now("post.show", { post: id });
    const { events } = await session.handle.call("conversation.page", { id });
    for (const event of events)
      if (event.type === "comment" && event.seq >= this.#unreadFrom && !event.outgoing) this.#fresh.add(event.comment);
    for (const comment of post.comments)
      this.#numbers.set(comment.id, this.#numbers.get(comment.id) ?? this.#numbers.size + 1);
    this.#post = post;
    this.pane.blocks = this.#blocks(post, events);
    this.shownUpTo = last;
    if (this.#goal && this.#numbers.has(this.#goal)) {
      this.pane.reveal(this.#goal);
      this.#goal = undefined;
    }
  }

  #blocks(post: Post, events: Event[]): Block[] {
    const { description, text, comments } = post;
    const lines = withEmbedLabels(text).trimEnd().split("\n");
    const layout = { nick: this.session.nick, nickWidth: 1 };
    return [
      block("head", (width) => [
        clip(summary(post), width),
        ...(description ? hanging([], description, width) : []),
        [],
      ]),
      ...lines.map((line, i) =>
        block(i, (width) => {
          const bare = withoutHashes(line);
          return outputRows(bare, width, bare === line ? undefined : STYLE.bold);
        }),
      ),
      block("comments", (width) => [
        [],
        rule(comments.length ? counted(comments.length, "comment") : "no comments", width),
      ]),
      ...comments.map((comment) => block(comment.id, (width) => this.#commentRows(comment, width))),
      ...events.flatMap((event) =>
        event.type === "warning" ? [block(`warning ${event.seq}`, (width) => eventRows(event, width, layout))] : [],
      ),
    ];
  }

  #commentRows(comment: Post["comments"][number], width: number): Row[] {
    const { id, depth, status, text } = comment;
    const bars: Row = [["│ ".repeat(Math.min(depth, MAX_DEPTH)), STYLE.dim]];
    const notes: Row = [
      [status === "published" ? "" : ` · ${status}`, STYLE.warning],
      [this.#fresh.has(id) ? " · new" : "", STYLE.fresh],
    ];
    const body = hanging([["  "]], withEmbedLabels(text), width - 2 * Math.min(depth, MAX_DEPTH));
    const head: Row = [[`${this.#numbers.get(id)} `, STYLE.dim], ...byline(comment), ...notes];
    return [head, ...body].map((row) => [...bars, ...row]);
  }
}
