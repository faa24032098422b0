import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client, ClientOptions } from "../client/client.js";
import { SECOND } from "../common/clock.js";
import { asWaypostError, WaypostError } from "../common/errors.js";
import { dataFolder, hasProfile, noProfile, privateFolder } from "../storage/folders.js";
import type { Owner } from "./owner.js";
import { checkParams, operationNamed, withAbsolutePaths } from "./params.js";
import type { CallOptions } from "./perform.js";
import { Handover } from "./rpc/peer.js";
import { SocketClient } from "./rpc/socket-client.js";
import { socketPath } from "./rpc/socket-path.js";
import { type OperationName, operations, type ParamsOf, type ResultOf } from "./table.js";

/** Between a lock being taken and its socket being served, or the other way round, lies only a start or a stop. */
const LONGEST_CHANGEOVER = 120 * SECOND;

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
  /** Connects whenever this process becomes the owner, not only when a call needs the relay. */
  stayConnected?: boolean;
}

/** A profile, whoever owns it: this process if it came first, else the one behind the socket. That may change at any time. */
export class Handle {
  #route: Promise<Owner | SocketClient> | undefined;
  #current: Owner | SocketClient | undefined;
  #closed = false;

  static async open(folder: string, options: HandleOptions = {}): Promise<Handle> {
    const handle = new Handle(folder, options);
    await handle.#reach().catch((error) => Promise.reject(asWaypostError(error)));
    return handle;
  }

  private constructor(
    readonly folder: string,
    private readonly options: HandleOptions,
  ) {}

  /** Only while this process is the owner. */
  get client(): Client | undefined {
    return this.#current instanceof SocketClient ? undefined : this.#current?.client;
  }

  /** Calls start in the order in which they are made. */
  async call<N extends OperationName>(name: N, params: ParamsOf<N>, options: CallOptions = {}): Promise<ResultOf<N>> {
    const operation = operations[operationNamed(name)];
    const values = withAbsolutePaths(operation, checkParams(operation, params));
    for (;;) {
      try {
        return (await (await this.#reach()).call(name, values, options)) as ResultOf<N>;
      } catch (error) {
        if (!(error instanceof Handover)) throw asWaypostError(error);
      }
    }
  }

  /** An owner first finishes the calls of other processes, unless `interrupt`. */
  async close(interrupt = false): Promise<void> {
    this.#closed = true;
    const route = await this.#route?.catch(() => undefined);
    await route?.close(interrupt);
  }

  #reach(): Promise<Owner | SocketClient> {
    if (this.#closed) throw new WaypostError("closed", "the profile is closed");
    if (!this.#route || this.#current?.gone) {
      this.#current = undefined;
      this.#route = this.#find();
    }
    return this.#route;
  }

  async #find(): Promise<Owner | SocketClient> {
    const { folder, options } = this;
    if (!hasProfile(folder)) throw noProfile(folder);
    const socket = await socketPath(folder);
    for (const start = Date.now(); Date.now() - start < LONGEST_CHANGEOVER; await sleep(10 + 40 * Math.random())) {
      this.#current = process.platform === "win32" || existsSync(socket) ? await SocketClient.open(socket) : undefined;
      if (this.#current) return this.#current;
      const unlock = (await import("./lock.js")).tryLock(folder);
      if (!unlock) continue;
      const owner = await (await import("./owner.js")).Owner.open(folder, socket, unlock, options);
      if (options.stayConnected) owner.client.core.link.start();
      this.#current = owner;
      return owner;
    }
    throw new WaypostError(
      "timeout",
      `another process holds ${folder} and does not answer on ${socket}; stop that process`,
    );
  }
}
