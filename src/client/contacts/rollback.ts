import { statSync } from "node:fs";
import type { Core } from "../core.js";
import type { Exchanges } from "./exchanges.js";
import type { Resets } from "./resets.js";

/** The key of the value that identifies the database file. Setting it to anything else marks a profile as a copy. */
export const BIRTHMARK = "birthmark";

/** A copy of a file has a new inode and birth time; a file that was moved within its disk keeps both. */
export function birthmarkOf(path: string): string {
  const { ino, birthtimeNs, ctimeNs } = statSync(path, { bigint: true });
  // Where no birth time is kept, the change time stands in for it, and that is no mark.
  return `${ino} ${birthtimeNs === ctimeNs ? "" : birthtimeNs}`;
}

function sameFile(a: string, b: string): boolean {
  const [[inodeA, birthA], [inodeB, birthB]] = [a.split(" "), b.split(" ")] as [string[], string[]];
  return inodeA === inodeB && (!birthA || !birthB || birthA === birthB);
}

/**
 * Notices that this profile is an old copy of itself, whose ratchets may have moved on since. It then never encrypts
 * with them again: what is sent waits until each contact has answered a reset.
 */
export function watchForRollback(core: Core, exchanges: Exchanges, resets: Resets): void {
  const { db, values, contacts, ratchets, receipts, events } = core;

  function recover(why: string): void {
    receipts.leap();
    core.onRestored.run();
    const active = contacts.allActive();
    if (!active.length) return;
    events.append("warning", {
      text: `${why}, so every conversation is being reset; what you send waits until that contact is next online`,
    });
    for (const contact of active) {
      for (const exchange of exchanges.with(contact.id)) exchanges.cancel(exchange);
      ratchets.retire(contact.id);
      receipts.moveToNewRatchet(contact.id);
      resets.start(contact);
      events.append(
        "gap",
        { text: "this copy of the profile lacks what was said after it was made" },
        { from: contact.id },
      );
    }
  }

  receipts.onRollback.add(() =>
    recover("a contact has seen later messages from you than this profile has sent: it was rolled back"),
  );

  const known = values.get<string>(BIRTHMARK);
  const actual = birthmarkOf(db.connection.name);
  if (known === actual) return;
  db.transaction(() => {
    if (known !== undefined && !sameFile(known, actual)) recover("this profile was restored or copied");
    values.set(BIRTHMARK, actual);
  });
}
