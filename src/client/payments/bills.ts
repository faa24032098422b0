import { DAY } from "../../common/clock.js";
import { messageOf, WaypostError } from "../../common/errors.js";
import { failedWith, type Invoice, type NewInvoice, type Wallet } from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import { Backoff } from "../delivery/backoff.js";
import type { WalletConnection } from "./connection.js";

/** For one contact and kind: invoices open at the node, and bills in all. The others wait their turn. */
const MAX_OPEN = 256;
const MAX_BILLS = 32_768;
/** A bill that has had no invoice by then is dropped. */
const LONGEST_WAIT = 3 * DAY;
/** Calls to the node at once. */
const BATCH = 16;

export interface Bill {
  peer: Id;
  /** What it is for, in the biller's own words. */
  subject: string;
  /** Milli-atoms, more than 0. */
  amount: bigint;
}

/** Each function runs in a transaction, perhaps in a later process, and like a message's handler must be synchronous. */
export interface Biller {
  /** How long an invoice can be paid. One that is not is dropped without a word. */
  lifetimeMs: number;
  /** Sends the invoice to the peer. */
  issued(bill: Bill, invoice: string): void;
  /** Runs once, when the invoice has been paid in full. */
  settled(bill: Bill, paid: bigint): void;
  /** There will be no invoice: no wallet is connected, or it cannot receive that much. */
  failed(bill: Bill, reason: string): void;
}

interface Row extends Omit<Bill, "amount"> {
  id: number;
  kind: string;
  amount: string;
  /** Null until the node has made the invoice. */
  hash: Id | null;
  invoice: string | null;
  /** The peer has asked again, and is answered once the node has said how the invoice stands. */
  again: number;
}

const SCHEMA = `
  CREATE TABLE bills (id INTEGER PRIMARY KEY AUTOINCREMENT, peer TEXT NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL,
    amount TEXT NOT NULL, hash TEXT, invoice TEXT, again INTEGER NOT NULL DEFAULT 0, created INTEGER NOT NULL,
    UNIQUE (peer, kind, subject, amount));
  CREATE INDEX bills_open ON bills (peer, kind) WHERE hash IS NOT NULL;
  CREATE INDEX bills_waiting ON bills (peer, kind, id) WHERE hash IS NULL`;

/** Invoices that we issue to contacts. They are stored, so that no payment goes unnoticed across restarts and outages. */
export class Bills {
  readonly #billers = new Map<string, Biller>();
  readonly #watched = new Set<number>();
  readonly #work: Backoff;
  #running = false;

