import { existsSync, rmSync, statSync } from "node:fs";
import { basename } from "node:path";
import { codeOf, WaypostError } from "../../common/errors.js";
import { safeFileName } from "../../protocol/file-names.js";
import { CHUNK_BYTES } from "../../protocol/files.js";
import { flushFolder } from "../../storage/files.js";
import type { Core } from "../core.js";
import { flush, readAt, type Stored, writeAt } from "./disk.js";
import { type Downloads, fits } from "./downloads.js";
import { draftOf } from "./parts.js";
import { enterFolder, publish } from "./placing.js";
import { type Chunk, factsOf, type Transfer } from "./records.js";
import type { Room } from "./room.js";
import type { Transfers } from "./transfers.js";

/** Downloads checked at once, so that small ones pass a large one. */
const MAX_AT_ONCE = 8;
/** How often a part that was damaged on disk is mended. */
const MAX_MENDINGS = 3;

/** Checks a download that has all its chunks against its signed hash, and only then gives it its name. */
export class Finisher {
  #waiting = new Set<number>();
  #running = new Set<number>();

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly downloads: Downloads,
    private readonly room: Room,
  ) {
    downloads.onAdvance.add(({ id, bytes, size }) => {
      if (bytes < size || this.#running.has(id)) return;
      this.#waiting.add(id);
      this.#start();
    });
  }

  #start(): void {
    for (const id of this.#waiting) {
      if (this.#running.size >= MAX_AT_ONCE || this.core.closing.aborted) return;
      this.#waiting.delete(id);
      const download = this.transfers.first("id = ? AND state = 'receiving'", id);
      if (!download) continue;
      this.#running.add(id);
      this.core.background(async () => {
        try {
          await this.#finish(download);
        } catch (error) {
          if (codeOf(error) === "ENAMETOOLONG") this.transfers.fail(download, "its path is too long for the disk");
          else if (!this.core.closing.aborted) this.room.failed(download, error);
        } finally {
          this.#running.delete(id);
          this.#start();
        }
      });
    }
  }

  async #finish(download: Transfer): Promise<void> {
    const { transfers } = this;
    const part = transfers.storedOf(download);
    const draft = part.key && download.output !== "-" ? { path: draftOf(part.path) } : undefined;
    const { path } = draft ?? part;
    // A second link shows that it got its name just before a crash; it is the user's by now.
    const named = (statSync(path, { throwIfNoEntry: false })?.nlink ?? 0) > 1;
    if (!download.bare && !named) {
      if (!existsSync(part.path)) await flush(part);
      await this.#copyTwins(download, part);
      if (!(await this.#verify(download, part, draft))) return this.#mend(download, part);
    }
    // What the user is about to see must not be undone by a crash that forgets the offer.
    await this.core.db.durable();
    this.#check(download);
    if (download.output === "-") transfers.update(download, { state: "ready" });
    else await this.#deliver(download, path);
  }

  /** Throws once there is no point in going on. Call it in the same turn as each write. */
  #check({ id }: Transfer): void {
    this.core.closing.throwIfAborted();
    if (!this.transfers.open(id)) throw new WaypostError("aborted", "the download was cancelled");
  }

  async #copyTwins(download: Transfer, part: Stored): Promise<void> {
    const twins = this.transfers.chunks(download, "twin");
    for (const twin of twins) {
      const data = await readAt(part, this.transfers.originalOf(twin).start, Buffer.allocUnsafe(twin.size));
      this.#check(download);
      await writeAt(part, twin.start, data, false);
      this.#check(download);
    }
    if (twins.length) await flush(part);
  }

  /** Reads back what is really on the disk, and on the way writes it to the `draft`. */
  async #verify(download: Transfer, part: Stored, draft?: Stored): Promise<boolean> {
    const { size } = download;
    const whole = process.getBuiltinModule("node:crypto").createHash("sha256");
    const buffers = [0, 1].map(() => Buffer.allocUnsafe(Math.min(size, CHUNK_BYTES)));
    const read = (start: number) =>
      readAt(part, start, (buffers[(start / CHUNK_BYTES) % 2] as Buffer).subarray(0, Math.max(0, size - start)));
    if (draft) rmSync(draft.path, { force: true });
    let data = await read(0);
    for (let start = 0; start < size; start += CHUNK_BYTES) {
      this.#check(download);
      const steps = Promise.all([read(start + CHUNK_BYTES), draft && writeAt(draft, start, data, false)]);
      whole.update(data);
      [data] = await steps;
    }
    this.#check(download);
    if (draft) await flush(draft);
    return whole.digest("hex") === download.hash && statSync(part.path).size === size;
  }

  /** Fetches again the chunks that the part no longer has, as when it was deleted or the profile was restored. */
  async #mend(download: Transfer, part: Stored): Promise<void> {
    const { transfers } = this;
    const damaged: Chunk[] = [];
    for (const chunk of transfers.chunks(download, "moved")) {
      this.#check(download);
      if (!fits(chunk, await readAt(part, chunk.start, Buffer.allocUnsafe(chunk.size)))) damaged.push(chunk);
    }
    this.#check(download);
    if (!damaged.length) transfers.fail(download, "its content does not match its signed hash");
    else if ((download.pushed && !download.key) || download.rounds >= MAX_MENDINGS)
      transfers.fail(download, "it was damaged on its receiver's disk");
    else {
      this.core.db.transaction(() => {
        for (const chunk of damaged) transfers.mark(chunk, { state: "due" });
        this.downloads.advance(transfers.update(download, { rounds: download.rounds + 1 }));
      });
    }
  }

  async #deliver(download: Transfer, source: string): Promise<void> {
    const { db, events } = this.core;
    const { transfers } = this;
    const folder = this.#folderFor(download);
    const path = download.bare ? folder : publish(source, folder, download.output || download.name);
    await flushFolder(folder);
    // It has its name, so it is done even if it was cancelled meanwhile.
    await db.batched(() => {
      if (transfers.open(download.id)) transfers.tell(download, { state: "done" });
      transfers.end(download, "done", { path });
      if (!download.bare) events.append("file", { ...factsOf(download), path }, { from: download.peer });
    });
  }

  #folderFor(download: Transfer): string {
    const { transfers } = this;
    const { peer, batch, folder, output } = download;
    const root = transfers.rootOf(download);
    if (output !== null) return root;
    const theirs = enterFolder(root, safeFileName(this.core.contacts.nameOf(peer)));
    const [top, ...inner] = folder?.split("/") ?? [];
    if (!top) return theirs;
    // A folder that is sent never mixes with one that was there before.
    const known = transfers.first("batch = ? AND place IS NOT NULL AND +peer = ?", batch, peer)?.place;
    const place = enterFolder(theirs, known ?? top, !known);
    if (!known) transfers.update(download, { place: basename(place) });
    return inner.reduce((parent, name) => enterFolder(parent, name), place);
  }
}
