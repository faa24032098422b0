import type { Client } from "../../client/client.js";
import type { PostRow, wholePost } from "../../client/posts/views.js";
import { localTime } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { formatSize } from "../../common/sizes.js";
import { counted, notExchanged } from "../../common/text.js";
import { withEmbedLabels } from "../../protocol/embeds.js";
import { arg, type Descriptions, flag, operation, option, optionalArg, options, who } from "../operation.js";
import { conversationOf } from "./events.js";

const views = () => import("../../client/posts/views.js");

const post = arg("word", "the post's ID, or the start of it");

/** Replies deeper than this are indented no further. */
const MAX_INDENT = 8;

const short = (id: string) => id.slice(0, 12);

/** The warning comes before any name that a stranger chose. */
const writer = (nick: string | undefined, { verified, alias }: { verified?: boolean; alias?: string }) =>
  verified === false ? `${nick} (UNVERIFIED${alias ? `, as "${alias}"` : ""})` : nick;

const dated = (iso: string | undefined) => (iso ? localTime(iso) : "undated");

function heading(row: PostRow): string {
  const { id, time, nick, viaNick, held, commentCount, hearts } = row;
  const notes = [
    viaNick && `via ${viaNick}`,
    !held && "not fetched",
    commentCount && counted(commentCount, "comment"),
    hearts && counted(hearts, "heart"),
  ].filter(Boolean);
  return `${short(id)}  ${dated(time)}  ${writer(nick, row)}${notes.length ? `  [${notes.join(", ")}]` : ""}`;
}

const showRow = (row: PostRow) => `${heading(row)}  ${row.title}`;

function showPost(whole: ReturnType<typeof wholePost>): string {
  const body = (text: string) => `    ${withEmbedLabels(text)}`;
  const comments = whole.comments.map((comment) => {
    const { id, time, nick, text, depth, status } = comment;
    const head = `${short(id)}  ${dated(time)}  ${writer(nick, comment)}${status === "published" ? "" : `  [${status}]`}`;
    const bars = "| ".repeat(Math.min(depth, MAX_INDENT) + 1);
    return bars + `${head}\n${body(text)}`.replaceAll("\n", `\n${bars}`);
  });
  return [
    heading(whole),
    whole.description && body(whole.description),
    body(whole.text),
    whole.searching && "The search for its author is under way.",
    whole.receipts?.length && `Received by ${whole.receipts.map(({ nick }) => nick).join(", ")}.`,
    comments.join("\n"),
  ]
    .filter(Boolean)
    .join("\n\n");
}

/** What is sent to someone waits for the end of their key exchange. */
const untilExchanged = ({ core }: Client, id: string) =>
  core.contacts.get(id)?.state === "pending" && {
    state: "queued",
    reason: notExchanged(core.contacts.nameOf(id)),
  };

