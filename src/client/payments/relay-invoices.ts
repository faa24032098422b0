import { SECOND } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import type { Wallet } from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import type { PayableInvoice } from "./purse.js";
import type { Till } from "./till.js";

/** A relay gives a new invoice for one that has under 15 s left. This leaves room for error in reading its clock. */
const EXPIRY_MARGIN = 10 * SECOND;

const refusal = (what: string) => new WaypostError("payment", `${what}, so nothing was paid; tell its operator`);

/** Ends a session for a reason that the next one will not have. The error makes the work wait for that one. */
export function startOver(session: RelaySession): WaypostError {
  void session.close();
  return new WaypostError("offline", "connecting to the relay again");
}

interface Held {
  request: string;
  invoice?: PayableInvoice;
  taken?: boolean;
}

/** The invoices of one kind that a session holds open. A relay hangs up on a client that asks for one too many. */
export class RelayInvoices {
  readonly #held = new Set<Held>();

  constructor(
    private readonly core: Core,
    private readonly till: Till,
    private readonly session: RelaySession,
    private readonly action: "push" | "sub",
  ) {}

  /** Keeps the invoice that came with a reply, if one did. */
  add(request: string): void {
    if (!request) return;
    if (this.action === "sub") this.#held.clear();
    this.#held.add({ request });
  }

  /** An unpaid invoice of the relay's own node. It is the caller's until `release` or `remove`. */
  async take(wallet: Wallet): Promise<PayableInvoice> {
    for (let stale = 0; stale <= this.#limit + 1; stale++) {
      const held = this.#spare() ?? this.#reserve();
      held.taken = true;
      try {
        held.request ||= await this.till.askForInvoice(this.session, this.action);
        held.invoice ??= { ...(await wallet.decodeInvoice(held.request)), request: held.request };
        if (held.invoice.expiresAt - this.core.link.skew - this.core.clock.now() > EXPIRY_MARGIN)
          return this.#checked(held.invoice);
        this.#held.delete(held);
      } catch (error) {
        held.taken = false;
        throw error;
      }
    }
    throw refusal("the relay's invoices have expired when they come");
  }

  /** Lets another caller have an invoice, once it is certain that it was not paid. */
  release(hash: Id): void {
    for (const held of this.#held) if (held.invoice?.hash === hash) held.taken = false;
  }

  /** For an invoice that is redeemed, or can never be paid. */
  remove(hash: Id): void {
    for (const held of this.#held) if (held.invoice?.hash === hash) this.#held.delete(held);
  }

  get #limit(): number {
    return this.action === "push" ? this.session.properties.maxpushinvoices : 1;
  }

  #spare(): Held | undefined {
    return [...this.#held].find(({ taken, invoice }) => !taken && !(invoice && this.till.purse.knows(invoice.hash)));
  }

  #reserve(): Held {
    // Only after a failure can all be paid and none on its way to being redeemed.
    if (this.#held.size >= this.#limit) throw startOver(this.session);
    const held = { request: "" };
    this.#held.add(held);
    return held;
  }

  #checked(invoice: PayableInvoice): PayableInvoice {
    if (invoice.payee !== this.session.properties.serverlnnode.toLowerCase())
      throw refusal("the relay's invoice is not from the Lightning node that it announces");
    if (invoice.amount) throw refusal("the relay's invoice names an amount of its own");
    return invoice;
  }
}
