import { WaypostError } from "../../common/errors.js";
import type { Core } from "../core.js";
import type { Contact } from "./book.js";

declare module "../events.js" {
  interface EventBodies {
    /** The sender ended the contact. */
    blocked: Record<never, never>;
  }
}

/** Ending a contact, from either side. The history stays. */
export class Blocking {
  constructor(private readonly core: Core) {
    core.receiver.on("block", (_, from) => {
      core.events.append("blocked", {}, { from: from.id });
      this.#remove(from, "they blocked you");
    });
  }

  /** Tells them, and refuses their invites and introductions from now on. */
  block(contact: Contact): Contact {
    const { db, ratchets, outbox } = this.core;
    return db.transaction(() => {
      if (ratchets.active(contact.id)) outbox.send(contact.id, "block", {}, { kind: "once" });
      return this.#remove(contact, "you blocked them");
    });
  }

  unblock(contact: Contact): Contact {
    if (contact.state !== "blocked")
      throw new WaypostError("usage", `${contact.name} is not blocked; see: waypost contacts --all`);
    const former = this.core.contacts.update(contact.id, { state: "former" });
    // An imported block is an ID with no keys, which would be held against its owner's real ones.
    if (!contact.sigKey.some(Boolean)) this.core.db.run("DELETE FROM contacts WHERE id = ?", contact.id);
    return former;
  }

  #remove(contact: Contact, why: string): Contact {
    const { db, contacts, ratchets, outbox } = this.core;
    contacts.onRemoved.run(contact);
    ratchets.removeAll(contact.id);
    outbox.abandon("failed", why, "peer = ? AND state = 'waiting'", contact.id);
    // What is queued must still be pushed: the block lies behind it in the ratchet.
    for (const { event } of db.all<{ event: number }>(
      "SELECT event FROM outbox WHERE peer = ? AND event IS NOT NULL",
      contact.id,
    ))
      this.core.events.settle(event, "relayed");
    db.run("UPDATE outbox SET kind = 'once', payload = NULL, event = NULL WHERE peer = ?", contact.id);
    outbox.abandon("relayed", why, "peer = ? AND state = 'relayed'", contact.id);
    return contacts.update(contact.id, { state: "blocked", ourReset: null, theirReset: null });
  }
}
