// Bison Relay's relay must get a subscription request only while it has nothing more to deliver on that connection:
// neither a backlog that outnumbers its tags, nor a burst of new messages.
import { type Clock, SECOND, seconds } from "../../common/clock.js";
import type { Id } from "../json/codec.js";
import type { Payload } from "./commands.js";
import type { Connection } from "./connection.js";
import type { Exchange } from "./exchange.js";

/** RVs added by one request, and so the most deliveries that it can cause. The relay has 32 tags. */
export const PACED_ADDS = 24;
/** Deliveries that may stay unacked beside those. */
const SPARE_TAGS = 6;
/** New messages that may arrive during a request. */
const SAFE_ARRIVALS = 2;
/** A blob older than this says nothing of what its sender is doing now. */
const FRESH_SECONDS = 3;
/** The silence after which a sender counts as done: after a message or two, and after more. */
const [SHORT_LULL, LONG_LULL] = [20, 100];
/** The pause after a burst that has used up its RVs, for any copies of its blobs. */
const SETTLING = 5;
/** A steady trickle from many senders is no burst, and must not hold a request back for ever. */
const LONGEST_WAIT = 2 * SECOND;

/** Fresh deliveries with no lull between them. */
interface Burst {
  /** The earliest request that added one of their RVs. A sender moves on to RVs added then or later. */
  since: number;
  size: number;
  lastAt: number;
  settled?: boolean;
}

/** Holds each subscription request back until such a relay can take it. Only a sender at work makes that take time. */
export class Pacer {
  /** Subscribed RVs that have not delivered, each with the number of the request that added it. */
  readonly #open = new Map<Id, number>();
  /** Those of them that the relay may not have looked at yet. */
  #owed = new Set<Id>();
  #requests = 0;
  #burst: Burst | undefined;
  readonly #clockOffset: number;
  #wake = () => {};

  constructor(
    private readonly connection: Connection,
    private readonly exchange: Exchange,
    private readonly clock: Clock,
    serverTime: number,
  ) {
    this.#clockOffset = serverTime - seconds(clock.now());
    void connection.closed.then(() => this.#wake());
  }

  delivered(rv: Id, time: number): void {
    const now = this.clock.now();
    const since = this.#open.get(rv) ?? this.#requests;
    this.#open.delete(rv);
    this.#owed.delete(rv);
    if (seconds(now) + this.#clockOffset - time <= FRESH_SECONDS) {
      const burst = this.#burst && now - this.#burst.lastAt < LONG_LULL ? this.#burst : { since, size: 0 };
      this.#burst = { since: Math.min(burst.since, since), size: burst.size + 1, lastAt: now };
    }
    this.#wake();
  }

  acked(): void {
    this.#wake();
  }

  /** Calls `send`, one call at a time. Resolves once all that earlier requests caused has been delivered. */
  async pace(request: Payload<"subscriberoutedmessages">, send: () => Promise<void>): Promise<void> {
    await this.#ready();
    this.#requests++;
    for (const rv of request.DelRendezvous) this.#open.delete(rv);
    for (const rv of request.AddRendezvous) {
      this.#open.set(rv, this.#requests);
      this.#owed.add(rv);
    }
    // The pong shows that the relay has taken the request, and so has finished with the one before.
    await Promise.all([send(), this.exchange.request("ping", {})]);
    this.#owed = new Set(request.AddRendezvous.filter((rv) => this.#owed.has(rv)));
  }

  async #ready(): Promise<void> {
    const giveUpAt = this.clock.now() + LONGEST_WAIT;
    while (!this.connection.error) {
      const { unacked } = this.exchange;
      const burst = this.#burst;
      const lull = burst && this.clock.now() < giveUpAt ? this.#lullAfter(burst) : 0;
      if (unacked > SPARE_TAGS + (lull ? 0 : PACED_ADDS - this.#owed.size)) await this.#change();
      else if (burst && lull) await this.#awaitLull(burst, lull);
      else return;
    }
  }

  /** How long a silence must follow the burst, which depends on whether RVs lie open for more of it. */
  #lullAfter({ since, size, settled }: Burst): number {
    let ahead = 0;
    for (const request of this.#open.values()) {
      if (request >= since && ++ahead > SAFE_ARRIVALS) return size > SAFE_ARRIVALS ? LONG_LULL : SHORT_LULL;
    }
    return size > SAFE_ARRIVALS && !settled ? SETTLING : 0;
  }

  /** Waits out the lull and a round trip, or returns early with news. */
  async #awaitLull(burst: Burst, lull: number): Promise<void> {
    const left = burst.lastAt + lull - this.clock.now();
    if (left > 0) {
      const cancel = this.clock.after(Math.min(left, lull), () => this.#wake());
      await this.#change();
      cancel();
      return;
    }
    await this.exchange.request("ping", {});
    if (lull === SETTLING) {
      burst.settled = true;
      return;
    }
    // The first pong may overtake deliveries that were waiting for our acks.
    if (this.#burst === burst && burst.size > PACED_ADDS) await this.exchange.request("ping", {});
    if (this.#burst === burst) this.#burst = undefined;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }
}
