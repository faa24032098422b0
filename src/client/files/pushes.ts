import { rmSync } from "node:fs";
import { basename } from "node:path";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import { notExchanged } from "../../common/text.js";
import { toHex } from "../../crypto/primitives.js";
import { SEAL_BYTES } from "../../protocol/file-chunks.js";
import { checkFileName } from "../../protocol/file-names.js";
import { chunkSizes, describeFile, fileId, maxFileBytes } from "../../protocol/files.js";
import type { FileMetadata } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Payments } from "../payments/payments.js";
import type { Wait } from "../waits.js";
import { type FileFacts, factsOf, type Transfer } from "./records.js";
import {
  checkSize,
  digestOf,
  fileSource,
  folderSources,
  MAX_FILES,
  type Source,
  statOf,
  tooManyFiles,
} from "./sources.js";
import type { Transfers } from "./transfers.js";
import { type Spool, spooledFile, TRANSIT } from "./transit.js";
import { type Identity, Unanswered } from "./unanswered.js";
import type { Uploads } from "./uploads.js";

/** Upper bounds: a message beside its content, an entry of a manifest, and a chunk as deflated base64 to the chunk. */
const OVERHEAD = { message: 1200, entry: 86, packing: 1.02 };

export interface Parcel {
  /** Absolute, or "-" for the `spool`. */
  paths: string[];
  /** What to call the one file or folder instead. */
  name?: string;
  spool?: Spool;
}

export interface Pushed extends FileFacts {
  transfer: number;
  state: "queued" | "relayed";
  reason?: string;
  /** On the last row: what was left out of the folders. */
  warning?: string;
}

type Item = Source & { batch?: string };
type Described = [Item, FileMetadata];

const identityOf = ([{ path, key, name, folders }, metadata]: Described): Identity => ({
  file: fileId(metadata),
  name,
  folder: folders.join("/") || null,
  path: key ? null : path,
});

function leftOut([first, ...others]: string[]): string | undefined {
  const more = others.length ? ` and ${others.length} more` : "";
  return first && `links and special files in a folder are not sent: ${first}${more}`;
}

