import type { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import { type RelaySession, UnpaidError } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import { Backoff } from "./backoff.js";
import type { Subscription, SubscriptionChange } from "./postage.js";

/** A blob from the relay. `time` is when it got there, in Unix milliseconds. */
export interface Arrival {
  rv: Id;
  blob: Uint8Array;
  time: number;
}

export type Listener = Omit<Subscription, "rv"> & {
  /** A paid relay says that nobody has paid for this prepaid RV. It is no longer listened to. */
  unpaid?(): void;
} & (
    | {
        /** Runs in the inbox's transaction; the blob is acknowledged once that is on disk. A throw becomes a warning. */
        receive(arrival: Arrival): void;
      }
    | {
        /** For bulk bytes, outside any transaction. The blob is acknowledged on success, and offered again on a storage fault. */
        consume(arrival: Arrival): Promise<void>;
      }
  );

/** RVs in one request: far below what fits a frame. */
const MAX_CHANGES = 2000;

/** The RVs that we listen on, kept in step with the relay. They are not stored: owners listen again at each start. */
export class Subscriptions {
  #listeners = new Map<Id, Listener>();
  /** What this session's relay has been told. */
  #subscribed = new Set<Id>();
  #changed = new Set<Id>();
  /** RVs glanced at lately, and those of them that the relay has not been asked about yet. */
  #glanced = new Map<Id, Listener>();
  #glancing = new Set<Id>();
  #requesting: RelaySession | undefined;
  #work: Backoff;

  constructor(private readonly core: Core) {
    this.#work = new Backoff(core, () => void this.#flush());
    core.link.onConnect.add(() => {
      this.#subscribed.clear();
      this.#changed = new Set(this.#listeners.keys());
      this.#glancing.clear();
      this.#work.request();
    });
    // Whatever a glance found has come by the next tick.
    core.onTick.add(() => this.idle && core.inbox.idle && this.#glanced.clear());
  }

  get idle(): boolean {
    return !this.#changed.size && !this.#requesting;
  }

  get problem(): WaypostError | undefined {
    return this.#work.problem;
  }

  get size(): number {
    return this.#listeners.size;
  }

  retryNow(): void {
    if (this.problem) this.#work.retryNow();
  }

  /** Inside a transaction, takes effect when that commits. */
  listen(rv: Id, listener: Listener): void {
    this.core.db.afterCommit(() => {
      this.#listeners.set(rv, listener);
      this.#change(rv);
    });
  }

  /** Likewise. A blob that is already on its way from this RV is acknowledged unread. */
  unlisten(rv: Id): void {
    this.core.db.afterCommit(() => this.#listeners.delete(rv) && this.#change(rv));
  }

  /** Takes what lies at these RVs now, without staying subscribed. Only for Bison Relay's relay, which delivers before it takes the next request. */
  glance(rvs: Id[], listener: Listener): void {
    for (const rv of rvs) {
      if (this.#listeners.has(rv)) continue;
      this.#glanced.set(rv, listener);
      this.#glancing.add(rv);
      this.#change(rv);
    }
  }

  /** Whether the relay has confirmed the subscription. */
  has(rv: Id): boolean {
    return this.#subscribed.has(rv);
  }

  listenerOf(rv: Id): Listener | undefined {
    return this.#listeners.get(rv) ?? this.#glanced.get(rv);
  }

  #change(rv: Id): void {
    this.#changed.add(rv);
    if (this.core.link.session) this.#work.request();
  }

  #nextChange(): SubscriptionChange {
    const change: SubscriptionChange = { add: [], del: [], markPaid: [] };
    // Prepaid RVs go alone and first: a guest with no funds can pay for no others.
    const prepaid = this.core.link.paid ? [...this.#changed].filter((rv) => this.#listeners.get(rv)?.prepaid) : [];
    for (const rv of prepaid.length ? prepaid : this.#changed) {
      if (change.add.length + change.del.length === MAX_CHANGES) break;
      this.#changed.delete(rv);
      const listener = this.#glancing.delete(rv) ? this.listenerOf(rv) : this.#listeners.get(rv);
      if (listener && !this.#subscribed.has(rv))
        change.add.push({ rv, peer: listener.peer, prepaid: listener.prepaid });
      if (!listener && this.#subscribed.has(rv)) change.del.push(rv);
    }
    return change;
  }

  async #flush(): Promise<void> {
    const { link, changes } = this.core;
    const { session } = link;
    if (!session || this.#requesting === session) return;
    this.#requesting = session;
    while (this.#changed.size && link.session === session) {
      const change = this.#nextChange();
      try {
        if (change.add.length || change.del.length) await link.postage.subscribe(session, change);
      } catch (error) {
        this.#refused(change, error);
        break;
      }
      if (link.session !== session) break;
      for (const { rv } of change.add) {
        this.#subscribed.add(rv);
        if (!this.#listeners.has(rv)) this.#changed.add(rv);
      }
      for (const rv of change.del) this.#subscribed.delete(rv);
      this.#work.succeeded();
      changes.notify();
    }
    if (this.#requesting === session) this.#requesting = undefined;
    changes.notify();
  }

  #refused({ add, del }: SubscriptionChange, error: unknown): void {
    for (const rv of [...add.map(({ rv }) => rv), ...del]) this.#changed.add(rv);
    const rv = error instanceof UnpaidError ? error.rv : undefined;
    const listener = rv ? this.#listeners.get(rv) : undefined;
    if (!rv || !listener?.prepaid) {
      this.#work.failed(error);
      return;
    }
    this.unlisten(rv);
    listener.unpaid?.();
  }
}
