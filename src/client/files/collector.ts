import { discard } from "../../crypto/primitives.js";
import { chunkPoint, openChunk } from "../../protocol/file-chunks.js";
import type { Id } from "../../protocol/json/codec.js";
import { discardFrame } from "../../protocol/session/frames.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import { type Downloads, fits } from "./downloads.js";
import type { Transfer } from "./records.js";
import type { Room } from "./room.js";
import type { Transfers } from "./transfers.js";
import { MAX_ROUNDS } from "./uploads.js";

/** Chunks of one file that are listened for. The window is filled up when half of them have come. */
const WINDOW = 12;
/** One contact's files that are listened for at once. */
const MAX_WINDOWS = 32;

interface Window {
  id: number;
  peer: Id;
  /** The RV of each chunk, by its position. */
  slots: Map<number, Id>;
  /** The first position that this pass over the file has not come to. */
  next: number;
  searching: boolean;
}

/** Fetches the chunks that a Waypost sender leaves beside the ratchet, and asks again for those that are not there. */
export class Collector {
  #windows = new Map<number, Window>();

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly downloads: Downloads,
    private readonly room: Room,
  ) {
    downloads.onAdvance.add((download) => download.key && this.#advance(download));
    transfers.onEnded.add(({ id }) => core.db.afterCommit(() => this.#finish(id)));
    // Only between sessions can a slot be given up with no risk to a chunk that is on its way.
    core.link.onDisconnect.add(() => {
      for (const window of this.#windows.values()) this.#close(window);
    });
  }

  #advance(download: Transfer): void {
    const { id, peer, bytes, size, announced } = download;
    const { session } = this.core.link;
    if (bytes === size) {
      this.#finish(id);
      return;
    }
    const busy = () => [...this.#windows.values()].filter((window) => window.peer === peer).length >= MAX_WINDOWS;
    if (!session || (!this.#windows.has(id) && busy())) return;
    const window = this.#windows.get(id) ?? { id, peer, slots: new Map(), next: 0, searching: false };
    this.#windows.set(id, window);
    for (const position of window.slots.keys())
      if (this.transfers.chunk(download, position)?.state === "moved") this.#drop(window, position);
    if (window.slots.size <= WINDOW / 2) this.#fill(download, window, session);
    if (!window.slots.size) this.#askAgain(download, window, session);
    else if (announced && !window.searching) this.core.background(() => this.#search(window, session));
  }

  #fill(download: Transfer, window: Window, session: RelaySession): void {
    const { id, peer, key } = download;
    for (const { position } of this.transfers.chunks(download, "due", WINDOW - window.slots.size, window.next)) {
      const rv = chunkPoint(key as Uint8Array, position);
      window.slots.set(position, rv);
      window.next = position + 1;
      this.core.subscriptions.listen(rv, { peer, consume: ({ blob }) => this.#consume(session, id, position, blob) });
    }
  }

  /** A blob that is not the chunk is let go, and the chunk is then found to be missing. */
  async #consume(session: RelaySession, id: number, position: number, blob: Uint8Array): Promise<void> {
    const download = this.transfers.open(id);
    const chunk = download && this.transfers.chunk(download, position);
    if (!download?.key || chunk?.state !== "due") return;
    const data = openChunk(download.key, position, blob, chunk.size);
    if (!data || !fits(chunk, data)) return;
    try {
      await this.downloads.store(download, chunk, data);
      discard(data);
      discardFrame(blob);
    } catch (error) {
      // With the session closed there is no acknowledgement, so the relay keeps the chunk, and nobody else is held up.
      const closed = session.close();
      try {
        this.room.failed(download, error);
      } finally {
        await closed;
      }
    }
  }

  /** The sender has said that the relay has every chunk, so a slot that stays empty when asked will stay so. */
  async #search(window: Window, session: RelaySession): Promise<void> {
    const { changes, subscriptions, inbox, closing } = this.core;
    const gone = () => this.#windows.get(window.id) !== window;
    const quiet = () => changes.until(() => gone() || (subscriptions.idle && inbox.idle), closing);
    window.searching = true;
    try {
      await quiet();
      const asked = [...window.slots.keys()];
      if (gone()) return;
      await session.caughtUp();
      await quiet();
      if (gone()) return;
      for (const position of asked) this.#drop(window, position);
    } catch {
      // The session has ended, and the next one starts afresh.
      return;
    } finally {
      window.searching = false;
    }
    this.downloads.advance(window);
  }

  /** The pass over the file has ended with chunks missing. */
  #askAgain(download: Transfer, window: Window, session: RelaySession): void {
    const { transfers } = this;
    // An honest sender has given up by now. Each round costs us a whole list, and them only a word.
    if (download.retries > MAX_ROUNDS) {
      transfers.fail(download, "its sender says that it is sent, but nothing comes");
      return;
    }
    const missing = transfers.chunks(download, "due").map(({ position }) => position);
    this.core.db.transaction(() => {
      transfers.update(download, { announced: 0, retries: download.retries + 1 });
      transfers.tell(download, { state: "missing", missing });
    });
    window.next = 0;
    this.#fill(download, window, session);
  }

  #drop({ slots }: Window, position: number): void {
    const rv = slots.get(position);
    if (rv) this.core.subscriptions.unlisten(rv);
    slots.delete(position);
  }

  #close(window: Window): void {
    for (const position of window.slots.keys()) this.#drop(window, position);
    this.#windows.delete(window.id);
    this.core.changes.notify();
  }

  /** Gives a download's window to the next in line. */
  #finish(id: number): void {
    const window = this.#windows.get(id);
    if (!window) return;
    this.#close(window);
    const wanting = "state = 'receiving' AND key IS NOT NULL AND bytes < size AND NOT paused";
    for (const next of this.transfers.foremost(window.peer, wanting, MAX_WINDOWS))
      if (!this.#windows.has(next)) this.downloads.advance({ id: next });
  }
}
