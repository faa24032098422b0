import { type Client, type ClientOptions, openClient } from "../client/client.js";
import { deadline, SECOND } from "../common/clock.js";
import { WaypostError } from "../common/errors.js";
import { type CallOptions, perform } from "./perform.js";
import { Handover } from "./rpc/peer.js";
import { serveSocket } from "./rpc/socket-server.js";
import { type OperationName, operations } from "./table.js";

/** How long a closing owner spends on pushing its last confirmations and replies. */
const FAREWELL = 2 * SECOND;

/** The one process that has a profile open. It serves every other through the socket. */
export class Owner {
  /** It takes no more calls. */
  gone = false;
  #calls = new Map<Promise<unknown>, { watches: boolean; stop(reason: unknown): void }>();
  #server: { close(): Promise<void> } | undefined;
  #closed: Promise<void> | undefined;

  /** Takes over the lock, and releases it on failure. */
  static async open(folder: string, socket: string, unlock: () => void, options: ClientOptions): Promise<Owner> {
    let owner: Owner | undefined;
    try {
      const opened = new Owner(await openClient(folder, options), unlock);
      owner = opened;
      opened.#server = await serveSocket(socket, (name, params, callOptions) => opened.call(name, params, callOptions));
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

  async call(name: OperationName, params: unknown, { signal, timeout }: CallOptions): Promise<unknown> {
    if (this.gone) throw new Handover();
    const limit = deadline(this.client.core.clock, Number.POSITIVE_INFINITY, signal);
    const result = perform(this.client, name, params, { signal: limit.signal, timeout });
    this.#calls.set(result, { watches: Boolean(operations[name].watches), stop: limit.abort });
    try {
      return await result;
    } catch (error) {
      throw limit.signal.reason instanceof Handover ? limit.signal.reason : error;
    } finally {
      this.#calls.delete(result);
      limit.cancel();
    }
  }

  /** Others' calls are served to their end first, unless `interrupt`. What they queued stays queued either way. */
  close(interrupt = false): Promise<void> {
    if (interrupt) this.#stopCalls();
    this.#closed ??= this.#close();
    return this.#closed;
  }

  #stopCalls(): void {
    this.gone = true;
    for (const { watches, stop } of this.#calls.values())
      stop(watches ? new Handover() : new WaypostError("closed", "the process that owned the profile was stopped"));
  }

  async #close(): Promise<void> {
    const { core } = this.client;
    try {
      const busy = () => [...this.#calls].filter(([, { watches }]) => !watches).map(([call]) => call);
      for (let calls = busy(); calls.length; calls = busy()) await Promise.allSettled(calls);
      this.#stopCalls();
      await Promise.allSettled(this.#calls.keys());
      if (core.link.session) await this.#farewell();
      // Answers are a few promises behind their calls.
      await new Promise(setImmediate);
      await Promise.all([this.#server?.close(), core.close()]);
    } finally {
      this.unlock();
    }
  }

  async #farewell(): Promise<void> {
    const { clock, receipts, pusher } = this.client.core;
    const limit = deadline(clock, FAREWELL);
    try {
      receipts.confirmAll();
      await pusher.flushed({ signal: limit.signal, patient: false });
    } catch {
      // It all stays queued.
    } finally {
      limit.cancel();
    }
  }
}
