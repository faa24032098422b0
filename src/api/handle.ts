import { setMaxListeners } from "node:events";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Client, ClientOptions } from "../client/client.js";
import { SECOND, systemClock } from "../common/clock.js";
import { asWaypostError, WaypostError } from "../common/errors.js";
import { Deadline, type Signal, sleep } from "../common/signal.js";
import { dataFolder, hasProfile, noProfile, privateFolder } from "../storage/folders.js";
import { checkOptions } from "./options.js";
import type { Owner } from "./owner.js";
import { checkParams, operationNamed, withAbsolutePaths } from "./params.js";
import { checkTimeout, Handover, LEAST_PATIENCE, type Terms } from "./rpc/protocol.js";
import { SocketClient } from "./rpc/socket-client.js";
import { socketPath } from "./rpc/socket-path.js";
import { type OperationName, operations, type ParamsOf, type ResultOf } from "./table.js";

/** Between a lock being taken and its socket being served, or the other way round, lies only a start or a stop. */
const LONGEST_CHANGEOVER = 30 * SECOND;
const LONGEST_PAUSE = SECOND / 4;

export const profileFolder = (given?: string): string =>
  resolve(given || process.env.WAYPOST_PROFILE || join(dataFolder(), "profile"));

/** Runs `work` while no process has the profile open, as making or restoring one needs. */
export async function withLock<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const { tryLock } = await import("./lock.js");
  const unlock = tryLock(privateFolder(folder));
  if (!unlock)
    throw new WaypostError("exists", `the profile in ${folder} is in use; choose another folder with --profile`);
  try {
    return await work();
  } finally {
    unlock();
  }
}

export interface HandleOptions extends ClientOptions {
  /** Takes the profile over as soon as its owner leaves, and connects without waiting for a call that needs the relay. */
  stayConnected?: boolean;
  /** Seconds. Shortens the wait, on opening, for an owner that does not answer. */
  timeout?: number;
}

type Route = Owner | SocketClient;

const closed = () => new WaypostError("closed", "the profile is closed; open it again");

const unanswered = (folder: string) =>
  new WaypostError(
    "refused",
    `another process has ${folder} open and does not answer, so nothing was done; if it is suspended, resume or stop it`,
  );

/** The error for a call whose signal aborted, whatever the reason given. */
function abortion({ reason }: AbortSignal): WaypostError {
  const error = asWaypostError(reason);
  return error.code === "timeout" ? error : new WaypostError("aborted", "cancelled", { cause: reason });
}

/** A profile, whoever owns it: this process if it came first, else the one behind the socket. That may change at any time. */
export class Handle {
  #route: Promise<Route> | undefined;
  #current: Route | undefined;
  /** The lock is ours, so what delays a call is our own opening of the profile. */
  #opening = false;
  #closing = new AbortController();

  static async open(folder: string, options: HandleOptions = {}): Promise<Handle> {
    if (options.proxy !== undefined) (await import("../transport/socks.js")).parseProxy(options.proxy);
    const handle = new Handle(folder, options);
    try {
      await handle.#reach(undefined, options.timeout);
      return handle;
    } catch (error) {
      await handle.close();
      throw asWaypostError(error);
    }
  }

  private constructor(
    readonly folder: string,
    private readonly options: HandleOptions,
  ) {}

  /** Only while this process is the owner. */
  get client(): Client | undefined {
    return this.#current instanceof SocketClient ? undefined : this.#current?.client;
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  /** Calls start in the order in which they are made. */
  async call<N extends OperationName>(
    name: N,
    params: ParamsOf<N>,
    { signal, timeout, token }: Omit<Terms, "proxy"> = {},
  ): Promise<ResultOf<N>> {
    const values = withAbsolutePaths(name, checkParams(operations[operationNamed(name)], params));
    checkTimeout(timeout);
    if (signal) {
      checkOptions({ signal }, "signal");
      setMaxListeners(0, signal);
    }
    const { proxy, clock = systemClock } = this.options;
    const start = clock.now();
    const left = () => timeout && Math.max(0, timeout * SECOND - (clock.now() - start)) / SECOND;
    for (;;) {
      try {
        const route = await this.#reach(signal, left());
        return (await route.call(name, values, { signal, timeout: left(), proxy, token })) as ResultOf<N>;
      } catch (error) {
        if (signal?.aborted) throw abortion(signal);
        if (!(error instanceof Handover)) throw asWaypostError(error);
      }
    }
  }

  /** First finishes the calls under way, an owner also those of other processes, unless `interrupt`. */
  async close(interrupt = false): Promise<void> {
    this.#closing.abort(closed());
    // By way of `#next`, so as to come after the calls made so far.
    const route = this.#route && (await this.#next(this.#route).catch(() => undefined));
    await route?.close(interrupt);
  }

  #reach(signal?: AbortSignal, timeout?: number): Promise<Route> {
    signal?.throwIfAborted();
    if (this.closed) throw closed();
    if (!this.#route || this.#current?.gone) {
      this.#current = undefined;
      this.#route = this.#find();
      this.#route.catch(() => {
        this.#route = undefined;
      });
    }
    return this.#next(this.#route, signal, this.#current ? undefined : timeout);
  }

  /** Takes the same number of steps with a signal or a timeout and without, which keeps calls in order. */
  #next(route: Promise<Route>, signal?: AbortSignal, timeout?: number): Promise<Route> {
    return new Promise((resolve, reject) => {
      const { clock = systemClock } = this.options;
      const giveUp = () => this.#opening || reject(unanswered(this.folder));
      const stopTimer =
        timeout === undefined ? undefined : clock.after(Math.max(timeout * SECOND, LEAST_PATIENCE), giveUp);
      signal?.addEventListener("abort", reject);
      void route.then(resolve, reject).then(() => {
        stopTimer?.();
        signal?.removeEventListener("abort", reject);
      });
    });
  }

  async #find(): Promise<Route> {
    const { folder } = this;
    if (!hasProfile(folder)) throw noProfile(folder);
    const socket = await socketPath(folder);
    const limit = new Deadline(this.options.clock ?? systemClock, LONGEST_CHANGEOVER, this.#closing.signal);
    try {
      // The pauses grow, so that a crowd of waiting commands leaves the processor to the one that they wait for.
      for (let pause = 20; !limit.aborted; pause = Math.min(1.5 * pause, LONGEST_PAUSE)) {
        this.#current = (await this.#join(socket, limit)) ?? (await this.#own(socket));
        if (this.#current) return this.#current;
        await sleep(systemClock, pause * (0.5 + Math.random() / 2));
      }
    } finally {
      limit.cancel();
    }
    if (this.closed) throw closed();
    throw unanswered(folder);
  }

  async #join(socket: string, signal: Signal): Promise<SocketClient | undefined> {
    if (process.platform !== "win32" && !existsSync(socket)) return undefined;
    const client = await SocketClient.open(socket, signal, this.options.clock ?? systemClock);
    // If taking over fails, the next call tries again and says why.
    if (client && this.options.stayConnected) client.onGone = () => this.closed || this.#reach().catch(() => {});
    return client;
  }

  async #own(socket: string): Promise<Owner | undefined> {
    const unlock = (await import("./lock.js")).tryLock(this.folder);
    if (!unlock) return undefined;
    this.#opening = true;
    try {
      const owner = await (await import("./owner.js")).Owner.open(this.folder, socket, unlock, this.options);
      if (this.options.stayConnected) owner.client.core.link.start();
      return owner;
    } finally {
      this.#opening = false;
    }
  }
}
