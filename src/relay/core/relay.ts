// A relay with no I/O of its own: connections, the store, the Lightning node and time are all handed to it.
import { Alarm, type Clock, MINUTE, SECOND } from "../../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import type { Payee } from "../../lightning/wallet.js";
import type { FullIdentity } from "../../protocol/identity.js";
import type { ByteStream } from "../../protocol/session/stream.js";
import { banChecker, lapsedKeys, revokedTokens } from "../registry.js";
import type { Settings } from "../settings.js";
import type { RelayStore } from "../store/interface.js";
import { readToken, type Token } from "../tokens.js";
import { Buffers } from "./buffers.js";
import { type Context, type Log, silentLog, zeroCounts } from "./context.js";
import { Gate, type Pass } from "./gate.js";
import { Session, type SessionHost } from "./session.js";
import { Shelf } from "./shelf.js";
import { Subscribers } from "./subscribers.js";

const EXPIRY_INTERVAL = 10 * MINUTE;
/** A fault that keeps happening is logged this often. */
const FAULT_LOG_INTERVAL = 10 * SECOND;

export interface CoreOptions {
  store: RelayStore;
  identity: FullIdentity;
  settings: Settings;
  clock: Clock;
  /** Needed under the paid scheme. */
  payee?: Payee;
  log?: Log;
  /** Frees a buffer. Only for a store and streams that keep none of the bytes that they are given, or that they give. */
  free?: (bytes: Uint8Array) => void;
}

export class RelayCore implements SessionHost {
  readonly context: Context;
  readonly gate: Gate;
  readonly #sessions = new Set<Session>();
  readonly #background = new Set<Promise<unknown>>();
  readonly #expiry: Alarm;
  readonly #faultsLoggedAt = new Map<string, number>();
  #revoked = new Set<string>();
  #bans = "";
  #stopping = false;
  #emptied: (() => void) | undefined;

  constructor({ store, identity, settings, clock, payee, log = silentLog, free = () => {} }: CoreOptions) {
    if (settings.payscheme === "dcrln" && !payee) throw new WaypostError("usage", "a paid relay needs a wallet");
    const counts = zeroCounts();
    this.context = {
      store,
      identity,
      settings,
      properties: { ...settings, waypost: true, waypostbulk: true, servertime: 0 },
      clock,
      payee: settings.payscheme === "dcrln" ? payee : undefined,
      log,
      counts,
      buffers: new Buffers(settings.maxbuffered, clock, () => counts.maxbuffered++),
      shelf: new Shelf(settings, clock),
      subscribers: new Subscribers(),
      free,
      fault: (error) => this.#fault(error),
    };
    this.gate = new Gate(settings, clock, counts);
    store.watch({
      stored: (rvs) => {
        for (const rv of rvs) this.context.subscribers.get(rv)?.recheck(rv);
      },
      missed: () => {
        for (const { deliveries } of this.#sessions) deliveries.recheck();
      },
    });
    this.#expiry = new Alarm(clock, () => this.#expire());
    this.#expiry.within(0);
  }

  /** The figures of this moment, by the name of their metric. */
  get gauges() {
    const { subscribers, buffers, shelf } = this.context;
    return {
      connections: this.gate.connections,
      open_sessions: this.#sessions.size,
      subscriptions: subscribers.size,
      buffered_bytes: buffers.bytes,
      stored_blobs: shelf.totals.blobs,
      stored_bytes: shelf.totals.bytes,
    };
  }

  /** Serves a connection. Without a `pass` from `gate`, no limit for an address applies to it. */
  accept(stream: ByteStream, pass: Pass = unlimited()): void {
    const session = new Session(this.context, stream, pass, this);
    this.#sessions.add(session);
    stream.read(session.link);
    if (this.#stopping || (pass.address && this.gate.banned(pass.address))) session.link.close();
  }

  /** Reads the totals, bans and revoked tokens from the store, and closes the sessions that lost their right. */
  async refresh(): Promise<void> {
    const { store, shelf, clock, counts } = this.context;
    this.gate.prune();
    const [state] = await Promise.all([store.state(), shelf.reread(store)]);
    const now = clock.now();
    this.#revoked = revokedTokens(state);
    const { ranges, banned } = banChecker(state, now);
    const bansChanged = ranges !== this.#bans;
    this.#bans = ranges;
    this.gate.banned = banned;
    for (const { token, pass, link } of this.#sessions) {
      if (token && (token.expires <= now || this.#revoked.has(token.id))) counts.token_failures++;
      else if (bansChanged && pass.address && banned(pass.address)) counts.banned++;
      else continue;
      link.close();
    }
  }

  checkToken(text: string): Token {
    const { identity, clock } = this.context;
    const refuse = (why: string) => new WaypostError("forbidden", `${why}; ask the relay's operator for a new address`);
    if (!text) throw refuse("this relay is private, and the address has no token");
    const token = readToken(text, identity.publicIdentity);
    if (!token) throw refuse("the token is not one of this relay's");
    if (token.expires <= clock.now()) throw refuse("the token has expired");
    if (this.#revoked.has(token.id)) throw refuse("the token was revoked");
    return token;
  }

  closed(session: Session, finished?: Promise<void>): void {
    this.#sessions.delete(session);
    if (finished) this.#track(finished);
    if (!this.#sessions.size) this.#emptied?.();
  }

  /** Lets every session finish what it began, for at most `draintimeout`. The store stays open. */
  async stop(): Promise<void> {
    const { clock, settings, buffers } = this.context;
    this.#stopping = true;
    this.#expiry.stop();
    let cancel = () => {};
    const deadline = new Promise<void>((resolve) => {
      cancel = clock.after(settings.draintimeout * SECOND, resolve);
    });
    const emptied = new Promise<void>((resolve) => {
      this.#emptied = resolve;
    });
    for (const session of this.#sessions) session.drain();
    if (this.#sessions.size) await Promise.race([emptied, deadline]);
    for (const { link } of this.#sessions) link.close();
    await Promise.race([Promise.all(this.#background), deadline]);
    cancel();
    buffers.stop();
  }

  #track(work: Promise<unknown>): void {
    this.#background.add(work);
    void work.then(() => this.#background.delete(work));
  }

  async #expire(): Promise<void> {
    const { store, shelf, clock } = this.context;
    try {
      // A payment stays on record for as long as its invoice could be shown again, with time to spare.
      const redemptions = Math.min(shelf.oldest, shelf.oldestPayment - EXPIRY_INTERVAL);
      await store.expire({ blobs: shelf.oldest, paid: shelf.oldest, redemptions });
      for (const key of lapsedKeys(await store.state(), clock.now())) await store.setState(key, null);
      await this.refresh();
    } catch (error) {
      if (!this.#stopping) this.#fault(error);
    }
    this.#expiry.within(EXPIRY_INTERVAL);
  }

  #fault(error: unknown): void {
    const { counts, clock, log } = this.context;
    const wallet = codeOf(error) === "payment";
    const message = wallet ? "the Lightning node failed" : "the store failed";
    counts[wallet ? "wallet_errors" : "store_errors"]++;
    if (clock.now() < (this.#faultsLoggedAt.get(message) ?? -Infinity) + FAULT_LOG_INTERVAL) return;
    this.#faultsLoggedAt.set(message, clock.now());
    log.error({ reason: messageOf(error) }, message);
  }
}

const unlimited = (): Pass => ({
  address: "",
  delayMs: 0,
  origin: { connections: 1, handshakes: undefined, upload: undefined, download: undefined },
});
