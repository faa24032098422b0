import { DAY, HOUR } from "../../common/clock.js";
import { messageOf, WaypostError } from "../../common/errors.js";
import { inertLine } from "../../common/text.js";
import { ATOM, failedWith, inAtoms, needsNewInvoice, WalletError } from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import { Backoff } from "../delivery/backoff.js";
import type { Wait } from "../waits.js";
import type { Payments } from "./payments.js";

declare module "../events.js" {
  interface EventBodies {
    /** A tip has been paid. `to` is on those that we gave. */
    tip: { milliatoms: string; to?: string };
  }
}

const SCHEME = "dcrln";
/** After this a tip is given up, as Bison Relay's are. Our invoices last as long, for a payer who is seldom online. */
const TIP_LIFETIME = 3 * DAY;
/** Invoices asked for, for one tip. Bison Relay's last an hour, and may well expire before we see them. */
const MAX_REQUESTS = 5;
const ANSWERED = { name: "tip-invoices", count: 60, period: HOUR };
const MAX_QUOTE = 200;

interface Tip {
  /** Names it to the payee. */
  tag: number;
  peer: Id;
  amount: string;
  invoice: string | null;
  requests: number;
  created: number;
}

/** How a tip ended, or else what last kept it from being paid. */
interface Outcome {
  paid?: true;
  failure?: string;
  obstacle?: string;
}

const SCHEMA = `
  CREATE TABLE tips (tag INTEGER PRIMARY KEY, peer TEXT NOT NULL, amount TEXT NOT NULL, invoice TEXT,
    requests INTEGER NOT NULL DEFAULT 0, created INTEGER NOT NULL)`;

const keyOf = ({ tag, created }: Tip) => `tip ${tag} ${created}`;

/** Tips in both directions: the payer asks for an invoice and pays it, and nothing more is said. */
export class Tips {
  readonly #paying = new Set<number>();
  /** The tips that a caller waits for. */
  readonly #awaited = new Map<number, Outcome>();
  readonly #work: Backoff;

