import { DAY, HOUR } from "../../common/clock.js";
import { malformed, usage } from "../../common/errors.js";
import { sha256, toHex } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import { answerExchange, beginExchange, finishExchange, type KeyExchange } from "../../protocol/key-exchange.js";
import type { Core } from "../core.js";
import type { Contact } from "./book.js";
import type { Exchanges } from "./exchanges.js";
import type { Transitive } from "./transitive.js";

const ANSWERED = { name: "transitive-reset", count: 10, period: HOUR };

/** A reset through a common contact, for when the reset RVs no longer reach. */
export class TransitiveResets {
  constructor(
    private readonly core: Core,
    private readonly exchanges: Exchanges,
    private readonly transitive: Transitive,
  ) {
    core.db.migrate("transitive-resets", [
      "CREATE TABLE halves (peer TEXT PRIMARY KEY, half BLOB NOT NULL, created INTEGER NOT NULL)",
    ]);
    core.contacts.onEstablished.add(({ id }) => this.#forget(id));
    core.contacts.onRemoved.add(({ id }) => this.#forget(id));
    transitive.on("transitivereset", ({ halfkx }, sender, mediator) => this.#answer(sender, halfkx, mediator));
    transitive.on("transitiveresetreply", ({ fullkx }, sender) => this.#finish(sender, fullkx));
  }

  start(contact: Contact, mediator: Contact): void {
    const { db, contacts, clock, random } = this.core;
    if (mediator.id === contact.id) throw usage("--via takes a third person; name a contact of both, or leave it out");
    const them = contacts.identityOf(contact.id);
    const { half, halfkx } = beginExchange(them, random);
    db.transaction(() => {
      db.run("INSERT OR REPLACE INTO halves VALUES (?, ?, ?)", contact.id, half, clock.now());
      this.transitive.send(mediator.id, them, "transitivereset", { halfkx });
    });
  }

  #forget(peer: Id): void {
    this.core.db.run("DELETE FROM halves WHERE peer = ?", peer);
  }

  /** Either message is acted on only once. */
  #isReplay({ cipher }: KeyExchange): boolean {
    const name = toHex(sha256(cipher));
    if (this.exchanges.answered(name)) return true;
    this.exchanges.markAnswered(name);
    return false;
  }

  #answer(sender: Id, halfkx: KeyExchange, mediator: Contact): void {
    const { db, id, me, contacts, limits, clock, random } = this.core;
    const contact = contacts.active(sender);
    if (!contact || this.#isReplay(halfkx)) return;
    // Of two that cross between Waypost clients, the one from the greater ID stands.
    const crossed = db.get("SELECT 1 FROM halves WHERE peer = ? AND created > ?", sender, clock.now() - DAY);
    if (crossed && contact.waypost && id > sender) return;
    if (!limits.allow(sender, ANSWERED)) throw malformed("there have been too many resets this hour");
    const them = contacts.identityOf(sender);
    const { ratchet, fullkx } = answerExchange(me, them, halfkx, random);
    this.transitive.send(mediator.id, them, "transitiveresetreply", { fullkx });
    this.exchanges.establish(sender, ratchet);
  }

  #finish(sender: Id, fullkx: KeyExchange): void {
    const half = this.core.db.value<Uint8Array>("SELECT half FROM halves WHERE peer = ?", sender);
    if (half && !this.#isReplay(fullkx)) this.exchanges.establish(sender, finishExchange(this.core.me, half, fullkx));
  }
}
