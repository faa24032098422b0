import { HOUR } from "../../common/clock.js";
import { codeOf, WaypostError } from "../../common/errors.js";
import { needsNewInvoice } from "../../lightning/wallet.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import type { WalletConnection } from "./connection.js";
import type { Purchase } from "./ledger.js";
import { Prices } from "./prices.js";
import type { Paid, PayableInvoice, Purse } from "./purse.js";
import type { RelayInvoices } from "./relay-invoices.js";

/** Payments that a relay may take and then disown, as after a reply that was lost, or leave hanging. */
const DISOWNED = { name: "disowned-payments", count: 64, period: HOUR };

export class NoInvoiceError extends WaypostError {
  constructor() {
    super(
      "payment",
      "the relay hangs up when asked for an invoice, so its Lightning node may be down; tell its operator",
    );
  }
}

/** What paying for pushes and paying for subscriptions have in common. */
export class Till {
  readonly prices: Prices;
  /** The sessions that have asked for an invoice since one last came. */
  #unanswered: { first: RelaySession; last: RelaySession } | undefined;

  constructor(
    private readonly core: Core,
    private readonly connection: WalletConnection,
    readonly purse: Purse,
  ) {
    this.prices = new Prices(core);
  }

  /** Pays one of a session's invoices, unless the key has a payment. Nothing is paid once `signal` has aborted. */
  async pay(
    key: string,
    invoices: RelayInvoices,
    order: Purchase & { price(): bigint },
    signal?: AbortSignal,
  ): Promise<Paid> {
    let invoice: PayableInvoice | undefined;
    const place = async () => {
      const wallet = await this.connection.open();
      const amount = order.price();
      invoice = await invoices.take(wallet);
      signal?.throwIfAborted();
      return { kind: order.kind, peers: order.peers, invoice, amount };
    };
    try {
      // A stuck payment would hold up all that follows it, which is worse than paying its postage twice.
      return await this.purse.payOnce(key, place, () => this.allowRepayment());
    } catch (error) {
      if (invoice && needsNewInvoice(error)) invoices.remove(invoice.hash);
      else if (invoice) invoices.release(invoice.hash);
      throw error;
    }
  }

  async askForInvoice(session: RelaySession, action: "push" | "sub"): Promise<string> {
    this.#unanswered = { first: this.#unanswered?.first ?? session, last: session };
    const request = await session.getInvoice(action).catch((error) => Promise.reject(this.explain(session, error)));
    this.#unanswered = undefined;
    return request;
  }

  /** Why a session ended. An invoice's reply has no room for an error, so a relay hangs up; once may be chance. */
  explain(session: RelaySession, error: unknown): unknown {
    const again = this.#unanswered?.last === session && this.#unanswered.first !== session;
    return again && codeOf(error) === "offline" ? new NoInvoiceError() : error;
  }

  /** Call before paying a second time for something. Throws `payment` when that has happened too often. */
  allowRepayment(): void {
    if (this.core.limits.allow(this.core.id, DISOWNED)) return;
    throw new WaypostError(
      "payment",
      `the relay has disowned ${DISOWNED.count} payments within an hour, so paying again has paused; tell its operator`,
    );
  }
}
