import { SECOND } from "../../common/clock.js";
import { messageOf, type WaypostError } from "../../common/errors.js";
import type { Delivery, RelaySession } from "../../protocol/session/relay-session.js";
import { isStorageFault } from "../../storage/database.js";
import type { Core } from "../core.js";
import { Backoff } from "./backoff.js";
import type { Arrival } from "./subscriptions.js";

/** Rounds after which `catchUp` stops chasing a sender that is still sending. */
const MAX_ROUNDS = 100;

const arrivalOf = ({ rv, blob, time }: Delivery, now: number): Arrival => ({ rv, blob, time: time * SECOND || now });

/** Takes blobs from the relay: many in one transaction, and the acknowledgements only once that is on disk. */
export class Inbox {
  /** Blobs taken by this process. */
  received = 0;
  #queue: Delivery[] = [];
  #unfinished = new Set<Promise<void>>();
  #work: Backoff;

  constructor(private readonly core: Core) {
    this.#work = new Backoff(core, () => this.#drain());
    // The relay offers them again.
    core.link.onDisconnect.add(() => this.#queue.splice(0));
  }

  get idle(): boolean {
    return !this.#queue.length && !this.#unfinished.size;
  }

  get problem(): WaypostError | undefined {
    return this.#queue.length ? this.#work.problem : undefined;
  }

  take(delivery: Delivery): void {
    this.received++;
    this.#queue.push(delivery);
    this.#work.request();
  }

  /** Resolves when what the relay held has been handled, or the session has ended. */
  async catchUp(session: RelaySession): Promise<void> {
    const { changes, link, subscriptions, closing } = this.core;
    const quiet = () => link.session !== session || (subscriptions.idle && this.idle);
    for (let round = 0, seen = -1; round < MAX_ROUNDS && seen !== this.received && link.session === session; round++) {
      await changes.until(quiet, closing);
      seen = this.received;
      await session.caughtUp().catch(() => {});
    }
  }

  /** Lets what is committed be acknowledged. */
  async close(): Promise<void> {
    await Promise.all(this.#unfinished);
  }

  #drain(): void {
    const { db, clock, subscriptions } = this.core;
    const batch: Delivery[] = [];
    for (const delivery of this.#queue.splice(0)) {
      const listener = subscriptions.listenerOf(delivery.rv);
      if (listener && "consume" in listener)
        this.#finish([delivery], () => listener.consume(arrivalOf(delivery, clock.now())));
      else batch.push(delivery);
    }
    if (!batch.length) return;
    this.#finish(batch, async () => {
      db.transaction(() => {
        for (const delivery of batch) {
          const listener = subscriptions.listenerOf(delivery.rv);
          if (!listener || !("receive" in listener)) continue;
          this.core.attempt("a message", listener.peer, () => listener.receive(arrivalOf(delivery, clock.now())));
        }
      });
      await db.durable();
    });
  }

  /** Acknowledges once `work` is done. A storage fault keeps the blobs for another try. */
  #finish(deliveries: Delivery[], work: () => Promise<void>): void {
    const task = work()
      .catch((error) => {
        if (isStorageFault(error) || this.core.closing.aborted) throw error;
        this.core.events.warn(`dropped a blob: ${messageOf(error)}`);
      })
      .then(
        () => {
          for (const { ack } of deliveries) ack();
          this.#work.succeeded();
        },
        (error) => {
          this.#queue.unshift(...deliveries);
          this.#work.failed(error);
        },
      )
      .finally(() => {
        this.#unfinished.delete(task);
        this.core.changes.notify();
      });
    this.#unfinished.add(task);
  }
}