export const posts = {
  "post.new": operation({
    summary: "publish a post to your subscribers; its first line is its title",
    examples: ["post new harvest.md", "post new harvest.md --attach hive.jpg"],
    params: {
      text: arg("document", "the post, in Markdown; on a command line, its file"),
      description: option("word", "a line that sums it up"),
      attach: options("path", "embed this image or small file"),
    },
    access: "send",
    network: "send",
    async run({ core, posts }, { text, description, attach }) {
      const whole = attach ? (await import("../../client/posts/attach.js")).withAttachments(core, text, attach) : text;
      const { id, title } = posts.publish(whole, description);
      return { id, title, subscribers: posts.subscriptions.subscribers().length };
    },
    show: ({ id, title, subscribers }) => `Published ${short(id)} to ${counted(subscribers, "subscriber")}: ${title}`,
  }),

  "post.subscribe": operation({
    summary: "get a contact's posts from now on",
    examples: ["post subscribe bob"],
    params: { who },
    access: "send",
    network: "send",
    run(client, { who }) {
      const { id, name } = client.core.contacts.find(who);
      client.posts.subscriptions.subscribe(id);
      return { id, nick: name, ...untilExchanged(client, id) };
    },
    show: ({ nick }) => `Subscribed to ${nick}. For earlier posts, see: waypost post list ${nick}`,
  }),

  "post.unsubscribe": operation({
    summary: "stop getting a contact's posts; those you have stay",
    examples: ["post unsubscribe bob"],
    params: { who },
    access: "send",
    network: "send",
    run({ core, posts }, { who }) {
      const { id, name } = core.contacts.find(who);
      posts.subscriptions.unsubscribe(id);
      return { id, nick: name };
    },
    show: ({ nick }) => `Unsubscribed from ${nick}.`,
  }),

  "post.subscriptions": operation({
    summary: "list whose posts you get, and who gets yours",
    examples: ["post subscriptions"],
    params: {},
    access: "read",
    network: "refresh",
    run: ({ core, posts: { subscriptions } }) =>
      core.contacts
        .all()
        .map(({ id, name }) => ({
          id,
          nick: name,
          subscription: subscriptions.stateWith(id) ?? ("none" as const),
          subscriber: subscriptions.isSubscriber(id),
        }))
        .filter(({ subscription, subscriber }) => subscription !== "none" || subscriber),
    show({ id, nick, subscription, subscriber }) {
      const ours = { active: "you get their posts", asked: "you have asked for their posts", none: "" }[subscription];
      return `${short(id)}  ${nick}  (${[ours, subscriber && "they get yours"].filter(Boolean).join("; ")})`;
    },
    none: "no subscriptions either way; start with: waypost post subscribe WHO",
  }),

  "post.list": operation({
    summary: "list the posts that you hold, or ask a contact for a list of theirs; oldest first",
    examples: ["post list", "post list --limit 20", "post list bob"],
    params: {
      who: optionalArg("contact", "only this contact's, with those that you have not fetched"),
      mine: flag("only your own"),
      limit: option("count", "only the last this many"),
    },
    access: "read",
    network: "refresh",
    async run(client, { who, mine, limit }, wait) {
      const { core, posts } = client;
      const { postRow, postsOf } = await views();
      if (who && mine) throw new WaypostError("usage", "give either a contact or --mine");
      if (!who) return posts.store.list(mine ? core.id : undefined, limit).map((post) => postRow(client, post));
      const rows = await postsOf(client, core.contacts.lookUp(who), wait);
      return rows.slice(Math.max(0, rows.length - (limit ?? rows.length)));
    },
    show: showRow,
    none: "no posts",
  }),

  "post.get": operation({
    summary: "fetch an earlier post from its author, with its comments if you subscribe",
    examples: ["post get 3fa81c", "post get 3fa81c…(a whole ID) --from bob"],
    params: { post, from: option("contact", "its author, for a post that no list of theirs has named") },
    access: "send",
    network: "ask",
    run: async (client, { post, from }, wait) => (await views()).fetchPost(client, post, from, wait),
    show: showRow,
  }),

  "post.show": operation({
    summary: "show a post with its comments",
    examples: ["post show 3fa81c"],
    params: { post },
    access: "read",
    network: "refresh",
    run: async (client, { post }) => (await views()).wholePost(client, client.posts.store.find(post)),
    show: showPost,
  }),

  "post.comment": operation({
    summary: "comment on a post; it is pending until the author has published it",
    examples: ['post comment 3fa81c "Well said"', 'post comment 3fa81c "I agree" --reply-to 9b07'],
    params: {
      post,
      text: arg("text", "the comment"),
      replyTo: option("word", "the ID of the comment that it answers, or the start of it"),
    },
    access: "send",
    network: "send",
    run({ posts }, { post, text, replyTo }) {
      const comment = posts.comment(posts.store.find(post), text, replyTo);
      return { id: comment.id, post: comment.post, status: comment.state };
    },
    show: ({ id, status }) =>
      `Comment ${short(id)} is ${status === "pending" ? "pending until the author has it" : status}.`,
  }),

  "post.heart": operation({
    summary: "give a post a heart",
    examples: ["post heart 3fa81c", "post heart 3fa81c --undo"],
    params: { post, undo: flag("take it back") },
    access: "send",
    network: "send",
    async run(client, { post, undo }) {
      const found = client.posts.store.find(post);
      client.posts.statuses.heart(found, !undo);
      return (await views()).postRow(client, found);
    },
    show: showRow,
  }),

  "post.relay": operation({
    summary: "pass a post on to your subscribers, without its comments",
    examples: ["post relay 3fa81c", "post relay 3fa81c --to carol"],
    params: { post, to: option("contact", "only to this subscriber") },
    access: "send",
    network: "send",
    run({ core, posts }, { post, to }) {
      const found = posts.store.find(post);
      const { length } = posts.relay(found, to === undefined ? undefined : core.contacts.find(to));
      return { id: found.id, title: found.title, subscribers: length };
    },
    show: ({ id, subscribers }) => `Relayed ${short(id)} to ${counted(subscribers, "subscriber")}.`,
  }),

  "post.meet": operation({
    summary: "meet the author of a relayed post, and those it came through if need be; then subscribe to the author",
    examples: ["post meet 3fa81c"],
    params: { post },
    access: "manage",
    network: "send",
    run({ posts }, { post }) {
      const found = posts.store.find(post);
      return { id: found.id, title: found.title, author: found.author, searching: posts.search.start(found) };
    },
    show: ({ searching }) =>
      searching
        ? "Searching for its author; a contact event follows when you have met."
        : "Its author is a contact. You now subscribe, and its comments follow.",
  }),

  "embed.save": operation({
    summary: "save what is embedded in a post, a comment, a page or a message",
    examples: [
      "embed save . --post 3fa81c",
      "embed save hive.jpg --with bob",
      "embed save . --event 42 --number 2",
      "embed save . --page bob/index.md",
    ],
    params: {
      to: arg("path", "a folder, or a new file"),
      post: option("word", "from this post"),
      comment: option("word", "from this comment on that post"),
      page: option("word", "from this page, as WHO/PATH or a br:// link"),
      event: option("count", "from the message with this seq"),
      with: option("contact", "from the last message with an embed, with this contact or in this group"),
      number: option("count", "only the embed with this number; the first is 1"),
    },
    access: "manage",
    network: "refresh",
    async run(client, { to, number, comment, ...source }, wait) {
      if (Object.keys(source).length !== 1 || (comment !== undefined && !source.post))
        throw new WaypostError("usage", "give one of --post (and perhaps --comment), --page, --event and --with");
      const { saveEmbeds, sourceText } = await import("../../client/posts/save.js");
      const conversation = source.with === undefined ? undefined : conversationOf(client, source.with);
      return saveEmbeds(await sourceText(client, { ...source, comment, conversation }, wait), to, number);
    },
    show: ({ file, size }) => `Wrote ${file} (${formatSize(size)})`,
  }),
};

export const postDescriptions: Descriptions = {
  post(event) {
    const { post, from, nick, author, authorNick, title } = event;
    const by = from === author ? `${nick} posted` : `${nick} relayed a post by ${writer(authorNick, event)},`;
    return `-- ${by} ${short(post)}: ${title}`;
  },
  comment: (event) => `-- ${writer(event.nick, event)} on post ${short(event.post)}: ${withEmbedLabels(event.text)}`,
  heart: ({ nick, post, heart }) => `-- ${nick} ${heart ? "gave a heart to" : "took a heart from"} post ${short(post)}`,
};
