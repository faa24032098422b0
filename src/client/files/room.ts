import { mkdirSync, statSync } from "node:fs";
import { DAY, HOUR, MINUTE } from "../../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import { formatSize } from "../../common/sizes.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import { Hook } from "../hook.js";
import { roomIn } from "./disk.js";
import type { Transfer } from "./records.js";
import type { DownloadSettings } from "./settings.js";
import type { Transfers } from "./transfers.js";

/** After a write has failed, the pause before the next try doubles between these. */
const RETRY = { first: MINUTE / 2, longest: HOUR };
const STAT_BLOCK = 512;

/**
 * Pauses downloads that have no room on their disk, and resumes them. Their chunks stay at the relay meanwhile.
 *
 * Chunks that come through a ratchet cannot be left there one by one, so then we stop listening to that contact
 * altogether. That takes a new session: only what was never acknowledged on the old one is sure to come again.
 */
export class Room {
  /** Runs in a transaction. */
  readonly onResumed = new Hook<[download: Transfer]>();
  #failures = new Map<number, { pause: number; until: number }>();

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly settings: DownloadSettings,
  ) {
    core.link.onConnect.add(() => {
      for (const { peer } of transfers.all("NOT ended AND holds"))
        for (const { id } of this.#ratchetsOf(peer)) core.lookahead.drop(id);
    });
    core.onTick.add(() => {
      for (const download of transfers.all("NOT ended AND paused")) this.#review(download);
    });
    transfers.onEnded.add(({ id, peer, holds }) => {
      this.#failures.delete(id);
      if (holds) this.#release(peer);
    });
  }

  /** Whether the download may go on. If the rest of it does not fit, it is paused. */
  allows(download: Transfer): boolean {
    const lack = download.paused ? undefined : this.#lack(download);
    if (!lack) return !download.paused;
    const unstoppable = Boolean(download.pushed && !download.key && download.bytes < download.size);
    this.#pause(download, lack, unstoppable);
    if (unstoppable) this.#reconnect();
    return false;
  }

  /** A chunk has come through the ratchet. It goes into the disk's reserve if need be, but no more may follow. */
  admit(download: Transfer): void {
    if (download.holds) this.#reconnect();
    else this.allows(download);
  }

  /** A write has failed. `holds` says that the chunk came through a ratchet. Call outside any transaction. */
  failed({ id }: Transfer, error: unknown, holds = false): void {
    const { db, clock } = this.core;
    const pause = Math.min(2 * (this.#failures.get(id)?.pause ?? RETRY.first / 2), RETRY.longest);
    const download = this.transfers.open(id);
    if (!download) return;
    if (!download.paused) this.#failures.set(id, { pause, until: clock.now() + pause });
    if (holds) this.#reconnect();
    db.transaction(() => this.#pause(download, this.#describe(download, error), holds));
  }

  /** For a handler to throw, which leaves its message at the relay. */
  refuse(download: Transfer, error: unknown): WaypostError {
    // The throw undoes the transaction that is open now.
    this.core.background(() => Promise.resolve().then(() => this.failed(download, error, true)));
    return new WaypostError("storage", `${this.transfers.title(download)}: ${this.#describe(download, error)}`);
  }

  /** Goes on with a paused download if there is room now; one that has not begun follows the folder's setting. */
  retry(paused: Transfer): Transfer {
    const { transfers } = this;
    const follows = paused.output === null && !transfers.has(paused, "moved") && !this.#written(paused);
    const download = follows ? transfers.update(paused, { root: this.settings.folder() }) : paused;
    if (this.#lack(download)) return download;
    const resumed = transfers.update(download, { paused: 0, holds: 0, reason: null, updated: this.core.clock.now() });
    if (download.holds) this.#release(download.peer);
    if (download.state !== "waiting") transfers.tell(download, { state: "receiving" });
    this.onResumed.run(resumed);
    return resumed;
  }

  #review(paused: Transfer): void {
    const { clock, link } = this.core;
    if (clock.now() < (this.#failures.get(paused.id)?.until ?? 0)) return;
    const download = this.retry(paused);
    // Their messages must be fetched before the relay lets them expire.
    if (download.holds && clock.now() - download.updated > (link.properties.expirationdays * DAY) / 2)
      this.transfers.fail(download, "its receiver has no room for it");
  }

  #written(download: Transfer): number {
    try {
      return statSync(this.transfers.storedOf(download).path).blocks * STAT_BLOCK;
    } catch {
      return 0;
    }
  }

  /** Why the rest of a download cannot be written, if that is so. */
  #lack(download: Transfer): string | undefined {
    const { size, partKey, output } = download;
    const root = this.transfers.rootOf(download);
    // Even an empty file takes room, and an encrypted part is written out a second time.
    const needed = (size || 1) - this.#written(download) + (partKey && output !== "-" ? size : 0);
    try {
      mkdirSync(root, { recursive: true, mode: 0o700 });
      const short = needed - roomIn(root);
      return short > 0 ? `the disk of ${root} is too full; free ${formatSize(short)} more` : undefined;
    } catch (error) {
      return this.#describe(download, error);
    }
  }

  #describe(download: Transfer, error: unknown): string {
    const root = this.transfers.rootOf(download);
    if (/^(ENOSPC|EDQUOT)$/.test(codeOf(error))) return `the disk of ${root} is full; free some space`;
    return `${root} cannot be written (${messageOf(error).replace(/, \w+( '.*)?$/s, "")}); mend that`;
  }

  #pause(download: Transfer, why: string, holds: boolean): void {
    const { transfers } = this;
    if (download.holds || (download.paused && !holds)) return;
    const nick = this.core.contacts.nameOf(download.peer);
    const meanwhile = holds
      ? `; until then, or "waypost file cancel ${download.id}", all from ${nick} waits at the relay`
      : "";
    transfers.update(download, { paused: 1, holds: Number(holds) });
    transfers.explain(download, `${why}, and it goes on by itself${meanwhile}`, "its receiver has no room for it yet");
  }

  #reconnect(): void {
    const { db, link } = this.core;
    const { session } = link;
    db.afterCommit(() => this.core.background(() => db.durable().finally(() => session?.close())));
  }

  #release(peer: Id): void {
    if (this.transfers.first("peer = ? AND NOT ended AND holds", peer)) return;
    for (const ratchet of this.#ratchetsOf(peer)) this.core.lookahead.follow(ratchet);
  }

  #ratchetsOf(peer: Id) {
    return this.core.ratchets.all().filter((ratchet) => ratchet.peer === peer);
  }
}
