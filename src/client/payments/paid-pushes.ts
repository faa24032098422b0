import { setMaxListeners } from "node:events";
import { MINUTE, SECOND } from "../../common/clock.js";
import { fromHex, sha256, toHex, toUtf8 } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import { pushCost } from "../../protocol/session/properties.js";
import { type RelaySession, UnpaidError } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import type { Letter } from "../delivery/postage.js";
import type { SpendingKind } from "./ledger.js";
import { pushPrice } from "./prices.js";
import type { Paid } from "./purse.js";
import { RelayInvoices } from "./relay-invoices.js";
import type { Till } from "./till.js";

/** Payments at once, where a relay would allow more. A channel carries a few hundred at most. */
const MAX_OVERLAP = 32;
/** A payment this close to the end of its lifetime at the relay is not offered again. */
const LIFETIME_MARGIN = MINUTE;

/** By a letter's purpose; the first match wins. What is left keeps contacts going: key exchanges, profiles and such. */
const KINDS: [RegExp, SpendingKind][] = [
  [/^pm$/, "message"],
  [/^group/, "group"],
  [/post|^recvreceipt$/, "post"],
  [/^fetchresource/, "page"],
  [/^ft/, "file"],
  [/^handshake/, "confirmation"],
];

/** How the keys of the payments for pushes to an RV start. */
export const pushKeys = (rv: Id): string => `push ${rv} `;

/** The letters to one peer that have not been sent yet. When one fails they all do, at once, so that none overtakes it. */
interface Line {
  broken: AbortController;
  /** Resolves when the newest of them lets the next go. */
  last: Promise<void>;
}

/** One session's pushes. They are paid for side by side, and sent to each peer in order. */
export class PaidPushes {
  readonly #invoices: RelayInvoices;
  readonly #lines = new Map<Id | undefined, Line>();
  readonly #waiting: (() => void)[] = [];
  #room: number;

  constructor(
    private readonly core: Core,
    private readonly till: Till,
    private readonly session: RelaySession,
  ) {
    this.#invoices = new RelayInvoices(core, till, session, "push");
    this.#room = Math.min(session.properties.maxpushinvoices, MAX_OVERLAP);
    void session.closed.then((error) => {
      for (const { broken } of this.#lines.values()) broken.abort(till.explain(session, error));
    });
  }

  push(letter: Letter): Promise<void> {
    const line = this.#lineTo(letter.peer);
    const { signal } = line.broken;
    const before = line.last;
    return new Promise((resolve, reject) => {
      const fail = () => reject(signal.reason);
      signal.addEventListener("abort", fail);
      line.last = new Promise((letNextGo) => {
        const pass = () => {
          signal.removeEventListener("abort", fail);
          letNextGo();
        };
        this.#inSlot(() => this.#post(letter, before, pass, signal))
          .then(resolve, (error) => {
            line.broken.abort(error);
            reject(error);
          })
          .finally(pass);
      });
    });
  }

  #lineTo(peer: Id | undefined): Line {
    let line = this.#lines.get(peer);
    if (!line || line.broken.signal.aborted) {
      line = { broken: new AbortController(), last: Promise.resolve() };
      setMaxListeners(0, line.broken.signal);
      this.#lines.set(peer, line);
    }
    return line;
  }

  /** First come, first served: a letter that holds a slot never waits for one that has none. */
  async #inSlot(work: () => Promise<void>): Promise<void> {
    if (this.#room) this.#room--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      await work();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#room++;
    }
  }

  async #post(letter: Letter, before: Promise<void>, pass: () => void, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { session, till } = this;
    const { identity, properties } = session;
    const { rv, blob, peer, purpose } = letter;
    const key = pushKeys(rv) + toHex(sha256(toUtf8(identity.identity + properties.serverlnnode), blob));
    const kind = KINDS.find(([pattern]) => pattern.test(purpose))?.[1] ?? "contact";
    const order = { kind, peers: [peer ?? null], price: () => till.prices.push(properties, blob.length) };
    const pay = () => till.pay(key, this.#invoices, order, signal);
    const payAgain = ({ hash }: Paid) => {
      this.core.closing.throwIfAborted();
      till.purse.forget(key);
      this.#invoices.remove(hash);
      return pay();
    };

    let paid = pushPrice(properties, blob.length) ? await pay() : undefined;
    if (paid && !paid.fresh && !this.#covers(paid, blob.length)) paid = await payAgain(paid);
    await before;
    signal.throwIfAborted();
    if (paid && !paid.fresh) {
      // The relay may not honour an earlier payment, so later letters wait for its answer.
      try {
        return await this.#send(letter, paid);
      } catch (error) {
        if (!(error instanceof UnpaidError)) throw error;
      }
      till.allowRepayment();
      paid = await payAgain(paid);
      signal.throwIfAborted();
    }
    const answered = this.#send(letter, paid);
    pass();
    await answered;
  }

  #covers({ amount, time }: Paid, bytes: number): boolean {
    const { properties } = this.session;
    const lifetime = properties.pushpaymentlifetime * SECOND - LIFETIME_MARGIN;
    return amount >= pushCost(properties, bytes) && this.core.clock.now() - time < lifetime;
  }

  async #send({ rv, blob }: Letter, paid: Paid | undefined): Promise<void> {
    const { nextInvoice } = await this.session.push(rv, blob, paid && fromHex(paid.hash));
    if (paid) this.#invoices.remove(paid.hash);
    this.#invoices.add(nextInvoice);
  }
}
