import type { Clock } from "../common/clock.js";
import type { Id } from "../protocol/json/codec.js";
import type { Database } from "../storage/database.js";

/** At most `count` of something named `name` in each `period` of milliseconds. */
export interface Rate {
  name: string;
  count: number;
  period: number;
}

/** Bounds what one contact can make us do. The counts are stored, since most processes live for one command. */
export class Limits {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {
    db.migrate("limits", [
      `CREATE TABLE limits (peer TEXT NOT NULL, name TEXT NOT NULL, start INTEGER NOT NULL, used INTEGER NOT NULL,
         PRIMARY KEY (peer, name)) WITHOUT ROWID`,
    ]);
  }

  /** Counts `amount` against the rate; false, with nothing counted, if that would pass it. */
  allow(peer: Id, { name, count, period }: Rate, amount = 1): boolean {
    const now = this.clock.now();
    const row = this.db.get<{ start: number; used: number }>(
      "SELECT start, used FROM limits WHERE peer = ? AND name = ?",
      peer,
      name,
    );
    const { start, used } = row && Math.abs(now - row.start) < period ? row : { start: now, used: 0 };
    if (used + amount > count) return false;
    this.db.run("INSERT OR REPLACE INTO limits VALUES (?, ?, ?, ?)", peer, name, start, used + amount);
    return true;
  }
}
