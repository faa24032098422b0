import { type Alarm, DAY, HOUR } from "../../common/clock.js";
import { messageOf, WaypostError } from "../../common/errors.js";
import type { Core } from "../core.js";
import type { SearchIndex } from "./search.js";

/** Finding old events reads the whole log, so it is done at most this often. */
const SWEEP_EVERY = HOUR;
const SWEPT = "retention swept";
const UNITS: Record<string, number> = { h: HOUR, d: DAY, w: 7 * DAY, y: 365 * DAY };

/** We sent it, or it has been shown to the user, by a cursor or on the chat screen. A bot's cursor does not count. */
const SEEN = `(outgoing OR seq <= (SELECT coalesce(max(seq), 0) FROM cursors
  WHERE name IN ('recv', 'chat') AND type IN ('*', events.type))
  OR type != 'contact' AND seq < (SELECT coalesce(oldest, last + 1) FROM conversations
    WHERE id = coalesce(events.conversation, '')))`;

/** Milliseconds; undefined for ever. */
function parsePeriod(text: string): number | undefined {
  if (/^(forever|off)$/i.test(text)) return undefined;
  const [, count, unit = ""] = /^(\d{1,5}) *(h(?:ours?)?|d(?:ays?)?|w(?:eeks?)?|y(?:ears?)?)$/i.exec(text) ?? [];
  const period = Number(count) * (UNITS[unit.charAt(0).toLowerCase()] ?? 0);
  if (period > 0) return period;
  throw new WaypostError("usage", `"${text}" is not a period; write 12h, 30d, 8w, 1y or forever`);
}

/** Deletes events once they are older than the settings allow. */
export class Retention {
  #seen: () => number | undefined;
  #unseen: () => number | undefined;
  #alarm: Alarm;

  constructor(
    private readonly core: Core,
    private readonly search: SearchIndex,
  ) {
    const define = (key: string, about: string) =>
      core.settings.define({ key, about, default: "forever", parse: parsePeriod, changed: () => this.#sweep() });
    this.#seen = define(
      "retention",
      "how long to keep what you sent and what recv or chat has shown: 12h, 30d, forever",
    );
    this.#unseen = define("retentionunread", "how long to keep what neither recv nor chat has shown");
    this.#alarm = core.alarm(() => this.#sweep());
    core.db.afterCommit(() => this.#resume());
  }

  /** How many events are kept past `retention` because no one has been shown them. */
  overdue(): number {
    const { db, clock } = this.core;
    const period = this.#seen();
    if (period === undefined) return 0;
    return db.value(`SELECT count(*) FROM events WHERE time < ? AND NOT ${SEEN}`, clock.now() - period) as number;
  }

  #resume(): void {
    const { core } = this;
    const since = core.clock.now() - (core.values.get<number>(SWEPT) ?? 0);
    try {
      if (since < 0 || since >= SWEEP_EVERY) this.#sweep();
      else if (this.#seen() ?? this.#unseen()) this.#alarm.within(SWEEP_EVERY - since);
    } catch (error) {
      // A full disk must not keep the profile from opening.
      core.trouble = messageOf(error);
    }
  }

  #sweep(): void {
    const { db, clock, values } = this.core;
    const periods = [this.#seen(), this.#unseen()];
    if (periods.every((period) => period === undefined)) return;
    this.#alarm.within(SWEEP_EVERY);
    const [seen = null, unseen = null] = periods.map((period) => period && clock.now() - period);
    db.transaction(() => {
      const deleted = db.all<{ seq: number }>(
        `DELETE FROM events WHERE time < iif(${SEEN}, ?, ?)
           AND NOT EXISTS (SELECT 1 FROM outbox WHERE event = events.seq) RETURNING seq`,
        seen,
        unseen,
      );
      this.search.forget(deleted.map(({ seq }) => seq));
      values.set(SWEPT, clock.now());
    });
  }
}
