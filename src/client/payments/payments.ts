import type { DcrlndSettings } from "../../lightning/dcrlnd.js";
import { type InviteFunds, inAtoms, type NodeInfo, type Payment, WalletError } from "../../lightning/wallet.js";
import type { Invite } from "../../protocol/invite.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import { type Bill, type Biller, Bills } from "./bills.js";
import { WalletConnection } from "./connection.js";
import { FundedInvites } from "./invite-funds.js";
import { Ledger } from "./ledger.js";
import { PaidPostage } from "./paid-postage.js";
import { pushPrice } from "./prices.js";
import { Purse } from "./purse.js";
import { Till } from "./till.js";
import { Tips } from "./tips.js";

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
  readonly tips: Tips;
  readonly fundedInvites: FundedInvites;
  readonly #bills: Bills;
  readonly #postage: PaidPostage;

  constructor(private readonly core: Core) {
    this.connection = new WalletConnection(core);
    this.ledger = new Ledger(core);
    this.purse = new Purse(core, this.connection, this.ledger);
    this.#bills = new Bills(core, this.connection);
    this.tips = new Tips(core, this);
    this.fundedInvites = new FundedInvites(core, this);
    this.#postage = new PaidPostage(core, new Till(core, this.connection, this.purse));
    core.link.postage = this.#postage;
    core.onStatus.add((status) => this.#describe(status));
  }

  /** Tries the wallet out, makes it the profile's, and sets going whatever was waiting for one. */
  async connect(settings: DcrlndSettings): Promise<NodeInfo> {
    // Only the wallet that made a payment can tell what became of it.
    await this.purse.reconcile();
    const info = await this.connection.connect(settings);
    this.#postage.forgetFaults();
    for (const work of [this.core.waits, this.#bills, this.tips]) work.retryNow();
    return info;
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
   * that is paid gives its first payment again. It never waits long for the wallet, so it suits `core.background`.
   *
   * A `WalletError` for which `needsNewInvoice` holds means that nothing was paid and this invoice never will be.
   * After any other rejection (no wallet; locked, down, no funds or route; still under way; `limit` for the daily
   * budget) call again later.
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

  /** Sends on-chain coins to an address of their own, for an invite to carry. They count against the daily budget. */
  createInviteFunds(atoms: bigint): Promise<InviteFunds> {
    return this.fundedInvites.create(atoms);
  }

  /** Keeps an accepted invite's funds, if it has any, until they are redeemed, and tells the user. Needs no wallet. */
  keepInviteFunds({ funds }: Invite, from: Id): void {
    if (funds) this.fundedInvites.keep(funds, from);
  }

  #describe(status: Record<string, unknown>): void {
    const { link, waits } = this.core;
    const { settings, missing } = this.connection;
    const problem = link.paid && !settings ? missing.message : this.#postage.fault;
    const keys = {
      problem: waits.obstacle ? undefined : (problem ?? (this.tips.problem ?? this.#bills.problem)?.message),
      wallet: settings?.host,
      tips: this.tips.pending,
      inviteFunds: this.fundedInvites.kept,
    };
    for (const [key, value] of Object.entries(keys)) if (value) status[key] = value;
  }
}
