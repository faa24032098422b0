import { HOUR, seconds } from "../../common/clock.js";
import { malformed } from "../../common/errors.js";
import type { PublicIdentity } from "../../protocol/identity.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import { decodeMessage, packMessage, signMessage, unpackMessage, verifyMessage } from "../../protocol/routed.js";
import { openParcel, sealTo } from "../../protocol/seal.js";
import { maxFrameBytes } from "../../protocol/session/properties.js";
import type { Core } from "../core.js";
import type { Contact } from "./book.js";

/** An invite with the largest avatar takes under half of this. */
const MAX_INNER_BYTES = 1024 * 1024;
/** What we pass on for one contact: enough for joining a group of a thousand. */
const FORWARDS = { name: "forwards", count: 2000, period: HOUR };
const FORWARDED_BYTES = { name: "forwarded-bytes", count: 64 * 1024 * 1024, period: HOUR };

type Inner = "oobpublicidentityinvite" | "transitivereset" | "transitiveresetreply";

/** `sender` is the mediator's word, unless it is a contact: then its signature has been checked. */
type InnerHandler<C extends Inner> = (payload: Payload<C>, sender: Id, mediator: Contact) => void;

/** Messages through a common contact, who can neither read nor alter them. */
export class Transitive {
  #handlers = new Map<string, InnerHandler<never>>();

  constructor(private readonly core: Core) {
    core.receiver.on("transitivemessage", (parcel, from) => this.#forward(parcel, from));
    core.receiver.on("tmessageforward", (parcel, mediator) => this.#open(parcel, mediator));
  }

  on<C extends Inner>(command: C, handler: InnerHandler<C>): void {
    this.#handlers.set(command, handler);
  }

  send<C extends Inner>(mediator: Id, to: PublicIdentity, command: C, payload: Payload<C>): void {
    const { me, clock, link, random, outbox } = this.core;
    const inner = packMessage(signMessage(me, command, payload), seconds(clock.now()), maxFrameBytes(link.properties));
    outbox.send(mediator, "transitivemessage", { for: to.identity, ...sealTo(to.key, inner, random) });
  }

  #forward({ for: to, ciphertext, message }: Payload<"transitivemessage">, from: Contact): void {
    const { contacts, limits, outbox } = this.core;
    if (!contacts.active(to) || to === from.id) return;
    if (
      message.length > MAX_INNER_BYTES ||
      !limits.allow(from.id, FORWARDS) ||
      !limits.allow(from.id, FORWARDED_BYTES, message.length)
    ) {
      throw malformed("they ask us to pass on too much");
    }
    outbox.send(to, "tmessageforward", { from: from.id, ciphertext, message });
  }

  #open(parcel: Payload<"tmessageforward">, mediator: Contact): void {
    const { me, contacts } = this.core;
    const bytes = openParcel(parcel, me.privateKey);
    if (!bytes) throw malformed("it does not decrypt");
    const inner = unpackMessage(bytes, MAX_INNER_BYTES);
    if (inner.version !== 1n) throw malformed(`its version is ${inner.version}`);
    const message = decodeMessage(inner);
    const invitee = message?.command === "oobpublicidentityinvite" ? message.payload.public : undefined;
    const sigKey = contacts.get(parcel.from)?.sigKey ?? invitee?.sigKey;
    if (!message || !sigKey) return;
    verifyMessage(inner, sigKey);
    this.#handlers.get(message.command)?.(message.payload as never, parcel.from, mediator);
  }
}
