import { existsSync } from "node:fs";
import { DAY } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { toHex } from "../../crypto/primitives.js";
import { isId } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import type { Payments } from "../payments/payments.js";
import type { Wait } from "../waits.js";
import { awaitDownload } from "./awaiting.js";
import { Collector } from "./collector.js";
import { Downloads } from "./downloads.js";
import { Finisher } from "./finisher.js";
import { Listings } from "./listings.js";
import { Offers } from "./offers.js";
import { Purchases } from "./purchases.js";
import { Pushes } from "./pushes.js";
import { labelOf, type Transfer, type TransferView } from "./records.js";
import { Requests, type Wish } from "./requests.js";
import { Room } from "./room.js";
import { Serving } from "./serving.js";
import { defineSettings } from "./settings.js";
import { type Listed, pickFile, Shares } from "./shares.js";
import { tidy } from "./tidy.js";
import { Transfers } from "./transfers.js";
import type { Spool } from "./transit.js";
import { Uploads } from "./uploads.js";

/** A download as far as it has come. `queued` comes with the reason, and it goes on when it can. */
export type Fetched = Omit<TransferView, "state"> & { state: TransferView["state"] | "queued"; spool?: Spool };

const MIN_PREFIX = 6;

/** Whether a finished download is where `--output` asks for it. */
const liesAt = ({ path, output, root }: Transfer, wanted: string | undefined) =>
  path !== null && existsSync(path) && (output === null ? wanted === undefined : wanted === (output ? path : root));

/** Sending, sharing and fetching files. */
export class Files {
  readonly pushes: Pushes;
  readonly shares: Shares;
  readonly #listings: Listings;
  readonly #transfers: Transfers;
  readonly #uploads: Uploads;
  readonly #requests: Requests;
  readonly #purchases: Purchases;
  /** Fetches that ended in this process with no caller waiting for them. */
  readonly #unreported = new Set<number>();

  constructor(
    private readonly core: Core,
    payments: Payments,
  ) {
    const settings = defineSettings(core);
    const transfers = new Transfers(core);
    core.onTick.add(() => tidy(core, transfers));
    const uploads = new Uploads(core, transfers);
    const room = new Room(core, transfers, settings);
    const downloads = new Downloads(core, transfers, room, settings);
    this.#transfers = transfers;
    this.#uploads = uploads;
    this.pushes = new Pushes(core, transfers, uploads, payments);
    this.shares = new Shares(core, transfers, payments);
    this.#listings = new Listings(core, this.shares);
    this.#requests = new Requests(core, transfers, downloads);
    this.#purchases = new Purchases(core, transfers, downloads, payments);
    new Serving(core, transfers, uploads, this.shares, payments);
    new Offers(core, transfers, downloads, settings);
    new Collector(core, transfers, downloads, room);
    new Finisher(core, transfers, downloads, room);
    transfers.onEnded.add(({ id, direction, pushed }) => direction === "in" && !pushed && this.#unreported.add(id));
    core.onStatus.add((status) => {
      status.transfers = core.db.value("SELECT count(*) FROM transfers WHERE NOT ended AND state != 'relayed'");
      status.transferProblem = uploads.problem?.message ?? transfers.first("NOT ended AND paused")?.reason;
    });
  }

  /** The open transfers and those that ended in the last day, or `all` that are remembered. */
  transfers(all?: boolean): TransferView[] {
    const since = all ? 0 : this.core.clock.now() - DAY;
    return this.#transfers.all("NOT ended OR updated >= ? ORDER BY id", since).map((transfer) => {
      const refusal = transfer.state === "sending" && this.#uploads.problem?.message;
      return { ...(refusal && { reason: refusal }), ...this.#transfers.view(transfer) };
    });
  }

  /** What a contact shares with us. */
  async listOf(who: string, wait: Wait): Promise<Listed[]> {
    this.core.waits.retryNow();
    return this.#listings.fetch(this.core.contacts.find(who), wait);
  }

  /** One of those. If it was in their last answer, a new one is waited for only briefly. */
  async listed(who: string, typed: string, wait: Wait): Promise<Listed> {
    const { id, name } = this.core.contacts.find(who);
    const known = this.#listings.known(id).some(({ name, file }) => name === typed || file.startsWith(typed));
    const files = await this.listOf(id, { ...wait, patient: wait.patient && !known });
    return pickFile(files, typed, `see: waypost file list ${name}`);
  }

