// Who may connect, and how fast they may go. Rates slow a client; only counts and bans refuse one.
import { isIPv6 } from "node:net";
import { type Clock, SECOND } from "../../common/clock.js";
import type { Settings } from "../settings.js";
import type { Counts } from "./context.js";

/** A handshake that would have to wait longer is refused, as its client would have given up. */
const MAX_HANDSHAKE_DELAY = 10 * SECOND;

/** A rate that may be overdrawn: whoever spends too much waits afterwards. It saves up at most a second's worth. */
export class Rate {
  /** When all that was spent is paid off. */
  #clearAt = 0;

  constructor(
    private readonly perSecond: number,
    private readonly clock: Clock,
  ) {}

  /** Milliseconds until it may be spent from again. */
  get wait(): number {
    return Math.max(0, Math.ceil(this.#clearAt - SECOND - this.clock.now()));
  }

  get rested(): boolean {
    return this.#clearAt <= this.clock.now();
  }

  spend(amount: number): void {
    this.#clearAt = Math.max(this.#clearAt, this.clock.now()) + (amount * SECOND) / this.perSecond;
  }
}

/** What all the connections from one address share. */
export interface Origin {
  connections: number;
  readonly handshakes: Rate | undefined;
  readonly upload: Rate | undefined;
  readonly download: Rate | undefined;
}

/** One connection's leave to come in. */
export interface Pass {
  readonly address: string;
  readonly origin: Origin;
  readonly delayMs: number;
}

const isLoopback = (address: string) => address === "::1" || address.startsWith("127.");

/** One IPv6 subscriber has a whole /64. */
function originOf(address: string): string {
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = address.split("::").map((half) => (half ? half.split(":") : []));
  return [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail].slice(0, 4).join(":");
}

export class Gate {
  connections = 0;
  banned: (address: string) => boolean = () => false;
  readonly #origins = new Map<string, Origin>();
  readonly #handshakes: Rate;

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly counts: Counts,
  ) {
    this.#handshakes = new Rate(settings.maxhandshakes, clock);
  }

  /** Undefined refuses. Every pass must be given back to `leave`. */
  enter(address: string): Pass | undefined {
    const refuse = (why: keyof Counts) => void this.counts[why]++;
    if (this.banned(address)) return refuse("banned");
    if (this.connections >= this.settings.maxconnections) return refuse("maxconnections");
    const origin = this.#origin(address);
    if (origin.connections >= (this.#limit("maxconnectionsperaddress", address) ?? Infinity))
      return refuse("maxconnectionsperaddress");

    const [own, shared] = [origin.handshakes?.wait ?? 0, this.#handshakes.wait];
    const delayMs = Math.max(own, shared);
    if (delayMs) this.counts[own > shared ? "maxhandshakesperaddress" : "maxhandshakes"]++;
    if (delayMs > MAX_HANDSHAKE_DELAY) return undefined;
    origin.handshakes?.spend(1);
    this.#handshakes.spend(1);
    origin.connections++;
    this.connections++;
    return { address, origin, delayMs };
  }

  leave({ origin }: Pass): void {
    origin.connections--;
    this.connections--;
  }

  /** Forgets the addresses that have gone and owe nothing. */
  prune(): void {
    for (const [key, { connections, handshakes, upload, download }] of this.#origins)
      if (!connections && [handshakes, upload, download].every((rate) => rate?.rested ?? true))
        this.#origins.delete(key);
  }

  #limit(name: `max${"connections" | "handshakes" | "bandwidth"}peraddress`, address: string): number | undefined {
    return isLoopback(address) && !this.settings.given.has(name) ? undefined : this.settings[name];
  }

  #origin(address: string): Origin {
    const key = originOf(address);
    let origin = this.#origins.get(key);
    if (!origin) {
      const rate = (limit?: number) => (limit ? new Rate(limit, this.clock) : undefined);
      const bandwidth = this.#limit("maxbandwidthperaddress", address);
      const handshakes = rate(this.#limit("maxhandshakesperaddress", address));
      origin = { connections: 0, handshakes, upload: rate(bandwidth), download: rate(bandwidth) };
      this.#origins.set(key, origin);
    }
    return origin;
  }
}
