// What the relay and the client need of a Lightning node. `openDcrlnd` in dcrlnd.ts gives one.
// Amounts are milli-atoms, times are Unix milliseconds, payment hashes and node keys are lower-case hex.

import { WaypostError } from "../common/errors.js";
import type { Signal } from "../common/signal.js";
import type { Id } from "../protocol/json/codec.js";

export const ATOM = 1000n;
export const DCR = 100_000_000n * ATOM;

/** An amount for people, such as "1,250.4 atoms". */
export function inAtoms(amount: bigint): string {
  const whole = String(amount / ATOM).replace(/\B(?=(\d{3})+$)/g, ",");
  const fraction = `.${String(amount % ATOM).padStart(3, "0")}`.replace(/\.?0*$/, "");
  return `${whole}${fraction} ${amount === ATOM ? "atom" : "atoms"}`;
}

/** Four times the dust limit, so that redeeming leaves something after its fee. */
export const MIN_INVITE_FUNDS = 24_120n * ATOM;

/** Why a call failed. Reasons are only ever added. */
export type WalletFault =
  | "settings" // a wrong address, certificate or macaroon
  | "permission" // the macaroon is good, but not for this call
  | "locked"
  | "down" // unreachable, starting, stopping or silent
  | "no-funds"
  | "no-route"
  | "no-inbound" // no online channel can receive that much
  | "already-paid" // this node has paid that invoice, or is paying it now
  | "expired"
  | "rejected" // by the payee: the invoice is cancelled, or someone else paid it
  | "invalid" // a malformed invoice, amount or set of invite funds
  | "unspendable" // invite funds that are not confirmed yet, or were redeemed
  | "failed"; // anything else; the message quotes the node

/** How every call fails, but for an aborted one, which rejects with its signal's reason. */
export class WalletError extends WaypostError {
  constructor(
    readonly reason: WalletFault,
    message: string,
  ) {
    super("payment", message);
  }
}

/** Whether a call failed for one of these reasons. */
export const failedWith = (error: unknown, ...reasons: WalletFault[]): boolean =>
  error instanceof WalletError && reasons.includes(error.reason);

export interface NewInvoice {
  hash: Id;
  /** The text that the payer is given. */
  request: string;
}

/** An invoice of our own node. The node cancels it when it expires. */
export interface Invoice extends NewInvoice {
  state: "open" | "settled" | "cancelled";
  /** 0 unless settled. */
  paid: bigint;
  /** 0 unless settled. */
  settledAt: number;
  expiresAt: number;
}

/** Anyone's invoice, with its signature checked. */
export interface DecodedInvoice {
  hash: Id;
  /** The key of the node that is paid. */
  payee: string;
  /** 0 when the payer chooses. */
  amount: bigint;
  expiresAt: number;
}

/** The balance fell by `amount + fee`. */
export interface Payment {
  amount: bigint;
  fee: bigint;
}

export interface NodeInfo {
  key: string;
  version: string;
  /** `mainnet`, `testnet` or `simnet`. */
  network: string;
  synced: boolean;
  height: number;
  activeChannels: number;
  inactiveChannels: number;
}

export interface Balance {
  /** Our side of all open channels. */
  channels: bigint;
  /** What the channels could send and receive, less their reserves. */
  sendable: bigint;
  receivable: bigint;
  onChain: bigint;
  unconfirmed: bigint;
}

/** An on-chain output and its key, as an invite carries them. Whoever holds this can spend it. */
export interface InviteFunds {
  txid: string;
  index: number;
  tree: number;
  private_key: string;
  height_hint: number;
  address: string;
}

/** The receiving half: all that a relay needs, and all that `invoice.macaroon` allows. */
export interface Payee {
  /** The node's public key. */
  nodeKey(): Promise<string>;
  /** Without an amount the payer chooses one. The lifetime defaults to an hour. */
  addInvoice(options?: { amount?: bigint; lifetimeMs?: number }): Promise<NewInvoice>;
  /** `undefined` for a hash that the node does not know. */
  lookupInvoice(hash: Id): Promise<Invoice | undefined>;
  /** Makes sure that nobody pays the invoice from now on. False if it was paid first. */
  cancelInvoice(hash: Id): Promise<boolean>;
  /**
   * Waits until the invoice is settled or cancelled, which may be so already; `undefined` for an unknown hash.
   * Fails with `down` when the node goes away: watch again, and nothing is missed.
   */
  watchInvoice(hash: Id, signal?: Signal): Promise<Invoice | undefined>;
  /** Fails every pending and later call with `down`. A payment under way goes on in the node. */
  close(): void;
}

export interface Wallet extends Payee {
  info(): Promise<NodeInfo>;
  balance(): Promise<Balance>;
  decodeInvoice(request: string): Promise<DecodedInvoice>;
  /**
   * Give `amount` exactly when the invoice has none; channels seldom carry less than an atom. Calls may overlap.
   * The node never pays one invoice twice, so trying the same one again is always safe.
   * After `down`, `failed`, `already-paid`, an abort or a crash the money may have left: ask `lookupPayment` before
   * paying another invoice for the same thing. After any other fault this call paid nothing.
   */
  pay(request: string, options?: { amount?: bigint; signal?: Signal }): Promise<Payment>;
  /** Waits while the payment is in flight. `undefined` if it failed or was never started. */
  lookupPayment(hash: Id, signal?: Signal): Promise<Payment | undefined>;
  /** Whether the payment is in flight now. */
  isPaying(hash: Id): Promise<boolean>;
  /** Sets on-chain coins aside: whole atoms, at least `MIN_INVITE_FUNDS`. They can be redeemed after one block. */
  createInviteFunds(amount: bigint): Promise<InviteFunds>;
  /** Moves the funds to this wallet's on-chain balance. `amount` is what arrives after the fee. */
  redeemInviteFunds(funds: InviteFunds): Promise<{ txid: string; amount: bigint }>;
}

/** The most that `pay` spends on routing. Every hop has a base fee, so a small payment may cost more than it carries. */
export function maxFee(amount: bigint): bigint {
  const small = (amount < 1000n * ATOM ? amount : 1000n * ATOM) + 20n * ATOM;
  const share = amount / 20n;
  return share > small ? share : small;
}

/** Whether `pay` failed for the invoice's sake, so that trying the same one again is of no use. */
export const needsNewInvoice = (error: unknown): boolean =>
  failedWith(error, "invalid", "expired", "rejected", "already-paid");
