import { DAY, HOUR, SECOND } from "../../common/clock.js";
import { malformed, usage } from "../../common/errors.js";
import { type PublicIdentity, verifyIdentity } from "../../protocol/identity.js";
import type { Invite } from "../../protocol/invite.js";
import { type Id, isId } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import { GIVE_UP } from "../delivery/ratchets.js";
import type { Contact } from "./book.js";
import type { Exchanges } from "./exchanges.js";
import { type Named, nickOf, pick } from "./names.js";
import type { Transitive } from "./transitive.js";

declare module "../events.js" {
  interface EventBodies {
    /** The sender thinks that we should meet `target`, who calls themselves `name`. */
    suggestion: { target: Id; name: string };
  }
}

/** Introductions that one contact may ask of us, and invites that one may have us make: a group of a thousand fits. */
const MEDIATED = { name: "mediated", count: 1000, period: DAY };
const HOSTED = { name: "hosted", count: 1000, period: DAY };
const SUGGESTIONS = { name: "suggestions", count: 100, period: DAY };
/** An automatic request goes to one mediator again no sooner than this, and only until this many were made. */
const ASK_AGAIN_AFTER = 6 * HOUR;
const MAX_AUTOMATIC_REQUESTS = 5;
/** A mediator may be away or may not know the target, so others are asked too, after a pause that grows eightfold. */
export const ASK_ANOTHER_AFTER = 10 * SECOND;
const MAX_MEDIATORS = 8;

const SCHEMA = `
  CREATE TABLE introductions (target TEXT NOT NULL, mediator TEXT NOT NULL, asked INTEGER NOT NULL, times INTEGER NOT NULL,
    PRIMARY KEY (target, mediator)) WITHOUT ROWID;
  CREATE TABLE suggestions (target TEXT NOT NULL, mediator TEXT NOT NULL, name TEXT NOT NULL, time INTEGER NOT NULL,
    PRIMARY KEY (target, mediator)) WITHOUT ROWID`;

const notThree = () => usage("an introduction takes three different people; name two others");

