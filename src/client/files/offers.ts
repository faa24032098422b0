import { existsSync } from "node:fs";
import { messageOf, WaypostError } from "../../common/errors.js";
import { formatSize } from "../../common/sizes.js";
import { safeFileName } from "../../protocol/file-names.js";
import { checkMetadata, fileId } from "../../protocol/files.js";
import type { Id } from "../../protocol/json/codec.js";
import type { FileMetadata, Payload } from "../../protocol/messages.js";
import { maxBlobBytes } from "../../protocol/session/properties.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Downloads } from "./downloads.js";
import { chargeFor } from "./records.js";
import type { DownloadSettings } from "./settings.js";
import { MAX_DEPTH, MAX_FILES } from "./sources.js";
import { MAX_TOKEN_LENGTH, type Transfers } from "./transfers.js";

/** In all of one contact's unfinished files. Each is a row, whether or not the file is taken. */
const MAX_OPEN_CHUNKS = 500_000;

/** Throws unless this is the contact's own file, in chunks that the relay can carry. */
export function checkOffered({ link }: Core, metadata: FileMetadata, from: Contact): void {
  checkMetadata(metadata, from.sigKey);
  const largest = metadata.manifest.reduce((most, { size }) => Math.max(most, size), 0);
  if (largest > maxBlobBytes(link.properties))
    throw new WaypostError("too-large", `it is in chunks of ${formatSize(largest)}, more than this relay carries`);
}

/** Files that a contact sends unasked: which are taken, which wait for consent, and which are refused. */
export class Offers {
  /** Contacts whose saved files have just been looked for. */
  #recounted = new Set<Id>();

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly downloads: Downloads,
    private readonly settings: DownloadSettings,
  ) {
    core.receiver.on("ftsendfile", (offer, from) => {
      if (from.ignored) return;
      const name = offer.waypost?.bare ? "" : safeFileName(offer.metadata.filename);
      const refusal = this.#refusal(offer, from);
      if (!refusal) return this.#take(offer, from, name);
      const token = offer.waypost?.transfer.slice(0, MAX_TOKEN_LENGTH) ?? null;
      transfers.apologise({ peer: from.id, direction: "in", token, name }, "failed", refusal);
      core.events.warn(`refused the file ${name}: ${refusal}`, from.id);
    });
  }

  #refusal({ metadata, waypost }: Payload<"ftsendfile">, from: Contact): string | undefined {
    try {
      checkOffered(this.core, metadata, from);
    } catch (error) {
      return messageOf(error);
    }
    const { transfer = "", batch = "", folders = [], bare } = waypost ?? {};
    const misplaced = folders.length > MAX_DEPTH || (bare && (metadata.size || !folders.length));
    if (misplaced || Math.max(transfer.length, batch.length) > MAX_TOKEN_LENGTH) return "its offer is malformed";
    const open = this.core.db.get(
      "SELECT count(*) AS files, total(chunks) AS chunks FROM transfers WHERE peer = ? AND direction = 'in' AND NOT ended",
      from.id,
    ) as { files: number; chunks: number };
    if (open.files >= 2 * MAX_FILES || open.chunks + metadata.manifest.length > MAX_OPEN_CHUNKS)
      return "too many files from its sender are unfinished";
    // Chunks that come through the ratchet cannot be made to wait.
    if (!waypost?.key && this.#overQuota(from.id, chargeFor(metadata.size, folders.length)))
      return "it is over the quota for files from its sender (the setting downloadquota)";
    return undefined;
  }

  #take({ metadata, waypost }: Payload<"ftsendfile">, { id: peer }: Contact, name: string): void {
    const { transfers, downloads, settings } = this;
    const { transfer: token = null, key = null, batch = "", folders = [], bare } = waypost ?? {};
    const file = fileId(metadata);
    if (token !== null && transfers.named("in", peer, token)) return;
    const earlier = !key && transfers.ofFile("in", peer, file, "pushed AND key IS NULL AND bytes < size");
    if (earlier) transfers.end(earlier, "cancelled", { reason: "it was sent again" });

    const charge = chargeFor(metadata.size, folders.length);
    const why =
      key && this.#overQuota(peer, charge)
        ? `it is over this contact's quota of ${formatSize(settings.quota())}`
        : metadata.size > settings.consent() && `it is larger than ${formatSize(settings.consent())}`;
    const place = folders.length ? { folder: folders.map(safeFileName).join("/"), batch, bare: Number(bare ?? 0) } : {};
    // What waits at the relay takes no room here.
    const terms = { token, key, charge: why && key ? 0 : charge };
    const added = downloads.add({ peer, pushed: 1, state: "receiving", file, name, ...terms, ...place });
    const download = downloads.describe(added, metadata);
    if (why) downloads.ask(download, why);
    else downloads.advance(download);
  }

  /** Saved files count for as long as they lie where they were put. */
  #overQuota(peer: Id, charge: number): boolean {
    const { db } = this.core;
    const charged = "FROM transfers WHERE peer = ? AND charge > 0";
    const over = () => (db.value(`SELECT total(charge) ${charged}`, peer) as number) + charge > this.settings.quota();
    if (!over()) return false;
    if (this.#recounted.has(peer)) return true;
    this.#recounted.add(peer);
    queueMicrotask(() => this.#recounted.delete(peer));
    for (const { id, path } of db.all<{ id: number; path: string }>(`SELECT id, path ${charged} AND ended`, peer))
      if (!existsSync(path)) db.run("UPDATE transfers SET charge = 0 WHERE id = ?", id);
    return over();
  }
}
