import { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Share } from "../../protocol/posts.js";
import type { Core } from "../core.js";
import { packShare } from "./limits.js";
import { unpackShare } from "./store.js";

/** `pending` and `refused` are only for our own statuses on others' posts. */
export type StatusState = "published" | "pending" | "refused";

export interface Status {
  id: Id;
  post: Id;
  writer: Id;
  /** Null for a comment. */
  heart: number | null;
  state: StatusState;
  time: number;
  verified: number;
  share: Share;
}

type Row = Omit<Status, "share"> & { share: Uint8Array };

const MAX_STATUSES = 10_000;
/** For each sender: statuses of posts that we do not hold, kept in case the post follows. */
const MAX_EARLY_STATUSES = 20;

const SCHEMA = `
  CREATE TABLE post_statuses (position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
    post TEXT NOT NULL REFERENCES posts (id) ON DELETE CASCADE, writer TEXT NOT NULL, heart INTEGER, state TEXT NOT NULL,
    time INTEGER NOT NULL, verified INTEGER NOT NULL, share BLOB NOT NULL);
  CREATE INDEX post_statuses_by_post ON post_statuses (post, writer, heart, state);
  CREATE INDEX post_statuses_unverified ON post_statuses (writer) WHERE verified = 0;
  CREATE TABLE post_early_statuses (peer TEXT NOT NULL, post TEXT NOT NULL, time INTEGER NOT NULL, share BLOB NOT NULL);
  CREATE INDEX post_early_statuses_by_peer ON post_early_statuses (peer)`;

const statusOf = (row: Row): Status => ({ ...row, share: unpackShare(row.share) });

/** The comments and hearts of each post, in the order in which its author shared them. */
export class StatusStore {
  constructor(private readonly core: Core) {
    const { db, contacts } = core;
    db.migrate("post-statuses", [SCHEMA]);
    contacts.onRemoved.add(({ id }) => db.run("DELETE FROM post_early_statuses WHERE peer = ?", id));
  }

  /** One that is known to be there. */
  get(id: Id): Status {
    return statusOf(this.core.db.get("SELECT * FROM post_statuses WHERE id = ?", id) as Row);
  }

  /** Undefined if the post has no such status. */
  stateOf(post: Id, id: Id): StatusState | undefined {
    return this.core.db.value("SELECT state FROM post_statuses WHERE id = ? AND post = ?", id, post);
  }

  add({ id, post, writer, heart, state, time, verified, share }: Status): void {
    if (this.count(post) >= MAX_STATUSES)
      throw new WaypostError("limit", `the post has ${MAX_STATUSES} comments and hearts, and takes no more`);
    const values = [id, post, writer, heart, state, time, verified, packShare(share)];
    this.core.db.run("INSERT INTO post_statuses VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", ...values);
    this.core.notices.post("post", { post }, post);
  }

  /** The author has just shared one that we hold. Moving it last puts a post that is fetched again in their order. */
  shared(post: Id, id: Id): void {
    this.core.db.run(
      "UPDATE post_statuses SET position = (SELECT max(position) + 1 FROM post_statuses) WHERE id = ?",
      id,
    );
    this.settle(post, id, "published");
  }

  settle(post: Id, id: Id, state: StatusState): void {
    this.core.db.run("UPDATE post_statuses SET state = ? WHERE id = ?", state, id);
    this.core.notices.post("post", { post }, post);
  }

  setVerified(id: Id): void {
    this.core.db.run("UPDATE post_statuses SET verified = 1 WHERE id = ?", id);
  }

  remove(id: Id): void {
    this.core.db.run("DELETE FROM post_statuses WHERE id = ?", id);
  }

  of(post: Id): Status[] {
    return this.core.db.all<Row>("SELECT * FROM post_statuses WHERE post = ? ORDER BY position", post).map(statusOf);
  }

  unverifiedBy(writer: Id): Status[] {
    return this.core.db.all<Row>("SELECT * FROM post_statuses WHERE writer = ? AND verified = 0", writer).map(statusOf);
  }

  /** Someone's latest heart or comment on a post. One of ours that is pending comes after all that are not. */
  latest(post: Id, writer: Id, kind: "heart" | "comment"): Status | undefined {
    const row = this.core.db.get<Row>(
      `SELECT * FROM post_statuses WHERE position = (SELECT position FROM post_statuses
         WHERE post = ? AND writer = ? AND (heart IS NULL) = ? AND state != 'refused'
         ORDER BY state = 'pending' DESC, position DESC LIMIT 1)`,
      post,
      writer,
      Number(kind === "comment"),
    );
    return row && statusOf(row);
  }

  count(post: Id, writer?: Id): number {
    const { db } = this.core;
    return (
      writer
        ? db.value("SELECT count(*) FROM post_statuses WHERE post = ? AND writer = ?", post, writer)
        : db.value("SELECT count(*) FROM post_statuses WHERE post = ?", post)
    ) as number;
  }

  /** How many comments each writer has on the post. */
  comments(post: Id): { writer: Id; count: number }[] {
    const sql = `SELECT writer, count(*) AS count FROM post_statuses
      WHERE post = ? AND heart IS NULL AND state != 'refused' GROUP BY writer`;
    return this.core.db.all(sql, post);
  }

  /** Those whose latest heart on the post stands. */
  hearts(post: Id): Id[] {
    const rows = this.core.db.all<{ writer: Id; heart: number }>(
      `SELECT writer, heart FROM post_statuses WHERE post = ? AND heart IS NOT NULL AND state != 'refused'
       ORDER BY state = 'pending', position`,
      post,
    );
    const latest = new Map(rows.map(({ writer, heart }) => [writer, heart]));
    return [...latest.keys()].filter((writer) => latest.get(writer));
  }

  keepEarly(peer: Id, post: Id, share: Share, time: number): void {
    const { db } = this.core;
    db.run("INSERT INTO post_early_statuses VALUES (?, ?, ?, ?)", peer, post, time, packShare(share));
    db.run(
      `DELETE FROM post_early_statuses WHERE rowid IN
         (SELECT rowid FROM post_early_statuses WHERE peer = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)`,
      peer,
      MAX_EARLY_STATUSES,
    );
  }

  takeEarly(peer: Id, post: Id): { share: Share; time: number }[] {
    const { db } = this.core;
    const which = "FROM post_early_statuses WHERE peer = ? AND post = ?";
    const rows = db.all<{ share: Uint8Array; time: number }>(`SELECT share, time ${which} ORDER BY rowid`, peer, post);
    db.run(`DELETE ${which}`, peer, post);
    return rows.map(({ share, time }) => ({ share: unpackShare(share), time }));
  }
}
