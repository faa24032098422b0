import { DAY, SECOND } from "../../common/clock.js";
import { equalBytes } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import { MAX_SKIP, receivingChains, rendezvous } from "../../protocol/ratchet.js";
import type { Core } from "../core.js";
import type { StoredRatchet } from "./ratchets.js";
import type { Listener } from "./subscriptions.js";

/** Slots listened to in the current chain and the next while a conversation is quiet. */
const IDLE = { current: 8, next: 4 };
/** On a paid relay a slot that is never used costs money, so a window opens only for a long run of messages. */
const PAID = { widest: 8, messagesPerSlot: 8 };
/** Messages that come closer together than this are one run. */
const RUN_GAP = 5 * SECOND;

/** The slots from `first` on of one chain. */
interface Chain {
  key: Uint8Array;
  first: number;
  slots: Id[];
}

interface Window {
  listener: Listener;
  chains: Chain[];
  skipped: Set<Id>;
  run: number;
  lastAt: number;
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
    // The widths depend on the relay's scheme, and commands that never connect need no windows.
    core.link.onConnect.add(() => {
      this.#started = true;
      const away = core.clock.now() - (core.values.get<number>("online") ?? core.clock.now());
      const mayHaveExpired = away > (core.link.properties.expirationdays - 1) * DAY;
      for (const ratchet of core.ratchets.all())
        this.#update(ratchet, mayHaveExpired && !core.link.paid ? MAX_SKIP : 0);
    });
  }

  /** Moves a ratchet's window to its state, once that commits. */
  follow(ratchet: StoredRatchet, received = false): void {
    this.core.db.afterCommit(() => {
      const window = this.#windows.get(ratchet.id);
      if (window && received) {
        const now = this.core.clock.now();
        window.run = now - window.lastAt < RUN_GAP && !this.#stepped(window, ratchet) ? window.run + 1 : 0;
        window.lastAt = now;
      }
      this.#update(ratchet, 0);
    });
  }

  /** Looks further ahead, when blobs are known or feared to be missing. */
  widen(ratchet: StoredRatchet): void {
    this.core.db.afterCommit(() => this.#update(ratchet, this.core.link.paid ? PAID.widest : MAX_SKIP));
  }

  drop(id: number): void {
    this.core.db.afterCommit(() => {
      const window = this.#windows.get(id);
      this.#windows.delete(id);
      if (window) this.#unlisten([...window.chains.flatMap(({ slots }) => slots), ...window.skipped]);
    });
  }

  #stepped(window: Window, { state }: StoredRatchet): boolean {
    return !window.chains[0] || !equalBytes(window.chains[0].key, receivingChains(state).current);
  }

  #unlisten(rvs: Iterable<Id>): void {
    for (const rv of rvs) this.core.subscriptions.unlisten(rv);
  }

  #update({ id, peer, state }: StoredRatchet, atLeast: number): void {
    if (!this.#started) return;
    const { subscriptions, receiver, link } = this.core;
    const window = this.#windows.get(id) ?? {
      listener: { peer, receive: (arrival) => receiver.receive(id, arrival) },
      chains: [],
      skipped: new Set(),
      run: 0,
      lastAt: 0,
    };
    this.#windows.set(id, window);

    const { current, next } = receivingChains(state);
    const width = link.paid
      ? Math.min(1 + Math.floor(window.run / PAID.messagesPerSlot), PAID.widest)
      : Math.min(IDLE.current + 2 * window.run, MAX_SKIP);
    const wanted = [{ key: current, first: state.receiveCount, width: Math.max(width, atLeast) }];
    if (next) wanted.push({ key: next, first: 1, width: link.paid ? 0 : Math.max(IDLE.next, atLeast) });

    const old = window.chains;
    window.chains = wanted.map(({ key, first, width }) => {
      const chain = old.find((known) => equalBytes(known.key, key)) ?? { key, first, slots: [] };
      this.#unlisten(chain.slots.splice(0, first - chain.first));
      chain.first = first;
      while (chain.slots.length < width) {
        const rv = rendezvous(key, first + chain.slots.length);
        chain.slots.push(rv);
        subscriptions.listen(rv, window.listener);
      }
      return chain;
    });
    for (const chain of old) if (!window.chains.includes(chain)) this.#unlisten(chain.slots);

    const skipped = new Set(state.skipped.map(({ rv }) => rv));
    this.#unlisten([...window.skipped].filter((rv) => !skipped.has(rv)));
    for (const rv of skipped) if (!window.skipped.has(rv)) subscriptions.listen(rv, window.listener);
    window.skipped = skipped;
  }
}
