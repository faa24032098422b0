// The store that any number of nodes share. Only ever import this lazily: it loads `pg`.
import { randomUUID } from "node:crypto";
import { type Clock, SECOND, systemClock } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import {
  type BlobInfo,
  LARGE_BLOB,
  type PaidMark,
  type PutResult,
  type Records,
  type Redemption,
  type RelayStore,
  type StoredBlob,
  type StoreWatcher,
  type Totals,
} from "./interface.js";
import { Batches } from "./postgres/batches.js";
import { followNotices } from "./postgres/notices.js";
import { EXPIRE, LIST, SQL, upgrade } from "./postgres/schema.js";
import { type PoolName, Server } from "./postgres/server.js";

const TIMEOUT = 15 * SECOND;
/** A batch is closed at this many rows or bytes. */
const [BATCH_ROWS, BATCH_BYTES, LOOKUP_ROWS] = [1000, 2 ** 20, 4096];
/** After an expiry of this share of a table, its space is freed at once and not when autovacuum comes by. */
const VACUUM_SHARE = 0.1;

export interface PostgresOptions {
  clock?: Clock;
  /** For making a connection, and again for each statement. */
  timeoutMs?: number;
}

/** Makes or upgrades the tables. Throws `usage` for a bad URL, `storage` or `newer-format`. */
export async function openPostgresStore(url: string, options: PostgresOptions = {}): Promise<RelayStore> {
  const server = new Server(url, options.clock ?? systemClock, options.timeoutMs ?? TIMEOUT);
  try {
    await server.use("reads", (client) => upgrade(client, server.place));
  } catch (error) {
    await server.close();
    throw error;
  }
  return new PostgresStore(server);
}

/** What `waypost_write` takes. */
type Step =
  | { kind: "put"; rv: Id; time: number; size: number; payment?: Redemption }
  | { kind: "remove"; rv: Id; time: number }
  | { kind: "mark"; marks: readonly PaidMark[]; payment?: Redemption };

interface Write {
  step: Step;
  data?: Uint8Array;
}

const byRv = <Row extends { rv: Id }>(rows: Row[]) => new Map(rows.map((row) => [row.rv, row]));
const inOrder = <Row>(rvs: readonly Id[], rows: Map<Id, Row>): Row[] => rvs.flatMap((rv) => rows.get(rv) ?? []);

