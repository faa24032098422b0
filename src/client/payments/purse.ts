import { DAY, MINUTE, SECOND } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { Deadline, type Signal, sleep } from "../../common/signal.js";
import {
  ATOM,
  type DecodedInvoice,
  failedWith,
  inAtoms,
  maxFee,
  type Payment,
  WalletError,
} from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import type { WalletConnection } from "./connection.js";
import type { Ledger, Purchase } from "./ledger.js";
import { defineLimit } from "./prices.js";

/** How long a key's payment is remembered, unless its owner forgets it first. */
const REMEMBER = 90 * DAY;
/** A call that a dying process made may still be on its way to the node for this long. */
const CALL_IN_TRANSIT = 2 * SECOND;
/** A payment can hang on its route for hours. After this long the caller is told so, and asks again later. */
const LONGEST_WAIT = 20 * SECOND;
/** One still in flight after this long is not waited for. A dcrlnd that is killed as it starts one may never end it. */
const STUCK_AFTER = 2 * MINUTE;
const SEE_PAYMENTS = "see `dcrlncli listpayments --include_incomplete`";

class StuckPayment extends WalletError {
  constructor(readonly hash: Id) {
    super("failed", `the payment ${hash} has been under way for minutes, and may yet go through; ${SEE_PAYMENTS}`);
  }
}

export type PayableInvoice = DecodedInvoice & { request: string };

export interface Order extends Purchase {
  invoice: PayableInvoice;
  /** The invoice's own, if it has one. */
  amount: bigint;
}

export interface Paid extends Payment {
  hash: Id;
  /** When the payment began. */
  time: number;
  /** This call made it, not an earlier one. */
  fresh: boolean;
}

interface Row {
  key: string;
  hash: Id;
  amount: string;
  /** Null while the outcome is not known. */
  fee: string | null;
  purchase: string;
  time: number;
}

const SCHEMA = `
  CREATE TABLE payments (key TEXT PRIMARY KEY, hash TEXT NOT NULL UNIQUE, amount TEXT NOT NULL, fee TEXT,
    purchase TEXT NOT NULL, time INTEGER NOT NULL);
  CREATE INDEX payments_unresolved ON payments (key) WHERE fee IS NULL;
  CREATE INDEX payments_by_time ON payments (time)`;

/**
 * Every Lightning payment goes through here. It is on disk under its key before the wallet hears of it, so after any
 * failure or crash the wallet can be asked what became of it.
 */
export class Purse {
  readonly #budget: () => bigint;
  /** The last call for each key that has one under way. */
  readonly #calls = new Map<string, Promise<unknown>>();

  constructor(
    private readonly core: Core,
    private readonly connection: WalletConnection,
    private readonly ledger: Ledger,
  ) {
    core.db.migrate("payments", [SCHEMA]);
    this.#budget = defineLimit(core, "dailybudget", "100000000", "atoms", "the most to spend in one UTC day");
    core.onTick.add(() => {
      core.db.run("DELETE FROM payments WHERE time < ? AND fee IS NOT NULL", core.clock.now() - REMEMBER);
      this.reconcile().catch(() => {});
    });
  }

  get budget(): bigint {
    return this.#budget() * ATOM;
  }

