// Bison Relay's relay takes a subscription request only between rounds of deliveries, and reads nothing else while it
// waits. A round that has used up its 32 tags ends only on our acks, so a request must never be sent ahead of them.
import type { Id } from "../json/codec.js";
import type { Payload } from "./commands.js";
import type { Connection } from "./connection.js";
import type { Exchange } from "./exchange.js";

/** RVs added by one request, and so the most deliveries that it can cause. */
export const PACED_ADDS = 24;
/** Deliveries that may stay unacked beside those; the last two tags are left for messages that are just arriving. */
const SPARE_TAGS = 6;
/** This many new messages within a round trip are a burst, whose length nothing bounds. */
const BURST = 3;

/** Holds each subscription request back until such a relay can take it. With no burst under way, that costs no time. */
export class Pacer {
  /** Added RVs that the relay may not have looked at yet. */
  #owed = new Set<Id>();
  /** Deliveries that no request explains, since the last look. */
  #live = 0;
  #wake = () => {};

  constructor(
    private readonly connection: Connection,
    private readonly exchange: Exchange,
  ) {
    void connection.closed.then(() => this.#wake());
  }

  delivered(rv: Id): void {
    if (!this.#owed.delete(rv)) this.#live++;
  }

  acked(): void {
    this.#wake();
  }

  /** Calls `send`, one call at a time. Resolves once all that earlier requests caused has been delivered. */
  async pace<T>({ AddRendezvous }: Payload<"subscriberoutedmessages">, send: () => Promise<T>): Promise<T> {
    do {
      if (this.#live) await this.#lull();
      await this.#acksUntil(() => this.#owed.size + this.exchange.unacked <= PACED_ADDS + SPARE_TAGS);
    } while (this.#live >= BURST);

    for (const rv of AddRendezvous) this.#owed.add(rv);
    // The pong shows that the relay has taken the request, and so has finished with the one before.
    const [result] = await Promise.all([send(), this.exchange.request("ping", {})]);
    this.#owed = new Set(AddRendezvous.filter((rv) => this.#owed.has(rv)));
    return result;
  }

  /** Waits for a round trip with no burst; after a burst for two, as the first pong may overtake the rest of it. */
  async #lull(): Promise<void> {
    for (let trips = this.#live >= BURST ? 2 : 1; trips > 0; trips = this.#live >= BURST ? 2 : trips - 1) {
      await this.#acksUntil(() => this.exchange.unacked <= SPARE_TAGS);
      this.#live = 0;
      await this.exchange.request("ping", {});
    }
    this.#live = 0;
  }

  async #acksUntil(enough: () => boolean): Promise<void> {
    while (!enough() && !this.connection.error) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}
