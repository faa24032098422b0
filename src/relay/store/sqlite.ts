import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { messageOf, WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import { BlobFiles } from "./blob-files.js";
import {
  LARGE_BLOB,
  type PaidMark,
  type PutResult,
  type Records,
  type Redemption,
  type RelayStore,
  type StoredBlob,
  type StoreWatcher,
} from "./interface.js";
import type { Tables } from "./sqlite-tables.js";
import type { Answer, Call, Fatal, Method } from "./sqlite-thread.js";

export const DATABASE_FILE = "relay.db";

/** Opens the store in `folder`, or makes it: `relay.db`, and `blobs/` for the large blobs. */
export async function openSqliteStore(folder: string): Promise<RelayStore> {
  try {
    mkdirSync(join(folder, "blobs"), { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new WaypostError("storage", `cannot use the folder ${folder} (${messageOf(error)}); choose another`);
  }
  const store = new SqliteStore(folder);
  await store.totals();
  return store;
}

interface Waiter {
  resolve(result: never): void;
  reject(error: Error): void;
}

/** Gathers calls while the thread works on the batch before them, so that a busier relay commits larger batches. */
class SqliteStore implements RelayStore {
  readonly #path: string;
  readonly #files: BlobFiles;
  readonly #thread: Worker;
  readonly #exited: Promise<unknown>;
  readonly #fileWork = new Set<Promise<unknown>>();
  #calls: Call[] = [];
  #waiting: Waiter[] = [];
  #running: Waiter[] | undefined;
  #watcher: StoreWatcher | undefined;
  #ended: WaypostError | undefined;

  constructor(folder: string) {
    this.#path = join(folder, DATABASE_FILE);
    this.#files = new BlobFiles(join(folder, "blobs"));
    this.#thread = new Worker(new URL("./sqlite-thread.js", import.meta.url), {
      workerData: this.#path,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    this.#thread.on("message", (answer: Answer | Fatal) =>
      "fatal" in answer ? this.#end(answer) : this.#settle(answer),
    );
    this.#thread.on("error", (error) => this.#end({ fatal: "storage", error: messageOf(error) }));
    this.#exited = new Promise((resolve) => this.#thread.once("exit", resolve));
  }

  put({ rv, data, time }: StoredBlob, payment?: Redemption): Promise<PutResult> {
    const size = data.length;
    if (size > LARGE_BLOB) {
      return this.#withFiles(async () => {
        // Clients try a refused push again and again, so none may leave a file behind.
        if (this.#ended) throw this.#ended;
        const content = await this.#files.write(data, time);
        return this.#call("put", { rv, time, size, content, inFile: true }, payment).catch(async (error) => {
          // If the store ended over this very call, its row may be there.
          if (!this.#ended) await this.#files.remove(content);
          throw error;
        });
      });
    }
    const content = Buffer.from(data.buffer, data.byteOffset, size).toString("latin1");
    return this.#call("put", { rv, time, size, content, inFile: false }, payment);
  }

  get(rvs: readonly Id[]): Promise<StoredBlob[]> {
    return this.#withFiles(async () => {
      const blobs: StoredBlob[] = [];
      for (const { rv, time, size, content, inFile } of await this.#call("get", rvs)) {
        const data = inFile ? await this.#files.read(content, size) : Buffer.from(content, "latin1");
        if (data) blobs.push({ rv, data, time });
        else await this.remove(rv, time);
      }
      return blobs;
    });
  }

  async expire(before: Record<keyof Records, number>): Promise<void> {
    while (await this.#call("expire", before));
    await this.#withFiles(() => this.#files.expire(before.blobs));
  }

  find = (rvs: readonly Id[]) => this.#call("find", rvs);
  remove = (rv: Id, time: number) => this.#call("remove", rv, time);
  unpaid = (rvs: readonly Id[]) => this.#call("unpaid", rvs);
  markPaid = (marks: readonly PaidMark[], payment?: Redemption) => this.#call("markPaid", marks, payment);
  totals = () => this.#call("totals");
  list = <Kind extends keyof Records>(kind: Kind, from: Id, limit: number) =>
    this.#call("list", kind, from, limit) as Promise<Records[Kind][]>;
  state = () => this.#call("state");
  setState = (key: string, value: string | null) => this.#call("setState", key, value);
  claimState = (key: string, value: string) => this.#call("claimState", key, value);

  watch(watcher: StoreWatcher): void {
    this.#watcher = watcher;
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#fileWork);
    const last = this.totals();
    this.#ended ??= new WaypostError("storage", `${this.#path} is closed`);
    await Promise.allSettled([last]);
    await Promise.allSettled(this.#fileWork);
    this.#thread.postMessage("close");
    await this.#exited;
  }

  #call<M extends Method>(...call: [M, ...Parameters<Tables[M]>]): Promise<ReturnType<Tables[M]>> {
    return new Promise((resolve, reject) => {
      if (this.#ended) return reject(this.#ended);
      if (this.#calls.push(call) === 1 && !this.#running) setImmediate(this.#send);
      this.#waiting.push({ resolve, reject });
    });
  }

  #send = (): void => {
    if (this.#running || !this.#calls.length) return;
    this.#thread.postMessage(this.#calls);
    this.#running = this.#waiting;
    this.#calls = [];
    this.#waiting = [];
  };

  #settle({ results, failed, error, unusedFiles, changedOutside }: Answer): void {
    const waiters = this.#running ?? [];
    this.#running = undefined;
    this.#send();
    for (const name of unusedFiles) void this.#withFiles(() => this.#files.remove(name));
    for (const i of failed) waiters[i]?.reject(this.#failure(error));
    waiters.forEach((waiter, i) => void waiter.resolve(results[i] as never));
    if (changedOutside) this.#watcher?.missed();
  }

  #end({ fatal, error }: Fatal): void {
    this.#ended =
      fatal === "storage"
        ? new WaypostError(fatal, `cannot use ${this.#path} (${error}); check the disk and the file, then start again`)
        : new WaypostError(fatal, error);
    for (const waiter of [...(this.#running ?? []), ...this.#waiting.splice(0)]) waiter.reject(this.#ended);
    this.#calls = [];
  }

  /** Runs work that `close` must wait for. */
  async #withFiles<T>(work: () => Promise<T>): Promise<T> {
    const running = work();
    this.#fileWork.add(running);
    try {
      return await running;
    } catch (error) {
      throw error instanceof WaypostError ? error : this.#failure(messageOf(error));
    } finally {
      this.#fileWork.delete(running);
    }
  }

  #failure(cause: string): WaypostError {
    return new WaypostError("storage", `the store at ${this.#path} failed (${cause}); check its disk`);
  }
}