/** `file send`: turns paths into uploads, and waits until the relay holds them. */
export class Pushes {
  readonly #unanswered: Unanswered;

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly uploads: Uploads,
    private readonly payments: Payments,
  ) {
    this.#unanswered = new Unanswered(core, transfers);
  }

  async send(to: Contact, parcel: Parcel, wait: Wait): Promise<Pushed[]> {
    const { queued, warning } = await this.#queue(to, parcel, wait).catch((error) => {
      this.#dropSpool(parcel);
      throw error;
    });
    const reason = await this.#unanswered.attend(queued, () => this.#relayed(to, queued, wait));
    const now = queued.map(({ id }) => this.transfers.get(id) as Transfer);
    const [failed, ...others] = now.filter(({ state }) => state === "failed" || state === "cancelled");
    if (failed) {
      const more = others.length ? ` (${others.length} more failed; see: waypost file transfers)` : "";
      throw new WaypostError("refused", this.transfers.failureOf(failed) + more);
    }
    const hasFiles = now.some(({ bare }) => !bare);
    return now
      .filter(({ bare }) => !(bare && hasFiles))
      .map((upload, index, { length }) => ({
        ...factsOf(upload),
        transfer: upload.id,
        ...(reason ? { state: "queued", reason } : { state: "relayed" }),
        ...(warning && index === length - 1 && { warning }),
      }));
  }

  /** The most that the relay asks for each file, in milli-atoms. What can be compressed costs less. */
  async estimate(
    to: Contact,
    parcel: Parcel,
  ): Promise<{ name: string; folder?: string; size: number; milliatoms: string }[]> {
    const cost = (bytes: number) => this.payments.pushCost(bytes);
    const blobOf = (size: number) =>
      to.waypost ? size + SEAL_BYTES : Math.ceil(size * OVERHEAD.packing) + OVERHEAD.message;
    try {
      return (await this.#gather(parcel, () => {})).map(({ name, folders, size }) => {
        const chunks = chunkSizes(size);
        const words =
          cost(OVERHEAD.message + OVERHEAD.entry * chunks.length) + (to.waypost ? cost(OVERHEAD.message) : 0n);
        const total = chunks.reduce((sum, chunk) => sum + cost(blobOf(chunk)), words);
        return { name, ...(folders.length && { folder: folders.join("/") }), size, milliatoms: String(total) };
      });
    } finally {
      this.#dropSpool(parcel);
    }
  }

  #dropSpool({ spool }: Parcel): void {
    if (spool) rmSync(spooledFile(this.core.folder, spool).path, { force: true });
  }

  async #gather({ paths, name, spool }: Parcel, skip: (path: string) => void): Promise<Item[]> {
    const { folder, link, random } = this.core;
    if (name !== undefined) checkFileName(name);
    if (name !== undefined && paths.length > 1)
      throw new WaypostError("usage", "--name is for one file, folder or standard input; send the others apart");
    const items: Item[] = [];
    for (const path of paths) {
      if (path === "-") {
        if (name === undefined) throw new WaypostError("usage", "standard input needs a file name; add --name NAME");
        items.push(fileSource(spooledFile(folder, spool ?? { part: "", key: "" }), name));
      } else if (statOf(path).isDirectory()) {
        const batch = toHex(random(12));
        for (const source of await folderSources(path, name ?? (basename(path) || "_"), skip))
          items.push({ ...source, batch });
      } else items.push(fileSource({ path }, name));
      if (items.length > MAX_FILES) throw tooManyFiles();
    }
    for (const item of items) checkSize(item, maxFileBytes(link.properties));
    return items;
  }

  /** All of the files are queued, or none. */
  async #queue(to: Contact, parcel: Parcel, wait: Wait): Promise<{ queued: Transfer[]; warning?: string }> {
    const { db, me, contacts, events } = this.core;
    const skipped: string[] = [];
    const described: Described[] = [];
    for (const item of await this.#gather(parcel, (path) => skipped.push(path)))
      described.push([item, describeFile(me, item.name, await digestOf(this.core, item, wait))]);
    const warning = leftOut(skipped);
    return db.transaction(() => {
      // They may have been blocked while the files were read.
      contacts.find(to.id);
      const repeated = this.#unanswered.find(to.id, described.map(identityOf));
      if (repeated) this.#dropSpool(parcel);
      else if (warning) events.append("warning", { text: warning });
      this.uploads.wake();
      const queued = repeated ?? described.map((one) => this.#add(to, one));
      this.#unanswered.add(queued);
      return { queued, warning };
    });
  }

  #add(to: Contact, described: Described): Transfer {
    const [{ path, key, batch = null, bare }, metadata] = described;
    const upload = this.transfers.add({
      direction: "out",
      peer: to.id,
      pushed: 1,
      state: "sending",
      ...identityOf(described),
      batch,
      bare: Number(Boolean(bare)),
      ...(key && { root: TRANSIT, part: basename(path), partKey: key }),
    });
    return this.transfers.describe(upload, metadata, "due");
  }

  /** Undefined once the relay holds all that has not failed; otherwise, why it does not. */
  async #relayed(to: Contact, queued: Transfer[], wait: Wait): Promise<string | undefined> {
    const { core, transfers, uploads } = this;
    const ids = queued.map(({ id }) => id);
    const unmet = notExchanged(to.name);
    const hasRatchet = () => core.ratchets.active(to.id);
    uploads.retryNow();
    try {
      await core.waits.until(() => {
        if (
          !transfers.first("state = 'sending' AND peer = ? AND id BETWEEN ? AND ?", to.id, ids[0] ?? 0, ids.at(-1) ?? 0)
        )
          return true;
        if (wait.patient) return false;
        if (uploads.problem) throw uploads.problem;
        if (!hasRatchet()) throw new WaypostError("offline", unmet);
        return false;
      }, wait);
      await core.pusher.flushed(wait);
      return undefined;
    } catch (error) {
      if (wait.signal.aborted && codeOf(error) !== "timeout") throw error;
      return (core.waits.obstacle ?? uploads.problem)?.message ?? (hasRatchet() ? messageOf(error) : unmet);
    }
  }
}
