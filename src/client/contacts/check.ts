import { DAY } from "../../common/clock.js";
import { counted } from "../../common/text.js";
import type { Core } from "../core.js";
import type { Repair } from "../delivery/repair.js";
import type { Wait } from "../waits.js";
import type { Contact } from "./book.js";
import type { Exchanges } from "./exchanges.js";
import type { Resets } from "./resets.js";

export interface CheckResult {
  /** They answered just now, and have everything. */
  healthy: boolean;
  queued: number;
  unconfirmed: number;
  /** The state of the conversation and what was done about it, in plain words. */
  text: string;
}

/** Tries a conversation, mends what it can, and says what it found. */
export async function checkConversation(
  { core, repair, resets, exchanges }: { core: Core; repair: Repair; resets: Resets; exchanges: Exchanges },
  contact: Contact,
  wait: Wait,
): Promise<CheckResult> {
  const { db, clock, outbox, ratchets, pusher } = core;
  const { id, name } = contact;
  const result = (healthy: boolean, ...sentences: (string | false)[]) => ({
    healthy,
    ...outbox.counts(id),
    text: sentences.filter(Boolean).join(" "),
  });

  if (!ratchets.active(id)) {
    if (contact.state === "active") resets.start(contact);
    outbox.pushAgain("peer = ?", id);
    await pusher.flushed(wait);
    return result(
      false,
      `The key exchange with ${name} is not finished; our part was sent again.`,
      "It ends when they are next online, and what you write waits until then.",
      contact.state === "pending" &&
        "If they have been online since, the invite was used or has expired: ask for a new one, and what waits is sent then.",
    );
  }

  const before = ratchets.active(id)?.id;
  const askedBefore = db.value<number | null>("SELECT min(created) FROM outbox WHERE peer = ? AND kind = 'probe'", id);
  const probe = db.transaction(() => repair.mend(id));
  await pusher.flushed(wait);
  const done = () => outbox.stateOf(probe) === undefined && !outbox.counts(id).unconfirmed;
  await core.waits.briefly(done, wait);
  // A block or a reset takes the probe off the queue too.
  if (!core.contacts.active(id)) return result(false, `The contact with ${name} has been blocked.`);
  if (ratchets.active(id)?.id !== before)
    return result(false, `The conversation with ${name} was reset just now; check again.`);
  if (done())
    return result(true, `The conversation with ${name} works: they answered just now and have everything you sent.`);

  const heard = ratchets.active(id)?.heard;
  const { unconfirmed } = outbox.counts(id);
  // With a Waypost contact a reset loses nothing, so a second check that finds no answer tries one.
  const reset = typeof askedBefore === "number" && (contact.waypost || clock.now() - askedBefore > DAY);
  if (reset) resets.start(contact);
  return result(
    false,
    `${name} did not answer, and may simply be offline.`,
    heard
      ? `They were last heard from at ${new Date(heard).toISOString()}.`
      : "Nothing has come from them since the key exchange.",
    unconfirmed > 0 && `${counted(unconfirmed, "message")} not confirmed yet went to the relay again.`,
    reset || exchanges.hostedFor(id, "reset")
      ? "A reset is under way, and ends when they are next online."
      : "Check again when they are online.",
  );
}
