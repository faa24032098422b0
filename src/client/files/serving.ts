import { DAY, HOUR } from "../../common/clock.js";
import { equalBytes } from "../../crypto/primitives.js";
import { CHUNK_BYTES, chunkPrice } from "../../protocol/files.js";
import type { Id } from "../../protocol/json/codec.js";
import { fileMetadata, type Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Bill, Payments } from "../payments/payments.js";
import type { Chunk, Transfer } from "./records.js";
import type { Share, Shares } from "./shares.js";
import { MAX_TOKEN_LENGTH, type Transfers } from "./transfers.js";
import type { Uploads } from "./uploads.js";

const GETS = { name: "file gets", count: 2000, period: HOUR };
/** How often a day one contact may have the whole of one file. On a paid relay, each time is at our cost. */
const MAX_COPIES = 20;
const TOO_OFTEN = "it was asked for too often; try again tomorrow";

/** Answers the contacts who fetch our shared files, and bills them for those that have a price. */
export class Serving {
  readonly #bill: (bill: Bill) => void;

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly uploads: Uploads,
    private readonly shares: Shares,
    payments: Payments,
  ) {
    core.receiver.on("ftget", (request, from) => this.#get(request, from));
    core.receiver.on("ftgetchunk", (request, from) => this.#getChunk(request, from));
    uploads.onSpoilt.add(({ pushed, file, path }) => pushed || shares.spoil(file, path as string));

    const billed = ({ peer, subject }: Bill, work: (upload: Transfer, chunk: Chunk) => void) => {
      const [file, position] = subject.split(" ") as [Id, string];
      const upload = this.#uploadOf(peer, file);
      const chunk = upload && transfers.chunk(upload, Number(position));
      if (upload && chunk) work(upload, chunk);
    };
    this.#bill = payments.biller("download", {
      lifetimeMs: DAY,
      issued: (bill, invoice) =>
        billed(bill, ({ peer, file }, { position, hash }) =>
          core.outbox.send(peer, "ftpayforchunk", { tag: 0, file_id: file, invoice, index: position, hash }),
        ),
      settled: (bill) =>
        billed(bill, (upload, chunk) => {
          transfers.mark(chunk, { paid: 1 });
          uploads.want(upload, [chunk]);
        }),
      failed: (bill, reason) =>
        billed(bill, (upload) => {
          transfers.fail(upload, "its holder cannot take payments");
          core.events.warn(`there is no invoice for ${upload.name}: ${reason}`);
        }),
    });
    uploads.onUnpaid.add(({ peer, file, cost, size }, chunk) =>
      this.#bill({ peer, subject: `${file} ${chunk.position}`, amount: chunkPrice(BigInt(cost), size, chunk.size) }),
    );
  }

  #uploadOf(peer: Id, file: string): Transfer | undefined {
    return this.transfers.ofFile("out", peer, file, "NOT pushed");
  }

  #affords(peer: Id, { file, size }: Share, bytes: number): boolean {
    const rate = { name: `file ${file}`, count: MAX_COPIES * (size + CHUNK_BYTES), period: DAY };
    return this.core.limits.allow(peer, rate, Math.max(bytes, CHUNK_BYTES));
  }

  #get({ file_id, tag, waypost }: Payload<"ftget">, { id: peer }: Contact): void {
    const { outbox, limits, random } = this.core;
    const refuse = (error: string) => outbox.send(peer, "ftgetreply", { metadata: fileMetadata.zero(), tag, error });
    if (!limits.allow(peer, GETS)) return;
    const share = this.shares.available(peer, file_id);
    // The reference's words, and the same for a file that is shared with others as for one that does not exist.
    if (!share) return void refuse(`shared file ${file_id.slice(0, 64)}: entry not found`);
    if (!this.#affords(peer, share, share.size)) return void refuse(TOO_OFTEN);

    const earlier = this.#uploadOf(peer, share.file);
    if (earlier) this.transfers.end(earlier, earlier.state === "relayed" ? "done" : "cancelled");
    const token = waypost?.transfer.slice(0, MAX_TOKEN_LENGTH) ?? null;
    const key = token !== null && share.cost === "0" ? random(32) : null;
    const { metadata } = this.#open(peer, share, { token, key });
    outbox.send(peer, "ftgetreply", {
      metadata,
      tag,
      waypost: token !== null && key ? { transfer: token, key } : undefined,
    });
  }

  /** With a key every chunk goes at once; otherwise each waits to be asked for. */
  #open(peer: Id, share: Share, terms: Pick<Transfer, "token" | "key">) {
    const { file, name, path, cost: price } = share;
    const metadata = this.shares.metadataOf(share);
    const state = terms.key ? "sending" : "waiting";
    const fields = { direction: "out", peer, pushed: 0, state, file, name, path, price, announced: 1 } as const;
    const upload = this.transfers.describe(
      this.transfers.add({ ...fields, ...terms }),
      metadata,
      terms.key ? "due" : "idle",
    );
    this.uploads.wake();
    return { upload, metadata };
  }

  #getChunk({ file_id, index, hash }: Payload<"ftgetchunk">, { id: peer }: Contact): void {
    const { transfers } = this;
    const share = this.shares.available(peer, file_id);
    const stopped = "state IN ('failed', 'cancelled') AND peer = ? AND file = ? AND direction = 'out'";
    // Requests that were on their way when the upload was stopped must not start it again.
    const upload =
      this.#uploadOf(peer, file_id) ??
      (share && !transfers.first(stopped, peer, file_id)
        ? this.#open(peer, share, { token: null, key: null }).upload
        : undefined);
    const chunk = upload && transfers.chunk(upload, index);
    if (!upload || upload.key || !chunk || chunk.state === "due" || !equalBytes(hash, chunk.hash)) return;
    if (!share) transfers.fail(upload, "the file is no longer shared");
    else if (chunk.state === "moved" && !this.#affords(peer, share, chunk.size)) transfers.fail(upload, TOO_OFTEN);
    else this.uploads.want(upload, [chunk]);
  }
}