  constructor(
    private readonly core: Core,
    private readonly payments: Payments,
  ) {
    const { db, receiver, contacts } = core;
    db.migrate("tips", [SCHEMA]);
    this.#work = new Backoff(core, () => this.#advanceAll());
    core.onTick.add(() => db.afterCommit(() => this.#advanceAll()));
    contacts.onRemoved.add(({ id }) => {
      for (const tip of db.all<Tip>("SELECT * FROM tips WHERE peer = ?", id))
        this.#drop(tip, "is dropped, since they are no longer a contact; waypost wallet spent shows what was paid");
    });
    core.onRestored.add(() => {
      for (const tip of db.all<Tip>("SELECT * FROM tips"))
        this.#drop(tip, "is dropped, since it may have been paid after this copy of the profile was made");
    });
    receiver.on("invoice", ({ Invoice: invoice, Tag: tag, error }, from) => {
      const tip = db.get<Tip>("SELECT * FROM tips WHERE tag = ? AND peer = ? AND invoice IS NULL", tag, from.id);
      if (!tip) return;
      if (typeof error === "string") return this.#fail(tip, declined(error));
      db.run("UPDATE tips SET invoice = ? WHERE tag = ?", invoice, tag);
      db.afterCommit(() => this.#advance({ ...tip, invoice }));
    });
    this.#acceptTips();
  }

  get pending(): number {
    return this.core.db.value("SELECT count(*) FROM tips") as number;
  }

  get problem(): WaypostError | undefined {
    return this.pending ? this.#work.problem : undefined;
  }

  retryNow(): void {
    this.#work.retryNow();
  }

  /** Gives nothing once the tip is paid, or why it is not yet; then it stays queued. Throws if it never will be. */
  async give(to: Contact, amount: bigint, wait: Wait): Promise<string | undefined> {
    const { db, clock, random, changes } = this.core;
    await this.#checkMeans(amount);
    const tag = Buffer.from(random(4)).readUInt32BE() >>> 1;
    const outcome: Outcome = {};
    db.transaction(() => {
      db.run(
        "INSERT INTO tips (tag, peer, amount, created) VALUES (?, ?, ?, ?)",
        tag,
        to.id,
        String(amount),
        clock.now(),
      );
      this.#request({ tag, peer: to.id, amount: String(amount) });
    });
    this.#awaited.set(tag, outcome);
    let reason = `it is paid once ${to.name} has answered with an invoice`;
    try {
      const over = () => outcome.paid || outcome.failure || (!wait.patient && outcome.obstacle);
      await this.core.pusher.flushed(wait);
      await this.core.waits.briefly(over, wait);
      await changes.until(() => !this.#paying.has(tag), wait.signal);
    } catch (error) {
      reason = this.core.waits.obstacle?.message ?? messageOf(error);
    } finally {
      this.#awaited.delete(tag);
    }
    if (outcome.failure) throw new WaypostError("payment", outcome.failure);
    return outcome.paid ? undefined : (outcome.obstacle ?? reason);
  }

  async #checkMeans(amount: bigint): Promise<void> {
    if (amount < ATOM) throw new WaypostError("usage", "a tip is at least 1 atom");
    const { sendable } = await (await this.payments.connection.open()).balance();
    if (amount > sendable)
      throw new WalletError("no-funds", `the wallet can send only ${inAtoms(sendable)}; tip less, or add funds`);
    this.payments.purse.checkBudget(amount);
  }

  #request({ tag, peer, amount }: Pick<Tip, "tag" | "peer" | "amount">): void {
    this.core.db.run("UPDATE tips SET invoice = NULL, requests = requests + 1 WHERE tag = ?", tag);
    this.core.outbox.send(peer, "getinvoice", { PayScheme: SCHEME, MilliAtoms: BigInt(amount), Tag: tag });
  }

  #advanceAll(): void {
    for (const tip of this.core.db.all<Tip>("SELECT * FROM tips")) this.#advance(tip);
  }

  #advance(tip: Tip): void {
    const { db, clock, closing } = this.core;
    const overdue = clock.now() - tip.created > TIP_LIFETIME;
    if (this.#paying.has(tip.tag) || !(tip.invoice !== null || overdue)) return;
    this.#paying.add(tip.tag);
    this.core.background(async () => {
      try {
        const paid = await (overdue ? this.payments.paid(keyOf(tip)) : this.#pay(tip));
        closing.throwIfAborted();
        db.transaction(() => (paid ? this.#finish(tip) : this.#fail(tip, "it could not be paid within three days")));
        this.#work.succeeded();
      } catch (error) {
        closing.throwIfAborted();
        db.transaction(() => this.#setBack(tip, error));
      } finally {
        this.#paying.delete(tip.tag);
      }
    });
  }

  #pay(tip: Tip) {
    const amount = BigInt(tip.amount);
    const terms = { peer: tip.peer, atMost: amount, atLeast: amount };
    return this.payments.pay({ key: keyOf(tip), invoice: tip.invoice ?? "", kind: "tip", ...terms });
  }

  #setBack(tip: Tip, error: unknown): void {
    if (failedWith(error, "expired", "rejected") && tip.requests < MAX_REQUESTS) this.#request(tip);
    else if (needsNewInvoice(error)) this.#fail(tip, messageOf(error));
    else {
      Object.assign(this.#awaited.get(tip.tag) ?? {}, { obstacle: messageOf(error) });
      this.#work.failed(error);
    }
  }

  #finish({ tag, peer, amount }: Tip): void {
    this.core.db.run("DELETE FROM tips WHERE tag = ?", tag);
    this.core.events.append("tip", { milliatoms: amount, to: peer }, { conversation: peer, outgoing: true });
    Object.assign(this.#awaited.get(tag) ?? {}, { paid: true });
  }

  #fail(tip: Tip, why: string): void {
    this.#drop(tip, `was not paid: ${why}`);
  }

  #drop({ tag, peer, amount }: Tip, fate: string): void {
    const { db, events, contacts, changes } = this.core;
    const text = `the tip of ${inAtoms(BigInt(amount))} to ${contacts.nameOf(peer)} ${fate}`;
    db.run("DELETE FROM tips WHERE tag = ?", tag);
    events.append("warning", { text }, { conversation: peer });
    Object.assign(this.#awaited.get(tag) ?? {}, { failure: text });
    changes.notify();
  }

  #acceptTips(): void {
    const { receiver, outbox, events, limits } = this.core;
    const decline = (peer: Id, tag: number, error = "unable to generate payment invoice") =>
      outbox.send(peer, "invoice", { Invoice: "", Tag: tag, error });
    const bill = this.payments.biller("tip", {
      lifetimeMs: TIP_LIFETIME,
      issued: ({ peer, subject }, invoice) => outbox.send(peer, "invoice", { Invoice: invoice, Tag: Number(subject) }),
      settled: ({ peer }, paid) => events.append("tip", { milliatoms: String(paid) }, { from: peer }),
      failed({ peer, subject, amount }, reason) {
        events.warn(`a tip of ${inAtoms(amount)} could not be taken: ${reason}`, peer);
        decline(peer, Number(subject));
      },
    });
    receiver.on("getinvoice", ({ PayScheme: theirs, MilliAtoms: amount, Tag: tag }, { id: peer }) => {
      if (!limits.allow(peer, ANSWERED))
        throw new WaypostError("limit", "they have asked for too many invoices this hour");
      if (theirs !== SCHEME) {
        decline(peer, tag, `requested pay scheme ${JSON.stringify(theirs.slice(0, 32))} not same as "${SCHEME}"`);
      } else if (amount) bill({ peer, subject: String(tag), amount });
      else decline(peer, tag);
    });
  }
}

const declined = (error: string) =>
  `they gave no invoice ("${inertLine(error.slice(0, MAX_QUOTE))}"); they need a wallet that can receive that much`;
