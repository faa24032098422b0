import { statSync } from "node:fs";
import { basename, dirname } from "node:path";
import { MINUTE } from "../../common/clock.js";
import { messageOf, WaypostError } from "../../common/errors.js";
import { toHex } from "../../crypto/primitives.js";
import { safeFileName } from "../../protocol/file-names.js";
import { fileId, filePrice } from "../../protocol/files.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Downloads } from "./downloads.js";
import { checkOffered } from "./offers.js";
import { checkVacant } from "./placing.js";
import type { Chunk, Transfer } from "./records.js";
import { quoted, type Transfers } from "./transfers.js";
import { TRANSIT } from "./transit.js";

/** Chunks that are asked for and have not come. */
const WINDOW = 16;
/** Requests are repeated after this long without a chunk, and again each time that silence has doubled. */
const FIRST_RETRY = 2 * MINUTE;

export interface Wish {
  file: Id;
  /** As it was listed, if it was. */
  name?: string;
  /** A file, a folder, or "-". */
  output?: string;
  /** Atoms. */
  maxCost?: string;
}

function destinationOf(output: string | undefined): Partial<Transfer> {
  if (output === undefined) return {};
  if (output === "-") return { root: TRANSIT, output };
  if (statSync(output, { throwIfNoEntry: false })?.isDirectory()) return { root: output, output: "" };
  checkVacant(output);
  return { root: dirname(output), output: basename(output) };
}

/** `file get`: asks a contact for a shared file and, where its chunks come through the ratchet, for each of them. */
export class Requests {
  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly downloads: Downloads,
  ) {
    core.receiver.on("ftgetreply", (reply, from) => {
      const download = transfers.first("state = 'asking' AND peer = ? AND tag = ?", from.id, reply.tag);
      if (download) this.#answered(download, reply, from);
    });
    downloads.onAdvance.add((download) => download.pushed || download.key || this.#askMore(download));
    core.onTick.add(() => {
      for (const download of transfers.all("state = 'receiving' AND NOT pushed AND key IS NULL AND NOT paused"))
        this.#repeat(download);
    });
  }

  /** Goes on with the download of this file to this place, if there is one. */
  get(from: Contact, { file, name = file.slice(0, 12), output, maxCost }: Wish): Transfer {
    const { db, outbox, random } = this.core;
    const { transfers } = this;
    const destination = destinationOf(output);
    return db.transaction(() => {
      const open = transfers.ofFile("in", from.id, file, "NOT pushed");
      if (open && (open.output !== (destination.output ?? null) || (destination.root ?? open.root) !== open.root)) {
        const next = `let it end, or run: waypost file cancel ${open.id}`;
        throw new WaypostError("exists", `${open.name} is already being fetched to another place; ${next}`);
      }
      if (open) return this.agree(open, maxCost);
      const tag = Buffer.from(random(4)).readUInt32BE();
      const token = from.waypost ? toHex(random(12)) : null;
      const waypost = token === null ? undefined : { transfer: token };
      outbox.send(from.id, "ftget", { directory: "", filename: "", tag, file_id: file, waypost });
      const fields = { peer: from.id, pushed: 0, file, name, tag, token, agreed: maxCost ?? "0", ...destination };
      return this.downloads.add({ ...fields, state: "asking" });
    });
  }

  /** Lets a download go on, unless it costs more than has been agreed to. */
  agree(download: Transfer, maxCost = download.agreed): Transfer {
    const { transfers } = this;
    const { state, price } = download;
    if (state === "asking") return transfers.update(download, { agreed: maxCost, reason: null });
    if (state === "receiving" || (state === "waiting" && BigInt(price) <= BigInt(maxCost)))
      this.downloads.proceed(download);
    return transfers.get(download.id) as Transfer;
  }

  #answered(asked: Transfer, { metadata, error, waypost }: Payload<"ftgetreply">, from: Contact): void {
    const { transfers, downloads } = this;
    if (error) {
      const reason = /entry not found$/.test(error) ? `${from.name} does not share it with you` : error;
      transfers.failedThere(asked, { state: "failed", reason: quoted(reason) });
      return;
    }
    try {
      if (fileId(metadata) !== asked.file) throw new Error("another file was offered in its place");
      checkOffered(this.core, metadata, from);
    } catch (error) {
      transfers.fail(asked, messageOf(error));
      return;
    }
    const key = (asked.token !== null && waypost?.key) || null;
    const price = key || !metadata.size ? "0" : String(filePrice(metadata));
    const facts = { name: safeFileName(metadata.filename), key, price };
    const download = downloads.describe(transfers.update(asked, facts), metadata);
    if (BigInt(price) > BigInt(download.agreed)) downloads.ask(download, `it costs ${price} atoms`);
    else downloads.proceed(download);
  }

  #askMore(download: Transfer): void {
    const { transfers } = this;
    const room = WINDOW - transfers.chunks(download, "asked", WINDOW).length;
    this.core.db.transaction(() => {
      for (const chunk of transfers.chunks(download, "due", room)) this.#ask(download, chunk);
    });
  }

  #ask({ peer, file }: Transfer, chunk: Chunk): void {
    this.core.outbox.send(peer, "ftgetchunk", { file_id: file, hash: chunk.hash, index: chunk.position, tag: 0 });
    this.transfers.mark(chunk, { state: "asked" });
  }

  #repeat(download: Transfer): void {
    const { transfers } = this;
    const retries = Math.floor(Math.log2((this.core.clock.now() - download.updated) / FIRST_RETRY)) + 1;
    if (!(retries > download.retries)) return;
    transfers.update(download, { retries });
    // One whose invoice we have yet to pay is waiting for us.
    for (const chunk of transfers.chunks(download, "asked"))
      if (chunk.paid || !chunk.invoice) this.#ask(download, chunk);
  }
}
