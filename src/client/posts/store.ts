import { usage, WaypostError } from "../../common/errors.js";
import { decode, type Id } from "../../protocol/json/codec.js";
import { messages } from "../../protocol/messages.js";
import { type Attributes, isSignedBy, type Share, titleOf } from "../../protocol/posts.js";
import { cleanName, pick } from "../contacts/names.js";
import type { Core } from "../core.js";
import { packShare } from "./limits.js";

export interface Post {
  id: Id;
  author: Id;
  /** Whom our copy came from: the author, someone who relayed it, or ourselves. */
  source: Id;
  title: string;
  /** What the post says that its author is called. */
  nick: string;
  time: number;
  /** 1 if the signature was checked against the author's key, 0 if we do not have that key. */
  verified: number;
}

const COLUMNS = "id, author, source, title, nick, time, verified";
const SCHEMA = `
  CREATE TABLE posts (id TEXT NOT NULL UNIQUE, author TEXT NOT NULL, source TEXT NOT NULL, title TEXT NOT NULL,
    nick TEXT NOT NULL, time INTEGER NOT NULL, verified INTEGER NOT NULL, share BLOB NOT NULL);
  CREATE INDEX posts_by_author ON posts (author, time);
  CREATE INDEX posts_by_time ON posts (time);
  CREATE TABLE post_relayers (post TEXT NOT NULL REFERENCES posts (id) ON DELETE CASCADE, peer TEXT NOT NULL,
    PRIMARY KEY (post, peer)) WITHOUT ROWID`;

/** The bounds of the IDs that start with what a user typed. */
export function prefixRange(typed: string): [string, string] {
  const prefix = typed.trim().toLowerCase();
  return [prefix, `${prefix}g`];
}

export const ownPost = (id: Id): WaypostError =>
  usage(`that post is your own; read it with: waypost post show ${id.slice(0, 12)}`);

export const unpackShare = (bytes: Uint8Array): Share => decode(messages.postshare, bytes);

/** The posts that we hold, ours and others': one copy of each. Deleting one deletes all that hangs on it. */
export class PostStore {
  constructor(private readonly core: Core) {
    core.db.migrate("posts", [SCHEMA]);
  }

  get(id: Id): Post | undefined {
    return this.core.db.get(`SELECT ${COLUMNS} FROM posts WHERE id = ?`, id);
  }

  own(id: Id): Post | undefined {
    const post = this.get(id);
    return post?.author === this.core.id ? post : undefined;
  }

  /** The post that a user means by an ID prefix. */
  find(typed: string): Post {
    const found = this.core.db.all<Post & { name: string }>(
      `SELECT ${COLUMNS}, substr(title, 1, 40) AS name FROM posts WHERE id BETWEEN ? AND ? LIMIT 10`,
      ...prefixRange(typed),
    );
    return pick(found, typed, "post", "see waypost post list, or fetch it with waypost post get");
  }

  /** The last `limit`, oldest first. */
  list(author?: Id, limit = -1): Post[] {
    const newest = "ORDER BY time DESC, rowid DESC LIMIT ?";
    const { db } = this.core;
    return (
      author
        ? db.all<Post>(`SELECT ${COLUMNS} FROM posts WHERE author = ? ${newest}`, author, limit)
        : db.all<Post>(`SELECT ${COLUMNS} FROM posts ${newest}`, limit)
    ).reverse();
  }

  shareOf(id: Id): Share {
    return unpackShare(this.core.db.value("SELECT share FROM posts WHERE id = ?", id) as Uint8Array);
  }

  /** Stores a post whose ID and author are checked, in place of any other copy. */
  put(share: Share, source: Id, time: number, verified: boolean): Post {
    const { attributes } = share;
    const id = attributes.identifier as Id;
    this.core.db.run(
      `INSERT INTO posts VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET source = excluded.source,
         title = excluded.title, nick = excluded.nick, time = excluded.time, verified = excluded.verified, share = excluded.share`,
      id,
      attributes.statusfrom as Id,
      source,
      titleOf(attributes),
      cleanName(attributes.from_nick ?? ""),
      time,
      Number(verified),
      packShare(share),
    );
    return this.get(id) as Post;
  }

  remove(id: Id): void {
    this.core.db.run("DELETE FROM posts WHERE id = ?", id);
  }

  addRelayer(id: Id, peer: Id): void {
    this.core.db.run("INSERT OR IGNORE INTO post_relayers VALUES (?, ?)", id, peer);
  }

  /** The contacts who relayed it to us. */
  relayers(id: Id): Id[] {
    return this.core.db
      .all<{ peer: Id }>("SELECT peer FROM post_relayers WHERE post = ?", id)
      .map(({ peer }) => peer)
      .filter((peer) => this.core.contacts.active(peer));
  }

  /** Whether the writer of a post or a status signed it: false if we do not have their key. Throws if they did not. */
  verify(id: Id, attributes: Attributes): boolean {
    const { contacts, me } = this.core;
    const writer = attributes.statusfrom as Id;
    const sigKey = writer === this.core.id ? me.publicIdentity.sigKey : contacts.get(writer)?.sigKey;
    if (sigKey && !isSignedBy(sigKey, id, attributes))
      throw new WaypostError(
        "malformed",
        `it does not bear the signature of ${contacts.nameOf(writer)}, whom it names`,
      );
    return sigKey !== undefined;
  }
}