  /** Run again for a download that it left queued, it goes on with that one, or gives it if it has just finished. */
  async get(who: string, typed: string, wish: Omit<Wish, "file" | "name">, wait: Wait): Promise<Fetched> {
    const transfers = this.#transfers;
    const from = this.core.contacts.find(who);
    const id = typed.trim().toLowerCase();
    const meant = ({ peer, name, file }: Transfer) =>
      peer === from.id && (name === typed || (id.length >= MIN_PREFIX && file.startsWith(id)));
    const finished = [...this.#unreported]
      .flatMap((number) => transfers.first("id = ? AND state = 'done'", number) ?? [])
      .find((download) => meant(download) && liesAt(download, wish.output));
    if (finished) return (await this.#fetched([finished], wait))[0] as Fetched;

    const begun = transfers.all("peer = ? AND direction = 'in' AND NOT ended AND NOT pushed", from.id).find(meant);
    const byId = isId(id) && { file: id, name: this.#listings.known(from.id).find(({ file }) => file === id)?.name };
    const { file, name } = begun ?? (byId || (await this.listed(who, typed, wait)));
    const download = this.#requests.get(from, { ...wish, file, name });
    this.#purchases.retry(download);
    return (await this.#fetched([download], wait))[0] as Fetched;
  }

  accept(typed: string, maxCost: string | undefined, wait: Wait): Promise<Fetched[]> {
    const downloads = this.#find(typed, "direction = 'in'", "download");
    this.core.db.transaction(() => {
      for (const download of downloads) this.#purchases.retry(this.#requests.agree(download, maxCost));
    });
    return this.#fetched(downloads, wait);
  }

  cancel(typed: string): TransferView[] {
    const transfers = this.#transfers;
    const found = this.#find(typed, "1", "transfer");
    return this.core.db.transaction(() => found.map((transfer) => transfers.view(transfers.cancel(transfer))));
  }

  /** A download that was `ready` has gone to standard output. */
  release(id: number): void {
    const transfers = this.#transfers;
    const download = transfers.first("id = ? AND state = 'ready'", id);
    if (!download) return;
    this.core.db.transaction(() => {
      transfers.tell(download, { state: "done" });
      transfers.end(download, "done");
    });
  }

  async #fetched(downloads: Transfer[], wait: Wait): Promise<Fetched[]> {
    const transfers = this.#transfers;
    let reason: string | undefined;
    for (const { id } of downloads) reason ??= await awaitDownload(this.core, transfers, id, wait);
    return downloads.map(({ id }) => {
      const download = transfers.get(id) as Transfer;
      this.#unreported.delete(id);
      const { state, part, partKey } = download;
      const view = transfers.view(download);
      if (state === "failed" || state === "cancelled") throw new WaypostError("refused", transfers.failureOf(download));
      if (state === "ready") return { ...view, spool: { part: part as string, key: toHex(partKey as Uint8Array) } };
      return state === "asking" || state === "receiving" ? { ...view, state: "queued", reason } : view;
    });
  }

  /** The open transfer that a user means by its number, name or file ID; for a part of a folder, all that go with it. */
  #find(typed: string, condition: string, noun: string): Transfer[] {
    const open = this.#transfers.all(`NOT ended AND ${condition} ORDER BY id`);
    const wanted = typed.trim();
    const numbered = open.filter(({ id }) => String(id) === wanted);
    const named = (transfer: Transfer) =>
      [transfer.name, labelOf(transfer), transfer.folder?.split("/")[0]].includes(wanted) ||
      (wanted.length >= MIN_PREFIX && transfer.file.startsWith(wanted.toLowerCase()));
    const groupOf = ({ id, direction, peer, batch }: Transfer) => (batch === null ? id : direction + peer + batch);
    const groups = new Map((numbered.length ? numbered : open.filter(named)).map((each) => [groupOf(each), each]));
    if (groups.size === 1) return open.filter((transfer) => groups.has(groupOf(transfer)));
    if (!groups.size)
      throw new WaypostError("not-found", `there is no open ${noun} "${typed}"; see: waypost file transfers`);
    const candidates = [...groups.values()].slice(0, 10).map((each) => `${this.#transfers.title(each)} (${each.id})`);
    throw new WaypostError("ambiguous", `"${typed}" could be ${candidates.join(", ")}; give its number`);
  }
}
