import { DAY, HOUR, MINUTE } from "../../common/clock.js";
import type { Core } from "../core.js";
import type { Transfers } from "./transfers.js";
import { sweepTransit } from "./transit.js";

/** A download that has not moved for this long says so. */
const STALL = 10 * MINUTE;
/** A transfer that has not moved for this long is given up, and one that has ended is forgotten. */
const ABANDONED = 30 * DAY;
const PRUNING = { name: "prune transfers", count: 1, period: HOUR };

/** For each tick: reports downloads that have stalled, gives up old transfers, and removes what they left. */
export function tidy({ db, clock, limits, folder, id }: Core, transfers: Transfers): void {
  const now = clock.now();
  for (const transfer of transfers.all("ended AND part IS NOT NULL")) transfers.removePart(transfer);
  const stalled = "(state = 'asking' OR state = 'receiving' AND bytes < size) AND reason IS NULL AND updated < ?";
  for (const transfer of transfers.all(stalled, now - STALL)) {
    // One that waits behind others from the same sender has not stalled.
    if (!transfers.first("state = 'receiving' AND peer = ? AND updated >= ?", transfer.peer, now - STALL))
      transfers.explain(transfer, "nothing has come for a while; it goes on when its sender is next online");
  }
  if (!limits.allow(id, PRUNING)) return;
  for (const transfer of transfers.all("NOT ended AND updated < ?", now - ABANDONED))
    transfers.giveUp(transfer, `it has not moved for ${ABANDONED / DAY} days`);
  db.run("DELETE FROM transfers WHERE ended AND part IS NULL AND NOT charge AND updated < ?", now - ABANDONED);
  sweepTransit(folder, now, (part) => transfers.first("part = ?", part) !== undefined);
}
