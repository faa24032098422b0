// One session's invoices under the paid scheme. What the store or the Lightning node fails at is thrown as it is:
// it must never be taken for an unpaid invoice, or the client would pay again.
import { HOUR, SECOND } from "../../common/clock.js";
import { protocolError } from "../../common/errors.js";
import { fromHex, sha256, toHex } from "../../crypto/primitives.js";
import type { Invoice, Payee } from "../../lightning/wallet.js";
import { type Id, ZERO_ID } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/session/commands.js";
import { pushCost } from "../../protocol/session/properties.js";
import type { Redemption } from "../store/interface.js";
import type { Context } from "./context.js";

const INVOICE_LIFETIME = HOUR;
/** Clients do not pay an invoice that has less than this left, and ask for another. */
const EXPIRY_MARGIN = 15 * SECOND;

export interface Receipt {
  /** Absent when the push costs nothing. */
  redemption?: Redemption;
  paid: bigint;
}

export class Till {
  /** Push invoices not yet redeemed, with the time at which each stops counting. */
  readonly #pushInvoices = new Map<Id, number>();
  #beingMade = 0;
  #subscriptionInvoice: Id | undefined;
  #closed = false;

  constructor(
    private readonly context: Context,
    private readonly payee: Payee,
  ) {}

  /** Undefined if the session holds as many as it may. */
  async pushInvoice(): Promise<string | undefined> {
    const { clock, settings } = this.context;
    for (const [hash, endsAt] of this.#pushInvoices) if (endsAt <= clock.now()) this.#pushInvoices.delete(hash);
    if (this.#pushInvoices.size + this.#beingMade >= settings.maxpushinvoices) return undefined;
    // The node counts in whole seconds, so its expiry may come up to a second before ours.
    const endsAt = clock.now() + INVOICE_LIFETIME - EXPIRY_MARGIN - SECOND;
    this.#beingMade++;
    return this.#newInvoice((hash) => this.#pushInvoices.set(hash, endsAt)).finally(() => this.#beingMade--);
  }

  /** Undefined unless the push names an invoice that was settled in time and in full. The store checks for reuse. */
  async checkPush({ Rendezvous, PaidInvoiceID, Message }: Payload<"routemessage">): Promise<Receipt | undefined> {
    const { shelf, clock } = this.context;
    const cost = pushCost(this.context.properties, Message.length);
    const only = this.#pushInvoices.size === 1 ? [...this.#pushInvoices.keys()][0] : undefined;
    const hash = PaidInvoiceID ? (PaidInvoiceID.length === 32 ? toHex(PaidInvoiceID) : undefined) : only;
    const invoice = hash ? await this.payee.lookupInvoice(hash) : undefined;
    if (hash && (invoice?.state !== "open" || !cost)) this.#pushInvoices.delete(hash);
    if (!cost) return { paid: 0n };
    if (invoice?.state !== "settled" || invoice.paid < cost || invoice.settledAt < shelf.oldestPayment)
      return undefined;
    const purpose = toHex(sha256(fromHex(Rendezvous), Message));
    return { redemption: { hash: invoice.hash, purpose, time: clock.now() }, paid: invoice.paid };
  }

  /** Counts a payment that the store took for the first time. */
  redeemed(paid: bigint): void {
    if (!paid) return;
    this.context.counts.payments++;
    this.context.counts.paid_milliatoms += Number(paid);
  }

  /** Like `paySubscriptions`, it must not overlap with either. */
  async subscriptionInvoice(): Promise<string> {
    const held = await this.#lookUpSubscriptionInvoice();
    if (held?.state === "open" && held.expiresAt - this.context.clock.now() > EXPIRY_MARGIN + SECOND)
      throw protocolError("a second subscription invoice was asked for while the first is open");
    return this.#newSubscriptionInvoice();
  }

  /** Marks as many of `rvs` as the session's invoice paid for, and names the first that is left unpaid. */
  async paySubscriptions(rvs: readonly Id[]): Promise<Id | undefined> {
    const { settings, store, clock, fault } = this.context;
    if (!settings.subpayrate || !rvs.length) return undefined;
    const unpaid = await store.unpaid([...new Set(rvs)]);
    // RVs that are paid for already need no Lightning node.
    const invoice = await this.#lookUpSubscriptionInvoice().catch((error) => {
      if (unpaid.length) throw error;
      return void fault(error);
    });
    if (invoice?.state !== "settled") return unpaid[0];

    const time = clock.now();
    const marks = unpaid.slice(0, Number(invoice.paid / settings.subpayrate)).map((rv) => ({ rv, time }));
    const fresh = await store.markPaid(marks, { hash: invoice.hash, purpose: ZERO_ID, time });
    this.#subscriptionInvoice = undefined;
    if (fresh) this.redeemed(invoice.paid);
    return unpaid[fresh ? marks.length : 0];
  }

  /** Empty while the session has one open, or if none can be made. */
  async nextSubscriptionInvoice(): Promise<string> {
    if (this.#subscriptionInvoice) return "";
    return this.#newSubscriptionInvoice().catch((error) => this.#none(error));
  }

  /** Empty if the session has its fill, or if none can be made. */
  async nextPushInvoice(): Promise<string> {
    return (await this.pushInvoice().catch((error) => this.#none(error))) ?? "";
  }

  /** Cancels the open invoices. One that was paid first stays good for a push on another connection. */
  async close(): Promise<void> {
    this.#closed = true;
    const hashes = [...this.#pushInvoices.keys(), ...(this.#subscriptionInvoice ? [this.#subscriptionInvoice] : [])];
    await Promise.all(hashes.map((hash) => this.#cancel(hash)));
  }

  async #lookUpSubscriptionInvoice(): Promise<Invoice | undefined> {
    if (!this.#subscriptionInvoice) return undefined;
    const invoice = await this.payee.lookupInvoice(this.#subscriptionInvoice);
    if (!invoice || invoice.state === "cancelled") this.#subscriptionInvoice = undefined;
    return invoice;
  }

  #newSubscriptionInvoice(): Promise<string> {
    return this.#newInvoice((hash) => {
      this.#subscriptionInvoice = hash;
    });
  }

  async #newInvoice(keep: (hash: Id) => void): Promise<string> {
    if (this.#closed) return "";
    const { hash, request } = await this.payee.addInvoice({ lifetimeMs: INVOICE_LIFETIME });
    this.context.counts.invoices++;
    if (this.#closed) await this.#cancel(hash);
    else keep(hash);
    return request;
  }

  async #cancel(hash: Id): Promise<void> {
    await this.payee.cancelInvoice(hash).catch(this.context.fault);
  }

  #none(error: unknown): string {
    this.context.fault(error);
    return "";
  }
}
