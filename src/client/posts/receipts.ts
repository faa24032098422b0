import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import { onOrOff } from "../settings.js";
import type { StatusStore } from "./status-store.js";
import type { Post, PostStore } from "./store.js";

// `item` is the post itself or one of its statuses.
const SCHEMA = `
  CREATE TABLE post_receipts (item TEXT NOT NULL, peer TEXT NOT NULL, time INTEGER NOT NULL, PRIMARY KEY (item, peer))
    WITHOUT ROWID`;

/** Tells an author that a post or a status has arrived, and keeps who has told us so. */
export class PostReceipts {
  #enabled: () => boolean;

  constructor(
    private readonly core: Core,
    posts: PostStore,
    statuses: StatusStore,
  ) {
    const { db, receiver, settings } = core;
    db.migrate("post-receipts", [SCHEMA]);
    this.#enabled = settings.define({
      key: "postreceipts",
      about: "tell authors when their posts and comments arrive: on or off",
      default: "on",
      parse: onOrOff,
    });
    receiver.on("recvreceipt", ({ Domain, ID, SubID }, from, { time }) => {
      if (!ID || !posts.own(ID)) return;
      const item = Domain === "posts" ? ID : Domain === "postcomments" && SubID && statuses.stateOf(ID, SubID) && SubID;
      if (item) db.run("INSERT OR IGNORE INTO post_receipts VALUES (?, ?, ?)", item, from.id, time);
    });
  }

  /** Only for what came from the author: anyone else would drop it. */
  send({ id, author }: Post, status?: Id): void {
    const { outbox, clock } = this.core;
    if (!this.#enabled()) return;
    const Domain = status ? "postcomments" : "posts";
    outbox.send(author, "recvreceipt", { Domain, ID: id, SubID: status ?? null, ClientTime: clock.now() });
  }

  of(item: Id): { peer: Id; time: number }[] {
    return this.core.db.all("SELECT peer, time FROM post_receipts WHERE item = ? ORDER BY time", item);
  }
}
