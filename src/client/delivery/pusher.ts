import type { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import { maxBlobBytes } from "../../protocol/session/properties.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import type { Wait } from "../waits.js";
import { Backoff } from "./backoff.js";
import type { OutboxRow } from "./outbox.js";
import type { Spooled } from "./spool.js";

/** Enough to keep the session's tags busy while the next rows are read. */
const MAX_IN_FLIGHT = 512;
/** Spooled blobs in flight. Within the oldest MAX_IN_FLIGHT rows, small ones for other contacts pass those that wait. */
const MAX_LARGE_IN_FLIGHT = 4;

type Queued = Pick<OutboxRow, "id" | "peer" | "command"> & { rv: Id; blob: Spooled };

/** Moves queued rows to the relay, oldest first, and only once they are on disk. */
export class Pusher {
  /** By RV, since a row that is encrypted anew keeps its ID; the value says whether it is large. */
  #inFlight = new Map<Id, boolean>();
  #answered: Queued[] = [];
  #work: Backoff;

  constructor(private readonly core: Core) {
    this.#work = new Backoff(core, () => {
      try {
        this.#record();
        this.#pump();
      } catch (error) {
        this.#work.failed(error);
      }
    });
    core.link.onConnect.add(() => this.wake());
  }

  get problem(): WaypostError | undefined {
    return this.#work.problem;
  }

  wake(): void {
    this.#work.request();
  }

  retryNow(): void {
    if (this.problem) this.#work.retryNow();
  }

  /** Waits until the relay holds every blob queued so far. */
  async flushed(wait: Wait): Promise<void> {
    const { db } = this.core;
    const last = db.cached("outbox", "newest", () => db.value<number | null>("SELECT max(id) FROM outbox") ?? 0);
    const oldest = () =>
      db.value<number | null>("SELECT min(id) FROM outbox WHERE state = 'queued'") ?? Number.POSITIVE_INFINITY;
    await this.core.waits.until(() => db.cached("outbox", "oldest", oldest) > last, wait);
  }

  /** Saves the last answers, so that the next start does not push those blobs again. */
  close(): void {
    try {
      this.#record();
    } catch {
      // Pushing them again is harmless.
    }
  }

  #record(): void {
    if (!this.#answered.length) return;
    const { db, clock, link, outbox, notices } = this.core;
    db.transaction(() => {
      for (const row of this.#answered) {
        link.postage.relayed?.(row.rv);
        const kept = db.run(
          "UPDATE outbox SET state = 'relayed', relayed = ? WHERE id = ? AND rv = ? AND kind != 'once'",
          clock.now(),
          row.id,
          row.rv,
        );
        if (!kept.changes && db.get("SELECT 1 FROM outbox WHERE id = ? AND rv = ?", row.id, row.rv)) outbox.remove(row);
      }
    });
    for (const { rv } of this.#answered.splice(0)) this.#inFlight.delete(rv);
    notices.post("delivery", {});
  }

  #pump(): void {
    const { db, link } = this.core;
    const { session } = link;
    if (!session || this.#inFlight.size > MAX_IN_FLIGHT / 2) return;
    let large = [...this.#inFlight.values()].filter(Boolean).length;
    const held = new Set<Id | null>();
    const batch: Queued[] = [];
    const candidates = `SELECT id, peer, command, rv, blob FROM outbox
      WHERE state = 'queued' AND (? = 0 OR rv NOT IN (SELECT value FROM json_each(?))) ORDER BY id LIMIT ?`;
    const taken = [...this.#inFlight.keys()];
    for (const row of db.all<Queued>(candidates, taken.length, JSON.stringify(taken), MAX_IN_FLIGHT - taken.length)) {
      if (this.#inFlight.has(row.rv) || held.has(row.peer)) continue;
      const spooled = typeof row.blob === "string";
      if (spooled && large++ >= MAX_LARGE_IN_FLIGHT) {
        held.add(row.peer);
        continue;
      }
      this.#inFlight.set(row.rv, spooled);
      batch.push(row);
    }
    if (!this.#inFlight.size) this.#work.succeeded();
    if (!batch.length) return;
    const durable = db.durable();
    for (const row of batch) void this.#push(session, row, durable);
  }

  async #push(session: RelaySession, row: Queued, durable: Promise<void>): Promise<void> {
    const { db, link, spool, outbox, closing } = this.core;
    try {
      await durable;
      closing.throwIfAborted();
      const blob = spool.get(row.blob);
      if (blob && blob.length <= maxBlobBytes(session.properties)) {
        await link.postage.push(session, { rv: row.rv, blob, peer: row.peer ?? undefined, purpose: row.command });
        this.#answered.push(row);
        this.#work.succeeded();
      } else {
        const why = blob
          ? "the relay no longer carries messages of that size"
          : "its file is gone from the profile's spool folder";
        db.transaction(() => outbox.abandon("failed", why, "id = ? AND rv = ?", row.id, row.rv));
        this.#inFlight.delete(row.rv);
      }
      this.wake();
    } catch (error) {
      this.#inFlight.delete(row.rv);
      this.#work.failed(error);
      if (link.session !== session) this.wake();
    }
  }
}
