import { type Client, type ClientOptions, openClient } from "../client/client.js";
import { SECOND } from "../common/clock.js";
import { WaypostError } from "../common/errors.js";
import { Deadline } from "../common/signal.js";
import { performOnceKnown } from "./expected.js";
import { checkParams } from "./params.js";
import { waitFor } from "./perform.js";
import { admit, checkProxy } from "./rpc/access.js";
import { Handover, type Terms } from "./rpc/protocol.js";
import { serveSocket } from "./rpc/socket-server.js";
import { type OperationName, operations } from "./table.js";

/** How long a closing owner goes on taking calls, and then how long it holds new ones back at a time. */
const GRACE = SECOND;
/** How long a closing owner spends on pushing its last confirmations and replies. */
const FAREWELL = 2 * SECOND;

/** The one process that has a profile open. It serves every other through the socket. */
export class Owner {
  /** It takes no more calls. */
  gone = false;
  #calls = new Map<Promise<unknown>, { watches: boolean; limit: Deadline }>();
  #held: Promise<unknown> | undefined;
  #server: { close(): Promise<void> } | undefined;
  #closed: Promise<void> | undefined;

  /** Takes over the lock, and releases it on failure. */
  static async open(folder: string, socket: string, unlock: () => void, options: ClientOptions): Promise<Owner> {
    let owner: Owner | undefined;
    try {
      const opened = new Owner(await openClient(folder, options), unlock);
      owner = opened;
      opened.#server = await serveSocket(socket, (name, params, terms) =>
        opened.call(name, checkParams(operations[name], params), terms),
      );
      return opened;
    } catch (error) {
      if (owner) await owner.close();
      else unlock();
      throw error;
    }
  }

  private constructor(
    readonly client: Client,
    private readonly unlock: () => void,
  ) {}

  /** `params` have passed `checkParams`: in the handle for a call of this process, and above for one from the socket. */
  async call(
    name: OperationName,
    params: Record<string, unknown>,
    { signal, timeout, proxy, token }: Terms,
  ): Promise<unknown> {
    const { client } = this;
    if (this.#held) await this.#held;
    if (this.gone) throw new Handover();
    signal?.throwIfAborted();
    if (proxy !== undefined) checkProxy(client, proxy);
    const values = token === undefined ? params : admit(client, token, name, params);

    const wait = waitFor(client, name, timeout);
    const limit = wait.signal;
    // Whatever the caller's reason, an operation sees only that it was cancelled.
    const cancel = () => limit.abort(new WaypostError("aborted", "cancelled"));
    signal?.addEventListener("abort", cancel);
    const call = performOnceKnown(client, name, values, wait);
    const watches = Boolean(operations[name].watches);
    this.#calls.set(call, { watches, limit });
    try {
      const result = await call;
      // It may have been revoked during the wait.
      if (watches && token !== undefined) client.upkeep.tokens.holderOf(token);
      return result;
    } catch (error) {
      throw limit.reason instanceof Handover ? limit.reason : error;
    } finally {
      this.#calls.delete(call);
      signal?.removeEventListener("abort", cancel);
    }
  }

  /** Calls under way are served to their end first, unless `interrupt`. What they queued stays queued either way. */
  close(interrupt = false): Promise<void> {
    if (interrupt) this.#stopCalls();
    this.#closed ??= this.#close();
    return this.#closed;
  }

  #stopCalls(): void {
    this.gone = true;
    for (const { watches, limit } of this.#calls.values())
      limit.abort(
        watches ? new Handover() : new WaypostError("closed", "the process that owned the profile was stopped"),
      );
  }

  async #close(): Promise<void> {
    const { core } = this.client;
    let lingering: Promise<void> | undefined;
    try {
      await this.#finishCalls();
      this.#stopCalls();
      await Promise.allSettled(this.#calls.keys());
      if (core.link.session) await this.#farewell();
      // Answers are a few promises behind their calls.
      await new Promise(setImmediate);
      lingering = this.#server?.close();
      await core.close();
    } finally {
      this.unlock();
      await lingering;
    }
  }

  /**
   * A steady stream of calls must not keep a short command from ending, so after a while new ones are held back for the
   * next owner. While one long call keeps this process here anyway, they are served.
   */
  async #finishCalls(): Promise<void> {
    const { clock } = this.client.core;
    const start = clock.now();
    for (;;) {
      const busy = [...this.#calls].flatMap(([call, { watches }]) => (watches ? [] : [call]));
      if (!busy.length) return;
      const ended = Promise.allSettled(busy);
      if (clock.now() - start >= GRACE) {
        this.#held = new Promise<void>((release) => {
          const cancel = clock.after(GRACE, () => {
            this.#held = undefined;
            release();
          });
          void ended.then(() => {
            cancel();
            if (this.#held) this.gone = true;
            release();
          });
        });
      }
      await ended;
    }
  }

  async #farewell(): Promise<void> {
    const { core } = this.client;
    const limit = new Deadline(core.clock, FAREWELL);
    const wait = { signal: limit, patient: false };
    try {
      core.receipts.confirmAll();
      await core.pusher.flushed(wait);
      // A subscription that was paid for and not asked for is money lost.
      if (core.link.paid) await core.waits.until(() => core.subscriptions.idle, wait);
    } catch {
      // It all stays queued.
    } finally {
      limit.cancel();
    }
  }
}
