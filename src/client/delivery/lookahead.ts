import { DAY, SECOND } from "../../common/clock.js";
import { equalBytes } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import { MAX_SKIP, type Placement, receivingChains, rendezvous } from "../../protocol/ratchet.js";
import type { Core } from "../core.js";
import type { StoredRatchet } from "./ratchets.js";
import type { Listener } from "./subscriptions.js";

/** A number of slots in the current chain, and in the next. */
type Widths = [current: number, next: number];

const NONE: Widths = [0, 0];
const IDLE: Widths = [8, 4];
const WIDEST: Widths = [MAX_SKIP, MAX_SKIP];
/** On a paid relay a slot that is never used costs money, so a window opens only for a long run of messages. */
const PAID = { widest: 8, messagesPerSlot: 8 };
/** Messages that come closer together than this are one run. */
const RUN_GAP = 5 * SECOND;
/**
 * On Bison Relay's relay no more than this many of a conversation's slots may lie open. They are the next one and, if
 * free, a probe further on: once that has a blob, so have those before it. Slots in between are glanced at on each tick.
 */
const CAREFUL = { open: 2, probeAhead: 23 };

/** The slots from `first` on of one chain. */
interface Chain {
  key: Uint8Array;
  first: number;
  slots: Id[];
  probe?: { rv: Id; count: number };
}

interface Window {
  listener: Listener;
  chains: Chain[];
  skipped: Set<Id>;
  run: number;
  lastAt: number;
}

const pointsOf = ({ slots, probe }: Chain): Id[] => (probe ? [...slots, probe.rv] : slots);

/** Where the messages after those received lie, chain by chain. */
function chainsOf({ state }: StoredRatchet): Chain[] {
  const { current, next } = receivingChains(state);
  return [
    { key: current, first: state.receiveCount, slots: [] },
    ...(next ? [{ key: next, first: 1, slots: [] }] : []),
  ];
}

/**
 * Listens on the RVs after the next one, so that a backlog drains without a round trip for each message and a lost blob
 * does not hide those behind it. A window only ever loses slots that the ratchet has passed, since a blob may be on its
 * way from any other.
 */
export class Lookahead {
  #windows = new Map<number, Window>();
  #started = false;

  constructor(private readonly core: Core) {
    const { link, clock, values } = core;
    // The widths depend on the relay, and commands that never connect need no windows.
    link.onConnect.add(() => {
      this.#started = true;
      const away = clock.now() - (values.get<number>("online") ?? clock.now());
      const mayHaveExpired = !link.paid && away > (link.properties.expirationdays - 1) * DAY;
      for (const ratchet of core.ratchets.all()) {
        this.#update(ratchet);
        if (mayHaveExpired) this.widen(ratchet);
      }
    });
    core.onTick.add(() => {
      if (this.#probing) for (const ratchet of core.ratchets.all()) this.#glance(ratchet, IDLE);
    });
  }

  /** Moves a ratchet's window to its state, once that commits. */
  follow(ratchet: StoredRatchet, received = false): void {
    this.core.db.afterCommit(() => {
      const window = this.#windows.get(ratchet.id);
      if (window && received) {
        const now = this.core.clock.now();
        const sameChain = window.chains[0] && equalBytes(window.chains[0].key, receivingChains(ratchet.state).current);
        window.run = sameChain && now - window.lastAt < RUN_GAP ? window.run + 1 : 0;
        window.lastAt = now;
      }
      this.#update(ratchet);
    });
  }

  /** Looks further ahead, because a message has come `early` or blobs are feared to be missing. */
  widen(ratchet: StoredRatchet, early?: Placement): void {
    this.core.db.afterCommit(() => {
      if (this.core.link.paid) this.#update(ratchet, [this.#widestPaid, 0]);
      else if (!this.#probing) this.#update(ratchet, WIDEST);
      else if (!early) this.#glance(ratchet, WIDEST);
      else this.#update(ratchet, early.steps ? [early.missing - early.count + 1, early.count] : [early.missing + 1, 0]);
    });
  }

  drop(id: number): void {
    this.core.db.afterCommit(() => {
      const window = this.#windows.get(id);
      this.#windows.delete(id);
      if (window) this.#unlisten([...window.chains.flatMap(pointsOf), ...window.skipped]);
    });
  }

  get #probing(): boolean {
    return !this.core.link.paid && !this.core.link.properties.waypost;
  }

  get #widestPaid(): number {
    return this.core.link.properties.waypost ? PAID.widest : CAREFUL.open;
  }

  #widths(run: number): Widths {
    if (this.core.link.paid) return [Math.min(1 + Math.floor(run / PAID.messagesPerSlot), this.#widestPaid), 0];
    return this.#probing ? [1, 0] : [IDLE[0] + 2 * run, IDLE[1]];
  }

  #unlisten(rvs: Iterable<Id>): void {
    for (const rv of rvs) this.core.subscriptions.unlisten(rv);
  }

  #glance(ratchet: StoredRatchet, widths: Widths): void {
    const listener = this.#windows.get(ratchet.id)?.listener;
    const rvs = chainsOf(ratchet).flatMap(({ key, first }, i) =>
      Array.from({ length: widths[i] ?? 0 }, (_, slot) => rendezvous(key, first + slot)),
    );
    if (listener) this.core.subscriptions.glance(rvs, listener);
  }

  #update(ratchet: StoredRatchet, atLeast = NONE): void {
    if (!this.#started) return;
    const { id, peer, state } = ratchet;
    const { subscriptions, receiver } = this.core;
    const window = this.#windows.get(id) ?? {
      listener: { peer, receive: (arrival) => receiver.receive(id, arrival) },
      chains: [],
      skipped: new Set(),
      run: 0,
      lastAt: 0,
    };
    this.#windows.set(id, window);
    const open = (key: Uint8Array, count: number) => {
      const rv = rendezvous(key, count);
      subscriptions.listen(rv, window.listener);
      return rv;
    };

    const widths = this.#widths(window.run);
    const old = window.chains;
    window.chains = chainsOf(ratchet).map((fresh, i) => {
      const { key, first } = fresh;
      const chain = old.find((known) => equalBytes(known.key, key)) ?? fresh;
      const width = Math.min(Math.max(widths[i] ?? 0, atLeast[i] ?? 0), MAX_SKIP);
      this.#unlisten(chain.slots.splice(0, first - chain.first));
      chain.first = first;
      while (chain.slots.length < width) chain.slots.push(open(key, first + chain.slots.length));

      const end = first + chain.slots.length;
      if (chain.probe && chain.probe.count < first) this.#unlisten([chain.probe.rv]);
      if (chain.probe && chain.probe.count < end) chain.probe = undefined;
      const count = end - 1 + CAREFUL.probeAhead;
      if (this.#probing && i === 0 && count - first < MAX_SKIP) chain.probe ??= { rv: open(key, count), count };
      return chain;
    });
    for (const chain of old) if (!window.chains.includes(chain)) this.#unlisten(pointsOf(chain));

    const skipped = new Set(state.skipped.map(({ rv }) => rv));
    this.#unlisten([...window.skipped].filter((rv) => !skipped.has(rv)));
    for (const rv of skipped) if (!window.skipped.has(rv)) subscriptions.listen(rv, window.listener);
    window.skipped = skipped;
  }
}
