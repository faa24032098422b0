import { equalBytes, sha256 } from "../../crypto/primitives.js";
import type { FileMetadata, Payload } from "../../protocol/messages.js";
import { flushFolder, syncFolder } from "../../storage/files.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import { Hook } from "../hook.js";
import { writeAt, writeAtSync } from "./disk.js";
import { newPartName } from "./parts.js";
import { type Chunk, chargeFor, factsOf, type Transfer } from "./records.js";
import type { Room } from "./room.js";
import type { DownloadSettings } from "./settings.js";
import type { Transfers } from "./transfers.js";

type Fields = Omit<Parameters<Transfers["add"]>[0], "direction">;

export const fits = ({ size, hash }: Chunk, data: Uint8Array): boolean =>
  data.length === size && equalBytes(sha256(data), hash);

/** What all downloads share, whoever started them: consent, and putting chunks into their part. */
export class Downloads {
  /** A download that is `receiving` and not paused may have a next step. Runs outside any transaction. */
  readonly onAdvance = new Hook<[download: Transfer]>();

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly room: Room,
    private readonly settings: DownloadSettings,
  ) {
    core.receiver.on("ftgetchunkreply", (reply, from) => this.#arrived(reply, from));
    core.receiver.on("ftsending", (news, from) => {
      const download = transfers.named("in", from.id, news.transfer);
      // One that has ended was answered then; this profile may be a copy from before the offer.
      if (news.state === "sent" && !transfers.first("token = ? AND +peer = ?", news.transfer, from.id))
        transfers.disown("in", from.id, news.transfer);
      if (!download) return;
      const complete = download.state !== "asking" && download.bytes === download.size;
      if (news.state === "sent") this.advance(transfers.update(download, { announced: 1 }));
      else if ((news.state === "failed" || news.state === "cancelled") && !complete)
        transfers.failedThere(download, news);
    });
    core.link.onConnect.add(() => {
      for (const download of transfers.all("state = 'receiving' ORDER BY id")) this.advance(download);
    });
    room.onResumed.add((download) => this.advance(download));
  }

  add(fields: Fields): Transfer {
    const { random, values } = this.core;
    const hidden = fields.output === "-" || values.get<boolean>("encrypted");
    const part = { root: this.settings.folder(), part: newPartName(random), partKey: hidden ? random(32) : null };
    return this.transfers.add({ direction: "in", ...part, ...fields });
  }

  /** An empty file has nothing to wait for, whether its manifest has a chunk or not. */
  describe(download: Transfer, metadata: FileMetadata): Transfer {
    const described = this.transfers.describe(download, metadata, metadata.size ? "due" : "moved");
    if (!described.key) this.transfers.findTwins(described);
    return described;
  }

  /** Leaves it to the user. Of the files of one folder, only the first gets an event. */
  ask(download: Transfer, why: string): Transfer {
    const { transfers } = this;
    const { id, peer, batch, price } = download;
    const priced = price !== "0";
    const text = `${why}; to take it, run: waypost file accept ${id}${priced ? ` --max-cost ${price}` : ""}`;
    if (batch === null || !transfers.first("state = 'waiting' AND peer = ? AND +batch = ?", peer, batch)) {
      const body = { ...factsOf(download), transfer: id, ...(priced && { cost: price }), text };
      this.core.events.append("file-offer", body, { from: peer });
      if (!priced) transfers.tell(download, { state: "held", reason: "its receiver has yet to accept it" });
    }
    return transfers.update(download, { state: "waiting", reason: text });
  }

  /** Starts a download that waits, or tries again now one that is held up. */
  proceed(download: Transfer): void {
    const { transfers } = this;
    const { pushed, size, folder, paused, reason } = download;
    const charge = pushed ? chargeFor(size, folder?.split("/").length ?? 0) : 0;
    const taken = transfers.update(download, { state: "receiving", charge });
    if (paused) this.room.retry(taken);
    else {
      if (reason && pushed) transfers.tell(download, { state: "receiving" });
      this.advance(transfers.update(download, { updated: this.core.clock.now(), reason: null }));
    }
  }

  advance({ id }: Pick<Transfer, "id">): void {
    const { db, closing } = this.core;
    db.afterCommit(() => {
      try {
        const download = closing.aborted ? undefined : this.transfers.first("id = ? AND state = 'receiving'", id);
        if (download && db.transaction(() => this.room.allows(download))) this.onAdvance.run(download);
      } catch (error) {
        // The commit stands, and the next connection advances every download again.
        this.core.background(() => Promise.reject(error));
      }
    });
  }

  /** Resolves once a chunk that `fits` is on disk and recorded there. */
  async store(download: Transfer, chunk: Chunk, data: Uint8Array): Promise<void> {
    const { db } = this.core;
    const written = writeAt(this.transfers.storedOf(download), chunk.start, data);
    await Promise.all([written, !download.bytes && flushFolder(this.transfers.rootOf(download))]);
    await db.batched(() => this.#stored(download, chunk));
    await db.durable();
  }

  #stored({ id }: Transfer, chunk: Chunk): void {
    const { transfers } = this;
    transfers.mark(chunk, { state: "moved" });
    const download = transfers.open(id);
    if (!download) return;
    if (download.state === "receiving" && !download.paused && (download.reason || download.retries))
      transfers.update(download, { reason: null, retries: 0 });
    this.advance(download);
  }

  /** A chunk through the ratchet. One that nobody wants any more is dropped without a word. */
  #arrived({ file_id, index, chunk: data }: Payload<"ftgetchunkreply">, from: Contact): void {
    const { transfers, room } = this;
    const download = transfers.ofFile("in", from.id, file_id, "key IS NULL AND bytes < size");
    if (!download) return;
    const named = transfers.chunk(download, index);
    const chunk = named?.state === "twin" ? transfers.originalOf(named) : named;
    if (chunk?.state === "moved") return;
    if (!chunk || !fits(chunk, data)) {
      transfers.fail(download, "a chunk does not match the file's manifest");
      return;
    }
    room.admit(download);
    try {
      writeAtSync(transfers.storedOf(download), chunk.start, data);
      if (!transfers.has(download, "moved")) syncFolder(transfers.rootOf(download));
    } catch (error) {
      throw room.refuse(download, error);
    }
    this.#stored(download, chunk);
  }
}
