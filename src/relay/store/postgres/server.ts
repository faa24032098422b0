import { Socket } from "node:net";
import pg from "pg";
import type { Clock } from "../../../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../../../common/errors.js";
import { inertLine } from "../../../common/text.js";

/** Connections for each kind of work, so that no kind can make another wait. */
const POOLS = { batches: 2, reads: 4, bulk: 3 };
export type PoolName = keyof typeof POOLS;

const ADVICE: Record<string, string> = {
  "3D000": "make it with `createdb`",
  "28P01": "check the user and password",
  "28000": "check the user, and the server's pg_hba.conf",
  "42501": "make this user the owner of the database",
  "25006": "name the primary server, not a standby",
  "53100": "its disk is full",
  "53300": "raise its max_connections",
};

/** For failures that the driver finds itself, which have no code of the server's. */
const DRIVER_ADVICE: [RegExp, string][] = [
  [/password must be a (non-empty )?string/, "it asks for a password: set PGPASSWORD"],
  [/does not support SSL/, "turn ssl on in its postgresql.conf"],
  [/certificate/, "use the name in its certificate, and give its authority as sslrootcert=FILE in the URL"],
];

/** The connections to one database. Every failure is a `storage` error, in bounded time, that holds no password. */
export class Server {
  /** Names the database in messages. */
  readonly place: string;
  readonly #config: pg.ClientConfig;
  readonly #pools = new Map<PoolName, pg.Pool>();
  readonly #sockets = new Set<Socket>();
  readonly #prepared = new WeakSet<pg.PoolClient>();
  readonly #statementNames = new Map<string, string>();

  constructor(
    url: string,
    readonly clock: Clock,
    private readonly timeoutMs: number,
  ) {
    this.#config = {
      connectionString: url,
      fallback_application_name: "waypost",
      connectionTimeoutMillis: timeoutMs,
      query_timeout: timeoutMs,
      keepAlive: true,
      stream: () => {
        const socket = new Socket();
        this.#sockets.add(socket);
        return socket.once("close", () => this.#sockets.delete(socket));
      },
    };
    try {
      const { host, port, database } = new pg.Client({ connectionString: url });
      this.place = inertLine(`the PostgreSQL database ${database} at ${host}:${port}`);
    } catch (error) {
      const why = codeOf(error) === "ENOENT" ? messageOf(error) : "percent-encode any / ? # or % in the password";
      throw new WaypostError(
        "usage",
        `the store's URL is no good (${why}); write postgres://USER:PASSWORD@HOST/DATABASE`,
      );
    }
  }

  /** A connection of its own, not yet opened. */
  client(): pg.Client {
    return new pg.Client(this.#config);
  }

  /** One statement, in a transaction of its own. */
  async query<Row>(pool: PoolName, text: string, ...values: unknown[]): Promise<Row[]> {
    const name = this.#statementNames.get(text) ?? `waypost${this.#statementNames.size}`;
    this.#statementNames.set(text, name);
    return (await this.use(pool, (client) => client.query({ name, text, values }))).rows;
  }

  /** After any failure the connection is dropped: it may lead to a server that is no longer the primary. */
  async use<T>(pool: PoolName, work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    let client: pg.PoolClient | undefined;
    try {
      client = await this.#pool(pool).connect();
      if (!this.#prepared.has(client)) await this.#prepare(client);
      const result = await work(client);
      client.release();
      return result;
    } catch (error) {
      client?.release(true);
      if (error instanceof WaypostError) throw error;
      const why = inertLine(messageOf(error) || codeOf(error));
      const advice =
        ADVICE[codeOf(error)] ??
        DRIVER_ADVICE.find(([pattern]) => pattern.test(why))?.[1] ??
        "check that it is running and can be reached";
      throw new WaypostError("storage", `cannot use ${this.place} (${why}); ${advice}`);
    }
  }

  async close(): Promise<void> {
    const pools = [...this.#pools.values()];
    await Promise.all(pools.map((pool) => pool.end()));
    // Each has said goodbye, and a server that is not there would never answer.
    for (const socket of this.#sockets) socket.destroy();
  }

  #pool(name: PoolName): pg.Pool {
    let pool = this.#pools.get(name);
    if (!pool) {
      // An idle connection that breaks is dropped by its pool, and no call has failed.
      pool = new pg.Pool({ ...this.#config, max: POOLS[name], idleTimeoutMillis: 60_000 }).on("error", () => {});
      this.#pools.set(name, pool);
    }
    return pool;
  }

  async #prepare(client: pg.PoolClient): Promise<void> {
    // The query under way is told too.
    client.on("error", () => {});
    // A plan made while a table is nearly empty outlives that moment, so it must use the indexes regardless.
    await client.query(
      `SET enable_seqscan = off; SET jit = off; SET bytea_output = hex; SET extra_float_digits = 3;
       SET default_transaction_isolation = 'read committed';
       SET statement_timeout = ${this.timeoutMs}; SET idle_in_transaction_session_timeout = ${this.timeoutMs};
       SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`,
    );
    this.#prepared.add(client);
  }
}
