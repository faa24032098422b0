import { messageOf } from "../../common/errors.js";
import { equalBytes } from "../../crypto/primitives.js";
import { failedWith, needsNewInvoice } from "../../lightning/wallet.js";
import { chunkPrice } from "../../protocol/files.js";
import type { Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Payments } from "../payments/payments.js";
import type { Downloads } from "./downloads.js";
import type { Chunk, Transfer } from "./records.js";
import type { Transfers } from "./transfers.js";

/** Payments under way, for one download. */
const MAX_PAYING = 4;
const MAX_INVOICE_LENGTH = 8192;
/** Invoices that could not be paid, for each chunk of a file, before its download is given up. */
const MAX_SPOILT = 5;
/** What the reference sends for an invoice when it has no wallet. */
const NO_INVOICE = /^free invoice for /;

/** A part's name is random, so no other download, even of a restored profile's, has the same keys. */
const keyOf = ({ part }: Transfer, position: number | "" = "") => `chunk ${part} ${position}`;

/** Pays for the chunks that we have asked for: each once, and no more than its share of the agreed price. */
export class Purchases {
  #paying = new Map<number, Set<number>>();
  /** Downloads whose last payment failed, until the next tick or the user's next try. */
  #stuck = new Set<number>();

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly downloads: Downloads,
    private readonly payments: Payments,
  ) {
    core.receiver.on("ftpayforchunk", (invoice, from) => this.#invoiced(invoice, from));
    downloads.onAdvance.add((download) => download.pushed || download.key || this.#paySome(download));
    core.onTick.add(() => {
      for (const id of [...this.#stuck]) this.retry({ id });
    });
    transfers.onEnded.add((transfer) => {
      if (transfer.direction === "in" && !transfer.pushed) payments.forget(keyOf(transfer));
    });
  }

  retry({ id }: Pick<Transfer, "id">): void {
    if (this.#stuck.delete(id)) this.downloads.advance({ id });
  }

  #invoiced({ file_id, index, hash, invoice }: Payload<"ftpayforchunk">, from: Contact): void {
    const { transfers } = this;
    const download = transfers.ofFile("in", from.id, file_id, "NOT pushed AND key IS NULL");
    const chunk = download && transfers.chunk(download, index);
    if (!download || chunk?.state !== "asked" || !equalBytes(hash, chunk.hash) || invoice === chunk.invoice) return;
    if (!invoice || invoice.length > MAX_INVOICE_LENGTH) transfers.fail(download, "its holder sent no valid invoice");
    else if (chunk.paid)
      transfers.explain(download, "a chunk that was paid for has not come, and is not paid for twice; ask its holder");
    else if (NO_INVOICE.test(invoice)) {
      transfers.mark(chunk, { state: "idle" });
      transfers.explain(download, "its holder has no wallet, and their program then sends a file only once restarted");
    } else transfers.mark(chunk, { invoice });
    this.downloads.advance(download);
  }

  #paySome(download: Transfer): void {
    const { id } = download;
    if (this.#stuck.has(id)) return;
    const paying = this.#paying.get(id) ?? new Set();
    for (const chunk of this.transfers.chunks(download, "asked")) {
      if (paying.size >= MAX_PAYING) return;
      if (!chunk.invoice || chunk.paid || paying.has(chunk.position)) continue;
      this.#paying.set(id, paying.add(chunk.position));
      this.core.background(async () => {
        try {
          await this.#pay(download, chunk);
        } catch (error) {
          this.#stuck.add(id);
          if (!this.core.closing.aborted)
            this.transfers.explain(
              download,
              `a chunk cannot be paid for: ${messageOf(error)}`,
              "its buyer cannot pay yet",
            );
        } finally {
          if (paying.delete(chunk.position) && !paying.size) this.#paying.delete(id);
        }
        this.downloads.advance(download);
      });
    }
  }

  async #pay(download: Transfer, chunk: Chunk): Promise<void> {
    const { transfers } = this;
    const { id, peer, cost, size } = download;
    const atMost = chunkPrice(BigInt(cost), size, chunk.size);
    const key = keyOf(download, chunk.position);
    try {
      await this.payments.pay({ key, invoice: chunk.invoice as string, peer, kind: "download", atMost });
      transfers.mark(chunk, { paid: 1 });
    } catch (error) {
      if (!needsNewInvoice(error)) throw error;
      const now = transfers.open(id);
      if (!now || transfers.chunk(now, chunk.position)?.state !== "asked") return;
      if (failedWith(error, "invalid") || now.rounds >= MAX_SPOILT * now.chunks) {
        transfers.fail(now, `an invoice was refused: ${messageOf(error)}`);
        return;
      }
      this.core.db.transaction(() => {
        transfers.mark(chunk, { state: "due", invoice: null });
        transfers.update(now, { rounds: now.rounds + 1 });
      });
    }
  }
}