class PostgresStore implements RelayStore {
  readonly #writes = new Batches((writes: Write[]) => this.#write("batches", writes));
  readonly #lookups = new Batches(async (lists: (readonly Id[])[]) => {
    const found = byRv(await this.server.query<BlobInfo>("batches", SQL.find, lists.flat()));
    return lists.map((rvs) => inOrder(rvs, found));
  });
  /** The last removal under way for each RV, which calls on other connections must wait for. */
  readonly #removals = new Map<Id, Promise<unknown>>();
  readonly #calls = new Set<Promise<unknown>>();
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;
  /** Marks the notices of our own writes, which the watcher can do without. */
  #writer = randomUUID();
  #watcher: StoreWatcher | undefined;

  constructor(private readonly server: Server) {}

  put({ rv, data, time }: StoredBlob, payment?: Redemption): Promise<PutResult> {
    const write: Write = { step: { kind: "put", rv, time, size: data.length, payment }, data };
    return this.#call(async () => {
      if (data.length <= LARGE_BLOB)
        return this.#writes.add(write, Math.max(1 / BATCH_ROWS, data.length / BATCH_BYTES));
      await this.#removed([rv]);
      return (await this.#write("bulk", [write]))[0];
    }) as Promise<PutResult>;
  }

  find(rvs: readonly Id[]): Promise<BlobInfo[]> {
    return this.#call(async () => {
      await this.#removed(rvs);
      return this.#lookups.add(rvs, rvs.length / LOOKUP_ROWS);
    });
  }

  get(rvs: readonly Id[]): Promise<StoredBlob[]> {
    return this.#call(async () => {
      await this.#removed(rvs);
      const blobs = await this.server.query<StoredBlob>("reads", SQL.getSmall, rvs);
      const large = blobs.filter(({ data }) => !data).map(({ rv }) => rv);
      if (large.length) blobs.push(...(await this.server.query<StoredBlob>("bulk", SQL.getLarge, large)));
      return inOrder(rvs, byRv(blobs.filter(({ data }) => data)));
    });
  }

  remove(rv: Id, time: number): Promise<void> {
    return this.#call(async () => {
      const removal = this.#writes.add({ step: { kind: "remove", rv, time } }, 1 / BATCH_ROWS);
      this.#removals.set(rv, removal);
      try {
        await removal;
      } finally {
        if (this.#removals.get(rv) === removal) this.#removals.delete(rv);
      }
    });
  }

  async unpaid(rvs: readonly Id[]): Promise<Id[]> {
    const paid = byRv(await this.#query<{ rv: Id }>(SQL.paid, rvs));
    return rvs.filter((rv) => !paid.has(rv));
  }

  async markPaid(marks: readonly PaidMark[], payment?: Redemption): Promise<boolean> {
    const step: Step = { kind: "mark", marks, payment };
    return (await this.#call(() => this.#writes.add({ step }, (1 + marks.length) / BATCH_ROWS))) !== "spent";
  }

  async expire(before: Record<keyof Records, number>): Promise<void> {
    const count = async (sql: string, value: unknown) =>
      (await this.#call(() => this.server.query<{ count: number }>("bulk", sql, value)))[0]?.count ?? 0;
    for (const kind of ["blobs", "paid", "redemptions"] as const) {
      let deleted = 0;
      for (let step = 1; step; deleted += step) step = await count(EXPIRE[kind], before[kind]);
      if (!deleted || deleted < VACUUM_SHARE * (await count(SQL.rowsOf, `waypost_${kind}`))) continue;
      // A table too large to finish in time is left to autovacuum.
      const vacuum = `VACUUM (SKIP_LOCKED) waypost_${kind}`;
      await this.#call(() => this.server.use("bulk", (client) => client.query(vacuum))).catch(() => {});
    }
  }

  async totals(): Promise<Totals> {
    return (await this.#query<Totals>(SQL.totals))[0] as Totals;
  }

  list<Kind extends keyof Records>(kind: Kind, from: Id, limit: number): Promise<Records[Kind][]> {
    return this.#query(LIST[kind], from, limit);
  }

  async state(): Promise<Map<string, string>> {
    const rows = await this.#query<{ key: string; value: string }>(SQL.state);
    return new Map(rows.map(({ key, value }) => [key, value]));
  }

  async setState(key: string, value: string | null): Promise<void> {
    await (value === null ? this.#query(SQL.deleteState, key) : this.#query(SQL.setState, key, value));
  }

  async claimState(key: string, value: string): Promise<string> {
    return (await this.#query<{ value: string }>(SQL.claimState, key, value))[0]?.value as string;
  }

  watch(watcher: StoreWatcher): void {
    this.#watcher = watcher;
    void followNotices(this.server, watcher, (writer) => writer === this.#writer, this.#closing.signal);
  }

  close(): Promise<void> {
    this.#closing.abort();
    this.#closed ??= Promise.allSettled(this.#calls).then(() => this.server.close());
    return this.#closed;
  }

  async #write(pool: PoolName, writes: Write[]): Promise<(PutResult | "")[]> {
    // SQL counts from 1.
    let end = 1;
    const steps = writes.map(({ step, data }, i) => {
      const start = end;
      end += data?.length ?? 0;
      return { ...step, n: i + 1, start };
    });
    const bytes = Buffer.concat(writes.flatMap(({ data }) => data ?? []));
    try {
      const values = [this.#writer, JSON.stringify(steps), bytes];
      return (await this.server.query<{ results: (PutResult | "")[] }>(pool, SQL.write, ...values))[0]?.results ?? [];
    } catch (error) {
      // It may have committed, or may yet, and no caller will say so. Under a new name we heed a notice still to come.
      this.#writer = randomUUID();
      const rvs = steps.flatMap((step) => (step.kind === "put" ? step.rv : []));
      if (rvs.length) this.#watcher?.stored(rvs);
      throw error;
    }
  }

  async #removed(rvs: readonly Id[]): Promise<void> {
    if (this.#removals.size) await Promise.all(inOrder(rvs, this.#removals));
  }

  #query<Row>(sql: string, ...values: unknown[]): Promise<Row[]> {
    return this.#call(() => this.server.query<Row>("reads", sql, ...values));
  }

  /** Runs work that `close` must wait for. */
  async #call<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closing.signal.aborted) throw new WaypostError("storage", `${this.server.place} is closed`);
    const running = work();
    this.#calls.add(running);
    try {
      return await running;
    } finally {
      this.#calls.delete(running);
    }
  }
}