  constructor(
    private readonly core: Core,
    private readonly connection: WalletConnection,
  ) {
    const { db, clock, contacts } = core;
    db.migrate("bills", [SCHEMA]);
    this.#work = new Backoff(core, () => this.#start());
    contacts.onRemoved.add(({ id }) => db.run("DELETE FROM bills WHERE peer = ?", id));
    core.onTick.add(() => {
      db.run("DELETE FROM bills WHERE hash IS NULL AND created < ?", clock.now() - LONGEST_WAIT);
      db.afterCommit(() => this.#start());
    });
  }

  get problem(): WaypostError | undefined {
    return this.#any ? this.#work.problem : undefined;
  }

  retryNow(): void {
    this.#work.retryNow();
  }

  register(kind: string, biller: Biller): (bill: Bill) => void {
    this.#billers.set(kind, biller);
    return (bill) => this.core.db.transaction(() => this.#add(kind, biller, bill));
  }

  get #any(): boolean {
    return this.core.db.get("SELECT 1 FROM bills LIMIT 1") !== undefined;
  }

  #add(kind: string, biller: Biller, bill: Bill): void {
    const { db, clock } = this.core;
    if (!this.connection.settings) {
      biller.failed(bill, this.connection.missing.message);
      return;
    }
    const values = [bill.peer, kind, bill.subject, String(bill.amount)];
    const same = db.get<Row>(
      "SELECT * FROM bills WHERE peer = ? AND kind = ? AND subject = ? AND amount = ?",
      ...values,
    );
    if (same?.invoice && this.#watched.has(same.id)) biller.issued(bill, same.invoice);
    else if (same?.invoice) db.run("UPDATE bills SET again = 1 WHERE id = ?", same.id);
    if (same) return;
    if (db.get("SELECT 1 FROM bills WHERE peer = ? AND kind = ? LIMIT 1 OFFSET ?", bill.peer, kind, MAX_BILLS - 1))
      throw new WaypostError("limit", `they have asked for ${MAX_BILLS} invoices and not paid them`);
    db.run("INSERT INTO bills (peer, kind, subject, amount, created) VALUES (?, ?, ?, ?, ?)", ...values, clock.now());
    db.afterCommit(() => this.#start());
  }

  /** As background work, so that a command which handles what is waiting also answers it. */
  #start(): void {
    if (this.#running || !this.connection.settings || !this.#any) return;
    this.#running = true;
    this.core.background(async () => {
      try {
        const wallet = await this.connection.open();
        for (let rows = this.#due(); rows.length; rows = this.#due()) {
          const steps = rows.map((row) => (row.hash ? this.#watch(wallet, row, row.hash) : this.#issue(wallet, row)));
          await Promise.allSettled(steps);
          await Promise.all(steps);
        }
        this.#work.succeeded();
      } catch (error) {
        this.#work.failed(error);
      } finally {
        this.#running = false;
      }
    });
  }

  /** Invoices that nobody watches, or else the oldest bills that have room for one. */
  #due(): Row[] {
    const { db } = this.core;
    const open = db.all<Row>("SELECT id, peer, kind FROM bills INDEXED BY bills_open WHERE hash IS NOT NULL");
    const ids = open.map(({ id }) => id).filter((id) => !this.#watched.has(id));
    if (ids.length) return ids.slice(0, BATCH).map((id) => db.get("SELECT * FROM bills WHERE id = ?", id) as Row);
    return db
      .all<Row>("SELECT DISTINCT peer, kind FROM bills INDEXED BY bills_waiting WHERE hash IS NULL")
      .flatMap(({ peer, kind }) => {
        const room = MAX_OPEN - open.filter((row) => row.peer === peer && row.kind === kind).length;
        const sql = "SELECT * FROM bills WHERE peer = ? AND kind = ? AND hash IS NULL ORDER BY id LIMIT ?";
        return db.all<Row>(sql, peer, kind, Math.min(room, BATCH));
      })
      .slice(0, BATCH);
  }

  async #issue(wallet: Wallet, row: Row): Promise<void> {
    const { lifetimeMs } = this.#billers.get(row.kind) as Biller;
    try {
      this.#send(row, await wallet.addInvoice({ amount: BigInt(row.amount), lifetimeMs }));
    } catch (error) {
      if (!failedWith(error, "no-inbound", "invalid")) throw error;
      this.#advance(row, (biller, bill) => biller.failed(bill, messageOf(error)));
    }
  }

  #send(row: Row, { hash, request }: NewInvoice): void {
    const sql = "UPDATE bills SET hash = ?, invoice = ?, again = 0 WHERE id = ?";
    this.#advance(row, (biller, bill) => biller.issued(bill, request), sql, hash, request);
  }

  /** Resolves once the invoice is known to be open or has been dealt with; the watch goes on. */
  async #watch(wallet: Wallet, row: Row, hash: Id): Promise<void> {
    const end = (invoice: Invoice | undefined) =>
      this.#advance(row, (biller, bill) => invoice?.state === "settled" && biller.settled(bill, invoice.paid));
    const invoice = await wallet.lookupInvoice(hash);
    if (invoice?.state === "settled") return end(invoice);
    this.core.closing.throwIfAborted();
    const again = this.core.db.value("SELECT again FROM bills WHERE id = ?", row.id);
    if (invoice?.state !== "open") return again ? this.#issue(wallet, row) : end(invoice);
    if (again) this.#send(row, invoice);
    this.#watched.add(row.id);
    wallet
      .watchInvoice(hash)
      .then(end)
      .finally(() => this.#watched.delete(row.id))
      .then(
        () => this.#work.request(),
        (error) => this.#work.failed(error),
      );
  }

  /** Changes a bill, by default deleting it, and tells its biller, unless it went with its contact meanwhile. */
  #advance(
    { id, peer, kind, subject, amount }: Row,
    tell: (biller: Biller, bill: Bill) => void,
    sql = "DELETE FROM bills WHERE id = ?",
    ...values: string[]
  ): void {
    const { db, closing } = this.core;
    closing.throwIfAborted();
    db.transaction(() => {
      if (!db.run(sql, ...values, id).changes) return;
      const bill = { peer, subject, amount: BigInt(amount) };
      this.core.attempt("an invoice", peer, () => tell(this.#billers.get(kind) as Biller, bill));
    });
  }
}