  /** Throws `limit` unless today's budget has room for this, beside its payments under way and all their fees. */
  checkBudget(amount: bigint, fee = maxFee(amount)): void {
    const now = this.core.clock.now();
    const used = this.#unresolved(now - (now % DAY)).reduce(
      (sum, row) => sum + BigInt(row.amount) + maxFee(BigInt(row.amount)),
      this.ledger.today,
    );
    if (used + amount + fee <= this.budget) return;
    throw new WaypostError(
      "limit",
      `paying ${inAtoms(amount)} and its fee could pass the daily budget of ${inAtoms(this.budget)}, of which ${inAtoms(used)} are used; ` +
        "wait for 00:00 UTC, or run: waypost config set dailybudget ATOMS",
    );
  }

  /** Whether this invoice is paid, or may be, for a key that is still remembered. */
  knows(hash: Id): boolean {
    return this.core.db.get("SELECT 1 FROM payments WHERE hash = ?", hash) !== undefined;
  }

  /** Whether the key has a payment, or may have. */
  has(key: string): boolean {
    return this.core.db.get("SELECT 1 FROM payments WHERE key = ?", key) !== undefined;
  }

  /**
   * Gives the key's payment if there is one, and otherwise pays what `order` gives. With `allowAnother`, which throws
   * to refuse, a stuck payment is set aside: it no longer stands for the key, and reaches the ledger if it goes through.
   */
  payOnce(key: string, order: () => Promise<Order>, allowAnother?: () => void): Promise<Paid> {
    const setAside = (error: unknown) => {
      if (!allowAnother || !(error instanceof StuckPayment)) throw error;
      this.core.closing.throwIfAborted();
      allowAnother();
      this.core.db.run("UPDATE payments SET key = ? WHERE key = ?", `stuck ${error.hash}`, key);
      return undefined;
    };
    return this.#inTurn(key, async () => (await this.#recall(key).catch(setAside)) ?? this.#pay(key, await order()));
  }

  /** The key's payment, if there is one. Waits for one that is under way. */
  recall(key: string): Promise<Paid | undefined> {
    return this.#inTurn(key, () => this.#recall(key));
  }

  /** Lets the keys that start with `prefix` be paid for again, but for those whose payment is unresolved. */
  forget(prefix: string): void {
    const sql = "DELETE FROM payments WHERE key >= ? AND key < ? AND fee IS NOT NULL";
    this.core.db.run(sql, prefix, `${prefix}\u{10ffff}`);
  }

  /** Asks the wallet, if it is there, what became of the payments that a crash or an outage left unresolved. */
  async reconcile(): Promise<void> {
    const orphans = this.#unresolved().filter(({ key }) => !this.#calls.has(key));
    await Promise.allSettled(orphans.map(({ key }) => this.recall(key)));
  }

  #unresolved(since = 0): Row[] {
    const sql = "SELECT key, amount FROM payments INDEXED BY payments_unresolved WHERE fee IS NULL AND time >= ?";
    return this.core.db.all(sql, since);
  }

  #inTurn<T>(key: string, work: () => Promise<T>): Promise<T> {
    const call = Promise.allSettled([this.#calls.get(key)])
      .then(work)
      .finally(() => this.#calls.get(key) === call && this.#calls.delete(key));
    this.#calls.set(key, call);
    return call;
  }

  async #recall(key: string): Promise<Paid | undefined> {
    const { db, clock, closing } = this.core;
    closing.throwIfAborted();
    const row = db.get<Row>("SELECT * FROM payments WHERE key = ?", key);
    if (!row) return undefined;
    const { hash, time } = row;
    if (row.fee !== null) return { hash, time, amount: BigInt(row.amount), fee: BigInt(row.fee), fresh: false };

    const wallet = await this.connection.open();
    if (clock.now() - time >= STUCK_AFTER && (await wallet.isPaying(hash))) throw new StuckPayment(hash);
    const early = CALL_IN_TRANSIT - Math.abs(clock.now() - time);
    const lookUp = () => this.#promptly((signal) => wallet.lookupPayment(hash, signal));
    let payment = await lookUp();
    if (!payment && early > 0) payment = await sleep(clock, early, closing).then(lookUp);
    this.#resolve(row, payment);
    return payment && { ...payment, hash, time, fresh: false };
  }

  async #pay(key: string, { invoice, amount, ...purchase }: Order): Promise<Paid> {
    const { db, clock, closing } = this.core;
    const { hash, request } = invoice;
    const wallet = await this.connection.open();
    closing.throwIfAborted();
    if (this.knows(hash)) throw new WalletError("already-paid", "the invoice was already paid for something else");
    this.checkBudget(amount);
    const row = { key, hash, purchase: JSON.stringify(purchase), time: clock.now() };
    db.run("INSERT INTO payments VALUES (?, ?, ?, NULL, ?, ?)", key, hash, String(amount), row.purchase, row.time);
    await db.durable();
    const chosen = invoice.amount ? 0n : amount;
    const payment = await this.#promptly((signal) => wallet.pay(request, { amount: chosen, signal })).catch((error) => {
      // `already-paid` is someone else's payment: this key had none, and this is its only call.
      if (!failedWith(error, "down", "failed")) this.#resolve(row, undefined);
      throw error;
    });
    this.#resolve(row, payment);
    return { ...payment, hash, time: row.time, fresh: true };
  }

  async #promptly<T>(call: (signal: Signal) => Promise<T>): Promise<T> {
    const signal = new Deadline(this.core.clock, LONGEST_WAIT);
    try {
      return await call(signal);
    } catch (error) {
      if (!signal.aborted) throw error;
      throw new WalletError("failed", `a payment is still under way; ${SEE_PAYMENTS}`);
    } finally {
      signal.cancel();
    }
  }

  #resolve({ key, purchase, time }: Pick<Row, "key" | "purchase" | "time">, payment: Payment | undefined): void {
    const { db, closing } = this.core;
    closing.throwIfAborted();
    db.transaction(() => {
      if (!payment) return db.run("DELETE FROM payments WHERE key = ?", key);
      this.ledger.record(JSON.parse(purchase), payment, time);
      return db.run("UPDATE payments SET fee = ? WHERE key = ?", String(payment.fee), key);
    });
  }
}
