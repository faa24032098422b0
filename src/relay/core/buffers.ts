// The one budget for all the bytes that a relay holds for its connections.
//
// A large frame, in or out, first claims room, and waits its turn if there is none. While others wait, a connection
// that sits on a claim without moving bytes is closed. Small traffic never waits: it is only counted, and if the sum
// passes its share, the connections that have been stuck longest are closed.
import { Alarm, type Clock, SECOND } from "../../common/clock.js";

/** How long a claim may stand still while others wait for room: the more of them there are, the less. */
const [LONGEST_STALL, SHORTEST_STALL] = [3 * SECOND, SECOND / 2];

export interface Holder {
  /** Has sent a large frame to its end, or acknowledged one. */
  readonly proven: boolean;
  /** One of its claims was granted after a wait. */
  wake(): void;
  /** Closes the connection, and gives back all that it holds, at once. */
  evict(): void;
}

export interface Claim {
  readonly holder: Holder;
  readonly bytes: number;
  readonly pool: Pool;
  granted: boolean;
  /** When its peer last moved bytes for it; Infinity while the relay is the one at work. */
  movedAt: number;
}

interface Pool {
  used: number;
  waiting: Claim[];
  granted: Set<Claim>;
  newestNext: boolean;
}

const newPool = (): Pool => ({ used: 0, waiting: [], granted: new Set(), newestNext: true });

export class Buffers {
  /** Two pools, so that a crowd of newcomers who stall takes no room from transfers under way. */
  readonly #newcomers = newPool();
  readonly #proven = newPool();
  /** Unclaimed bytes, with the holder that moved longest ago first. */
  readonly #loose = new Map<Holder, number>();
  #looseBytes = 0;
  readonly #stallCheck: Alarm;

  constructor(
    private readonly limit: number,
    private readonly clock: Clock,
    /** Called whenever the budget delays a frame or closes a connection. */
    private readonly limited: () => void,
  ) {
    this.#stallCheck = new Alarm(clock, () => this.#evictStalled());
  }

  get bytes(): number {
    return this.#looseBytes + this.#newcomers.used + this.#proven.used;
  }

  /** Time to stop reading ahead. */
  get tight(): boolean {
    return this.#looseBytes > this.limit / 8;
  }

  claim(holder: Holder, bytes: number): Claim {
    const pool = holder.proven ? this.#proven : this.#newcomers;
    const claim = { holder, bytes, pool, granted: false, movedAt: 0 };
    if (!pool.waiting.length && this.#fits(claim)) this.#grant(claim);
    else {
      pool.waiting.push(claim);
      this.limited();
      this.#stallCheck.within(0);
    }
    return claim;
  }

  release(claim: Claim): void {
    const { pool } = claim;
    if (pool.granted.delete(claim)) pool.used -= claim.bytes;
    else pool.waiting = pool.waiting.filter((other) => other !== claim);
    // Taking from both ends, nobody starves, and nobody queues behind a whole crowd of stalled connections.
    for (;;) {
      const next = pool.waiting.at(pool.newestNext ? -1 : 0);
      if (!next || !this.#fits(next)) return;
      pool.waiting.splice(pool.newestNext ? -1 : 0, 1);
      pool.newestNext = !pool.newestNext;
      this.#grant(next);
      next.holder.wake();
    }
  }

  /** States a holder's unclaimed bytes, and whether it got anywhere since it last did. */
  hold(holder: Holder, bytes: number, moved: boolean): void {
    const growth = bytes - (this.#loose.get(holder) ?? 0);
    this.#looseBytes += growth;
    if (moved || !bytes) this.#loose.delete(holder);
    if (bytes) this.#loose.set(holder, bytes);
    if (growth <= 0 || !this.#overdrawn) return;
    for (const stuck of this.#loose.keys()) {
      if (!this.#overdrawn) return;
      this.limited();
      stuck.evict();
    }
  }

  stop(): void {
    this.#stallCheck.stop();
  }

  /** Unclaimed bytes may take half the budget, or a quarter while the pools are full. */
  get #overdrawn(): boolean {
    return this.#looseBytes > this.limit / (this.bytes > this.limit ? 4 : 2);
  }

  #fits({ pool, bytes }: Claim): boolean {
    return !pool.used || pool.used + bytes <= (this.limit * 3) / 8;
  }

  #grant(claim: Claim): void {
    claim.granted = true;
    claim.movedAt = this.clock.now();
    claim.pool.used += claim.bytes;
    claim.pool.granted.add(claim);
  }

  #evictStalled(): void {
    for (const pool of [this.#newcomers, this.#proven]) {
      const share = Math.min(1, pool.granted.size / pool.waiting.length);
      const stalledBefore = this.clock.now() - Math.max(SHORTEST_STALL, share * LONGEST_STALL);
      for (const { holder, movedAt } of pool.granted) {
        if (!pool.waiting.length) break;
        if (movedAt > stalledBefore) continue;
        this.limited();
        holder.evict();
      }
      if (pool.waiting.length) this.#stallCheck.within(SHORTEST_STALL / 5);
    }
  }
}
