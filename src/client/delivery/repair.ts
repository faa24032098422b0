import { DAY, HOUR, MINUTE } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Contact } from "../contacts/book.js";
import type { Resets } from "../contacts/resets.js";
import type { Core } from "../core.js";
import { GIVE_UP } from "./ratchets.js";

/** The wait before the first probe, which then doubles up to a day. A paid relay charges for each, and the reference shows each to its user. */
const FIRST_PROBE = { cheap: 10 * MINUTE, costly: 6 * HOUR };
/** Unanswered probes after which a ratchet counts as dead. */
const DEAD_AFTER_PROBES = 3;
/** Blobs pushed again at each connection to a free relay. If one of them turns out to be needed, the rest follow. */
const SCOUTS = 4;

const pause = (first: number, round: number) => Math.min(first * 2 ** round, DAY);

interface Unconfirmed {
  peer: Id;
  oldest: number;
  probes: number;
  lastProbe: number | null;
  waiting: number;
}

/** Acts when confirmations fail to come: asks, pushes again, resets, and in the end tells the user. */
export class Repair {
  constructor(
    private readonly core: Core,
    private readonly resets: Resets,
  ) {
    core.onOnline.add(() => this.#scout());
    core.onTick.add(() => {
      this.#giveUp();
      this.#repeatTagged();
      const sql = `SELECT peer, min(created) AS oldest, sum(kind = 'probe') AS probes, max(created) FILTER (WHERE kind = 'probe') AS lastProbe,
        max(state = 'waiting') AS waiting FROM outbox WHERE kind IN ('message', 'probe') GROUP BY peer 
        HAVING max(kind = 'message') AND min(state != 'queued' OR relayed IS NOT NULL)`;
      for (const row of core.db.all<Unconfirmed>(sql)) this.#chase(row);
    });
  }

  /** Does at once all that can bring a conversation back short of a reset, and returns the probe's row. */
  mend(peer: Id): number {
    const { outbox, ratchets, lookahead } = this.core;
    const ratchet = ratchets.active(peer);
    if (ratchet) lookahead.widen(ratchet);
    outbox.pushAgain("peer = ?", peer);
    return outbox.send(peer, "handshakesyn", {}, { kind: "probe" });
  }

  #scout(): void {
    const { db, link, outbox } = this.core;
    if (link.paid) return;
    outbox.pushAgain("kind = 'tagged'");
    const peers =
      "SELECT DISTINCT peer FROM outbox JOIN contacts ON contacts.id = peer WHERE waypost AND kind = 'message'";
    for (const { peer } of db.all<{ peer: Id }>(peers)) {
      outbox.pushAgain(
        "id IN (SELECT id FROM outbox WHERE peer = ? AND position > 0 ORDER BY position LIMIT ?)",
        peer,
        SCOUTS,
      );
    }
  }

  #repeatTagged(): void {
    const { db, clock, link, outbox } = this.core;
    for (const row of db.all<{ id: number; relayed: number; repeats: number }>(
      "SELECT id, relayed, repeats FROM outbox WHERE tag IS NOT NULL AND state = 'relayed'",
    )) {
      if (Math.abs(clock.now() - row.relayed) < pause(link.paid ? DAY : FIRST_PROBE.cheap, row.repeats)) continue;
      db.run("UPDATE outbox SET repeats = repeats + 1 WHERE id = ?", row.id);
      outbox.pushAgain("id = ?", row.id);
    }
  }

  #chase({ peer, oldest, probes, lastProbe, waiting }: Unconfirmed): void {
    const { clock, contacts, link, outbox } = this.core;
    const contact = contacts.get(peer);
    if (contact?.state !== "active") return;
    if (waiting) {
      this.resets.startAutomatically(contact);
      return;
    }
    const now = clock.now();
    const expiry = link.properties.expirationdays * DAY;
    // The relay may drop a blob up to a day early.
    outbox.pushAgain("peer = ? AND relayed < ?", peer, now - Math.max(expiry - DAY, expiry / 2));
    const first = contact.waypost && !link.paid ? FIRST_PROBE.cheap : FIRST_PROBE.costly;
    if (Math.abs(now - (lastProbe ?? oldest)) < pause(first, probes)) return;
    if (probes && !link.paid) outbox.pushAgain("peer = ?", peer);
    outbox.send(peer, "handshakesyn", {}, { kind: "probe" });
    if (probes >= DEAD_AFTER_PROBES && Math.abs(now - oldest) > this.#patience(contact))
      this.resets.startAutomatically(contact);
  }

  /** Only a Waypost peer gets again, after a reset, what it has not read yet. */
  #patience({ waypost }: Contact): number {
    return waypost ? DAY : this.core.link.properties.expirationdays * DAY;
  }

  /** Only what has had its chance: a message stays until the relay has had it and a probe has gone unanswered for a day. */
  #giveUp(): void {
    const { clock, outbox } = this.core;
    const why = `there was no word from them for ${GIVE_UP / DAY} days`;
    const cutoff = clock.now() - GIVE_UP;
    outbox.abandon("failed", why, "state = 'waiting' AND created < ?", cutoff);
    const asked =
      "SELECT 1 FROM outbox AS probe WHERE peer = outbox.peer AND kind = 'probe' AND relayed IS NOT NULL AND created < ?";
    outbox.abandon(
      "failed",
      why,
      `relayed IS NOT NULL AND created < ? AND (kind != 'message' OR EXISTS (${asked}))`,
      cutoff,
      clock.now() - DAY,
    );
  }
}