/** Meeting a contact's contact, in all three roles. */
export class Introductions {
  constructor(
    private readonly core: Core,
    private readonly exchanges: Exchanges,
    private readonly transitive: Transitive,
  ) {
    const { db, receiver, contacts, clock } = core;
    db.migrate("introductions", [SCHEMA]);
    receiver.on("mediateidentity", ({ identity }, from) => this.#mediate(from, identity));
    receiver.on("invite", ({ invitee }, mediator) => this.#invite(invitee, mediator));
    receiver.on("kxsuggestion", ({ Target }, from) => this.#suggested(Target, from));
    transitive.on("oobpublicidentityinvite", (invite, _, mediator) => this.#accept(invite, mediator));
    contacts.onEstablished.add(({ id }) => {
      db.run("DELETE FROM introductions WHERE target = ?", id);
      db.run("DELETE FROM suggestions WHERE target = ?", id);
    });
    contacts.onRemoved.add(({ id }) => db.run("DELETE FROM suggestions WHERE mediator = ? OR target = ?", id, id));
    core.onTick.add(() => {
      db.run("DELETE FROM introductions WHERE asked < ?", clock.now() - GIVE_UP);
      db.run("DELETE FROM suggestions WHERE time < ?", clock.now() - GIVE_UP);
    });
  }

  /** Asks `mediator` to introduce us to `target`. */
  request(target: Id, mediator: Id): void {
    const { db, id, clock, contacts, outbox } = this.core;
    if (target === id || target === mediator) throw notThree();
    contacts.checkNotBlocked(target);
    db.transaction(() => {
      db.run(
        "INSERT INTO introductions VALUES (?, ?, ?, 1) ON CONFLICT DO UPDATE SET asked = excluded.asked, times = times + 1",
        target,
        mediator,
        clock.now(),
      );
      outbox.send(mediator, "mediateidentity", { identity: target });
    });
  }

  /**
   * Like `request`, through one of the `mediators` that is a contact, a new one first, and only if it is needed and not
   * under way or asked for too often. Safe to call at every opportunity. Says whether it asked.
   * `atOnce` skips the pause before a mediator who has not been asked yet.
   */
  requestAutomatically(target: Id, mediators: readonly Id[], atOnce = false): boolean {
    const { db, id, clock, contacts } = this.core;
    const state = contacts.get(target)?.state;
    if (target === id || state === "active" || state === "blocked" || this.exchanges.with(target).length) return false;
    const earlier = db.all<{ mediator: Id; asked: number; times: number }>(
      "SELECT * FROM introductions WHERE target = ?",
      target,
    );
    const waited = (ms: number) => earlier.every(({ asked }) => Math.abs(clock.now() - asked) >= ms);
    const usable = (mediator: Id) => mediator !== target && contacts.active(mediator);
    const pause = atOnce ? 0 : Math.min(ASK_ANOTHER_AFTER * 8 ** (earlier.length - 1), ASK_AGAIN_AFTER);
    let mediator: Id | undefined;
    if (earlier.length < MAX_MEDIATORS && waited(pause)) {
      mediator = mediators.find((one) => !earlier.some((row) => row.mediator === one) && usable(one));
    }
    if (earlier.reduce((sum, { times }) => sum + times, 0) < MAX_AUTOMATIC_REQUESTS && waited(ASK_AGAIN_AFTER)) {
      mediator ??= mediators.find(usable);
    }
    if (mediator) this.request(target, mediator);
    return mediator !== undefined;
  }

  /** Tells `to` of `target`, so that they can ask us for an introduction. */
  suggest(to: Contact, target: Contact): void {
    if (to.id === target.id) throw notThree();
    this.core.outbox.send(to.id, "kxsuggestion", { Target: this.core.contacts.identityOf(target.id) });
  }

  /** Those suggested to us and not met yet, each with the contact who last did so. */
  suggestions(): (Named & { via: Id })[] {
    return this.core.db.all(
      "SELECT target AS id, name, mediator AS via, max(time) FROM suggestions GROUP BY target ORDER BY name",
    );
  }

  /** Someone who is not a contact: by their whole ID, or by the name or ID prefix of a suggestion. */
  findStranger(typed: string): Named & { via?: Id } {
    const id = typed.trim().toLowerCase();
    const suggestions = this.suggestions();
    if (isId(id) && !suggestions.some((one) => one.id === id)) return { id, name: this.core.contacts.nameOf(id) };
    return pick(
      suggestions,
      typed,
      "suggestion for",
      "to meet someone give their whole ID, and to suggest someone name two active contacts",
    );
  }

  #mediate(from: Contact, target: Id): void {
    const { db, contacts, limits, outbox } = this.core;
    // The reference asks only once, so a request for someone whom we are about to meet waits in the outbox.
    const expected = () =>
      this.exchanges.with(target).length > 0 || db.get("SELECT 1 FROM introductions WHERE target = ?", target);
    if (target === from.id || contacts.get(target)?.state === "blocked" || !(contacts.active(target) || expected()))
      return;
    if (!limits.allow(from.id, MEDIATED)) throw malformed("they have asked for too many introductions today");
    outbox.send(target, "invite", { invitee: contacts.identityOf(from.id) });
  }

  #invite(invitee: PublicIdentity, mediator: Contact): void {
    const { contacts, limits, id } = this.core;
    verifyIdentity(invitee);
    if (invitee.identity === id || contacts.get(invitee.identity)?.state === "blocked") return;
    contacts.checkPeer(invitee);
    // We have answered their invite, and a second exchange would race the first.
    if (
      this.exchanges.with(invitee.identity).some(({ role, purpose }) => role === "guest" && purpose === "introduction")
    )
      return;
    if (!limits.allow(mediator.id, HOSTED)) throw malformed("they have sent too many introductions today");
    const open = this.exchanges.hostedFor(invitee.identity, "introduction");
    const invite = open ? this.exchanges.inviteOf(open) : this.exchanges.host("introduction", invitee.identity);
    this.transitive.send(mediator.id, invitee, "oobpublicidentityinvite", invite);
  }

  #accept(invite: Invite, mediator: Contact): void {
    const { db } = this.core;
    const target = invite.public.identity;
    if (!db.run("DELETE FROM introductions WHERE target = ? AND mediator = ?", target, mediator.id).changes) return;
    if (this.exchanges.answered(invite.initialrendezvous)) return;
    // When both asked at once, both go on with the invite whose RV is the greater.
    const ours = this.exchanges.hostedFor(target, "introduction");
    if (ours && ours.invite > invite.initialrendezvous) return;
    if (ours) this.exchanges.cancel(ours);
    // The reference makes an invite for each mediator that we asked, and a second exchange would race this one.
    db.run("DELETE FROM introductions WHERE target = ?", target);
    this.exchanges.accept(invite, "introduction");
  }

  #suggested(target: PublicIdentity, from: Contact): void {
    const { db, id, contacts, limits, events, clock } = this.core;
    verifyIdentity(target);
    if (from.ignored || target.identity === id || contacts.get(target.identity) || !limits.allow(from.id, SUGGESTIONS))
      return;
    const name = nickOf(target);
    db.run("INSERT OR REPLACE INTO suggestions VALUES (?, ?, ?, ?)", target.identity, from.id, name, clock.now());
    events.append("suggestion", { target: target.identity, name }, { from: from.id });
  }
}
