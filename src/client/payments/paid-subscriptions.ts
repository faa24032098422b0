import { DAY } from "../../common/clock.js";
import { toHex } from "../../crypto/primitives.js";
import { type RelaySession, UnpaidError } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import { pointsOf, type Subscription, type SubscriptionChange } from "../delivery/postage.js";
import type { PaidRvs } from "./paid-rvs.js";
import { RelayInvoices, startOver } from "./relay-invoices.js";
import { NoInvoiceError, type Till } from "./till.js";

/** One session's subscription requests. Each pays, in one payment, for those of its RVs that are not paid yet. */
export class PaidSubscriptions {
  readonly #invoices: RelayInvoices;
  /** Names the payment for the next request. It changes only once the relay has been asked to take that. */
  #key: string;
  #last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly core: Core,
    private readonly till: Till,
    private readonly rvs: PaidRvs,
    private readonly session: RelaySession,
  ) {
    this.#invoices = new RelayInvoices(core, till, session, "sub");
    this.#key = this.#newKey();
  }

  /** One at a time, since the relay holds one invoice. */
  subscribe(change: SubscriptionChange): Promise<void> {
    const done = this.#last.then(() => this.#subscribe(change));
    this.#last = done.catch(() => {});
    return done;
  }

  #newKey(): string {
    return `subscription ${toHex(this.core.random(16))}`;
  }

  async #subscribe(change: SubscriptionChange): Promise<void> {
    const { session, till, rvs } = this;
    this.core.closing.throwIfAborted();
    const isOwed = ({ rv, prepaid }: Subscription) => !prepaid && !rvs.has(session, rv);
    const owed = session.properties.subpayrate ? [...change.add, ...change.markPaid].filter(isOwed) : [];
    if (!owed.length) return this.#request(change);
    const key = this.#key;
    try {
      await this.#request(change, () => this.#pay(owed));
      this.core.closing.throwIfAborted();
      rvs.confirm(session, owed);
    } catch (error) {
      this.core.closing.throwIfAborted();
      if (error instanceof NoInvoiceError) throw error;
      // What is paid for can be heard without a wallet; but any request would use up a payment that did go through.
      const add = change.add.filter((one) => !owed.includes(one));
      if (key === this.#key && add.length && !till.purse.has(key)) {
        await this.#request({ add, del: [], markPaid: [] });
        await session.caughtUp();
      }
      throw error;
    }
  }

  async #pay(owed: Subscription[]): Promise<void> {
    const { session, till, rvs } = this;
    if (rvs.disowned) till.allowRepayment();
    rvs.disowned = false;
    const { hash } = await till.pay(this.#key, this.#invoices, {
      kind: "subscription",
      peers: owed.map(({ peer }) => peer ?? null),
      price: () => till.prices.subscriptions(session.properties, owed.length),
    });
    this.core.closing.throwIfAborted();
    this.core.db.transaction(() => {
      rvs.presume(session, owed, this.#lapse());
      till.purse.forget(this.#key);
    });
    this.#invoices.remove(hash);
    this.#key = this.#newKey();
  }

  /** When the relay forgets a mark made now. Bison Relay's counts whole UTC days. */
  #lapse(): number {
    const { clock, link } = this.core;
    const { waypost, expirationdays } = this.session.properties;
    const now = clock.now();
    return now + expirationdays * DAY - (waypost ? 0 : (now + link.skew) % DAY);
  }

  async #request(change: SubscriptionChange, pay?: () => Promise<void>): Promise<void> {
    const { session } = this;
    try {
      this.#invoices.add((await session.subscribe(pointsOf(change), pay)).nextInvoice);
    } catch (error) {
      const rv = error instanceof UnpaidError ? error.rv : undefined;
      if (!rv || this.core.closing.aborted || change.add.some((one) => one.rv === rv && one.prepaid)) throw error;
      // Our records were wrong, which the next connection puts right; a payment that was just made is another matter.
      const justPaid = this.rvs.refute(session, rv) && pay;
      const again = startOver(session);
      throw justPaid ? error : again;
    }
  }
}
