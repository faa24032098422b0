import { inAtoms, type Payment, WalletError } from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import { type Bill, type Biller, Bills } from "./bills.js";
import { WalletConnection } from "./connection.js";
import { Ledger } from "./ledger.js";
import { pushPrice } from "./prices.js";
import { Purse } from "./purse.js";

export type { Bill, Biller };

/** A contact's invoice, and what we have agreed to. Amounts here are milli-atoms. */
export interface PeerPayment {
  /** Names the thing bought. Start it with a word of the caller's own, such as `chunk `. */
  key: string;
  invoice: string;
  peer: Id;
  kind: "download" | "tip";
  /** The invoice must name an amount within these; the least is 1 by default. Routing fees come on top. */
  atMost: bigint;
  atLeast?: bigint;
}

/** The wallet, and all that is paid or received with it. */
export class Payments {
  readonly connection: WalletConnection;
  readonly ledger: Ledger;
  readonly purse: Purse;
  readonly #bills: Bills;

  constructor(private readonly core: Core) {
    this.connection = new WalletConnection(core);
    this.ledger = new Ledger(core);
    this.purse = new Purse(core, this.connection, this.ledger);
    this.#bills = new Bills(core, this.connection);
  }

  /** Whether the profile has a wallet, which may yet be down or locked. `connection.missing` is the error for none. */
  get connected(): boolean {
    return this.connection.settings !== undefined;
  }

  /** What the relay, at its last known rates, asks for a blob of this many bytes, without routing fees; 0 if free. */
  pushCost(bytes: number): bigint {
    return pushPrice(this.core.link.properties, bytes);
  }

  /**
   * Pays at most once for a key, whatever invoices are offered for it, across overlapping calls and crashes: a key
   * that is paid gives its first payment again. It ends promptly when the client closes, so it suits `core.background`.
   *
   * A `WalletError` for which `needsNewInvoice` holds means that nothing was paid and this invoice never will be.
   * After any other rejection (no wallet; locked, down, no funds or route; `limit` for the daily budget) call again later.
   */
  pay({ key, invoice: request, peer, kind, atMost, atLeast = 1n }: PeerPayment): Promise<Payment> {
    return this.purse.payOnce(key, async () => {
      const invoice = { ...(await (await this.connection.open()).decodeInvoice(request)), request };
      const { amount } = invoice;
      if (amount < atLeast || amount > atMost)
        throw new WalletError("invalid", `the invoice is for ${inAtoms(amount)}, and the price is ${inAtoms(atMost)}`);
      return { invoice, amount, kind, peers: [peer] };
    });
  }

  /** The key's payment, if it has one. It asks the wallet only after a crash or outage in the middle of paying. */
  paid(key: string): Promise<Payment | undefined> {
    return this.purse.recall(key);
  }

  /** Lets every key that starts with `prefix` be paid for again. Otherwise a key is remembered for 90 days. */
  forget(prefix: string): void {
    this.purse.forget(prefix);
  }

  /**
   * Call in a feature's constructor. The result is synchronous, for use in a handler: it stores a bill, and the biller
   * hears what becomes of it, however long the wallet is away. A bill like one that is still open gets the same
   * invoice again. It throws `limit` for a contact with too many unpaid.
   */
  biller(kind: string, biller: Biller): (bill: Bill) => void {
    return this.#bills.register(kind, biller);
  }
}
