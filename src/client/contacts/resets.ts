import { DAY, HOUR, seconds } from "../../common/clock.js";
import { malformed } from "../../common/errors.js";
import { sameKeys } from "../../protocol/identity.js";
import type { Id } from "../../protocol/json/codec.js";
import { openBlob, sealBlob } from "../../protocol/oob.js";
import type { Core } from "../core.js";
import type { Contact } from "./book.js";
import { type Exchanges, exchangeTag } from "./exchanges.js";

const AUTOMATIC = { name: "automatic-reset", count: 1, period: 6 * HOUR };
const ANSWERED = { name: "answered-reset", count: 60, period: HOUR };

/** A new ratchet with a contact, through the reset RVs. The old one goes on working until the new one does. */
export class Resets {
  constructor(
    private readonly core: Core,
    private readonly exchanges: Exchanges,
  ) {
    const { contacts, receiver, subscriptions, values, clock } = core;
    for (const contact of contacts.all()) this.#listen(contact);
    contacts.onEstablished.add((contact) => this.#listen(contact));
    contacts.onRemoved.add(({ ourReset }) => ourReset && subscriptions.unlisten(ourReset));
    receiver.onMismatch.add((peer) => this.startAutomatically(contacts.get(peer) as Contact));
    core.onOnline.add(() => this.#afterAbsence());
    core.onTick.add(() => values.set("online", clock.now()));
  }

  /** While one of ours is open, asks again with the same invite. */
  start(contact: Contact): void {
    const { db, contacts, outbox, clock, random } = this.core;
    db.transaction(() => {
      const open = this.exchanges.hostedFor(contact.id, "reset");
      if (open) return outbox.repeat(exchangeTag(open.invite));
      const invite = this.exchanges.host("reset", contact.id);
      const blob = sealBlob(
        contacts.identityOf(contact.id),
        "oobpublicidentityinvite",
        invite,
        seconds(clock.now()),
        random,
      );
      outbox.post(
        { rv: contact.theirReset as Id, blob, peer: contact.id, purpose: "reset" },
        exchangeTag(invite.initialrendezvous),
      );
    });
  }

  startAutomatically(contact: Contact): void {
    if (contact.state === "active" && this.core.limits.allow(contact.id, AUTOMATIC)) this.start(contact);
  }

  #listen({ id, state, ourReset }: Contact): void {
    if (state !== "active" || !ourReset) return;
    this.core.subscriptions.listen(ourReset, {
      peer: id,
      receive: ({ blob }) => this.core.attempt("a reset", id, () => this.#answer(id, blob)),
    });
  }

  #answer(peer: Id, blob: Uint8Array): void {
    const { me, contacts, limits, outbox } = this.core;
    const invite = openBlob(me, "oobpublicidentityinvite", blob);
    if (!sameKeys(invite.public, contacts.identityOf(peer))) throw malformed("it comes from someone else");
    if (!contacts.active(peer) || this.exchanges.answered(invite.initialrendezvous)) return;
    if (!limits.allow(peer, ANSWERED)) throw malformed("there have been too many this hour");

    // Of two resets that cross, only one may complete. The reference always answers ours, so against it we give way.
    const ours = this.exchanges.hostedFor(peer, "reset");
    if (ours && invite.waypost && ours.invite > invite.initialrendezvous) {
      outbox.repeat(exchangeTag(ours.invite));
      return;
    }
    if (ours) this.exchanges.cancel(ours);
    this.exchanges.accept(invite, "reset");
  }

  /** What was sent while we were away for longer than the relay keeps blobs is gone, and may have left a hole. */
  #afterAbsence(): void {
    const { values, clock, link, contacts, ratchets } = this.core;
    const cutoff = clock.now() - link.properties.expirationdays * DAY;
    if ((values.get<number>("online") ?? Number.POSITIVE_INFINITY) > cutoff) return;
    for (const contact of contacts.all()) {
      const ratchet = ratchets.active(contact.id);
      if (ratchet && Math.max(ratchet.heard, ratchet.since) < cutoff) this.startAutomatically(contact);
    }
  }
}
