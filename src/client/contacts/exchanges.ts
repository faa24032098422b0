import { DAY, seconds } from "../../common/clock.js";
import { malformed, WaypostError } from "../../common/errors.js";
import { toHex } from "../../crypto/primitives.js";
import { verifyIdentity } from "../../protocol/identity.js";
import { EXTENSION_VERSION, type Invite, verifyInvite } from "../../protocol/invite.js";
import { type Id, ZERO_ID } from "../../protocol/json/codec.js";
import { answerExchange, beginExchange, finishExchange } from "../../protocol/key-exchange.js";
import { openBlob, sealBlob } from "../../protocol/oob.js";
import type { Ratchet } from "../../protocol/ratchet.js";
import type { Core } from "../core.js";
import { answerTag, GIVE_UP, type StoredRatchet } from "../delivery/ratchets.js";
import type { Contact, InviteNote } from "./book.js";

declare module "../events.js" {
  interface EventBodies {
    /** A key exchange completed. `reset`: with someone who was a contact already. */
    contact: { reset?: true };
  }
}

export type Purpose = "invite" | "reset" | "introduction";

/** A key exchange under way. The host made the invite; the guest accepted it. */
export interface Exchange {
  id: number;
  role: "host" | "guest";
  purpose: Purpose;
  /** Null for an invite that anyone may accept. */
  peer: Id | null;
  /** Where we listen for the next step. */
  rv: Id;
  /** The invite's own RV, which names it. */
  invite: Id;
  ourReset: Id;
  theirReset: Id | null;
  waypost: number;
  half: Uint8Array | null;
  note: string;
  created: number;
}

/** Each open exchange takes a subscription, so those that others can start are bounded. The oldest go first. */
const MAX_OPEN = { answeredResets: 8, hostedIntroductions: 5000 };

const SCHEMA = `
  CREATE TABLE exchanges (id INTEGER PRIMARY KEY AUTOINCREMENT, role TEXT NOT NULL, purpose TEXT NOT NULL, peer TEXT,
    rv TEXT NOT NULL, invite TEXT NOT NULL, ourReset TEXT NOT NULL, theirReset TEXT, waypost INTEGER NOT NULL DEFAULT 0,
    half BLOB, note TEXT NOT NULL DEFAULT '{}', created INTEGER NOT NULL);
  CREATE INDEX exchanges_by_peer ON exchanges (peer);
  CREATE TABLE used_invites (invite TEXT PRIMARY KEY, forget_at INTEGER) WITHOUT ROWID`;

/** Tags the blob that we sent for an exchange, which is pushed again until the exchange ends. */
export const exchangeTag = (invite: Id): string => `exchange ${invite}`;

/** Key exchanges in both roles. Each step stores its state and queues its answer in one transaction. */
export class Exchanges {
  constructor(private readonly core: Core) {
    core.db.migrate("exchanges", [SCHEMA]);
    for (const exchange of core.db.all<Exchange>("SELECT * FROM exchanges")) this.#listen(exchange);
    core.contacts.onProven.add((ratchet) => this.#prove(ratchet));
    core.contacts.onRemoved.add(({ id }) => {
      for (const exchange of this.with(id)) this.cancel(exchange);
    });
    core.onTick.add(() => this.#expire());
    core.onStatus.add((status) => {
      status.exchanges = core.db.value("SELECT count(*) FROM exchanges");
    });
  }

  /** Oldest first. */
  with(peer: Id): Exchange[] {
    return this.core.db.all("SELECT * FROM exchanges WHERE peer = ? ORDER BY id", peer);
  }

  /** An invite of ours is open to anyone, so a new contact may turn up. */
  get awaitsStranger(): boolean {
    return this.core.db.get("SELECT 1 FROM exchanges WHERE peer IS NULL") !== undefined;
  }

  hostedFor(peer: Id, purpose: Purpose): Exchange | undefined {
    return this.with(peer).find((exchange) => exchange.role === "host" && exchange.purpose === purpose);
  }

  /** Makes an invite, for `peer` alone if one is named, and listens for its answer. */
  host(purpose: Purpose, peer?: Id, note: InviteNote = {}): Invite {
    const rv = this.#newPoint();
    return this.inviteOf(
      this.#begin({
        role: "host",
        purpose,
        peer: peer ?? null,
        rv,
        invite: rv,
        theirReset: null,
        waypost: 0,
        half: null,
        note: JSON.stringify(note),
      }),
    );
  }

  inviteOf({ purpose, rv, ourReset }: Exchange): Invite {
    return {
      public: this.#ourIdentity(purpose),
      initialrendezvous: rv,
      resetrendezvous: ourReset,
      waypost: EXTENSION_VERSION,
    };
  }

  /** Whether we have answered this invite already. If its exchange is still open, our answer is pushed again. */
  answered(invite: Id): boolean {
    const { db, outbox } = this.core;
    const open = db.get("SELECT 1 FROM exchanges WHERE invite = ? AND role = 'guest'", invite);
    if (open) outbox.repeat(exchangeTag(invite));
    return Boolean(open ?? db.get("SELECT 1 FROM used_invites WHERE invite = ?", invite));
  }

  /** Remembers something that must be acted on only once, for ever unless `forgetAt` says otherwise. */
  markAnswered(invite: Id, forgetAt?: number): void {
    this.core.db.run("INSERT OR REPLACE INTO used_invites VALUES (?, ?)", invite, forgetAt ?? null);
  }

  /** Verifies an invite and answers it. */
  accept(invite: Invite, purpose: Purpose): Contact {
    const { db, contacts, clock, random, outbox } = this.core;
    verifyInvite(invite);
    if (this.answered(invite.initialrendezvous))
      throw new WaypostError("exists", "this invite was accepted already; an invite works once, so ask for a new one");
    return db.transaction(() => {
      if (purpose === "invite") contacts.makeWayFor(invite.public);
      contacts.checkPeer(invite.public);
      const contact = contacts.add(invite.public);
      const { half, halfkx } = beginExchange(invite.public, random);
      const { rv, ourReset } = this.#begin({
        role: "guest",
        purpose,
        peer: contact.id,
        rv: this.#newPoint(),
        invite: invite.initialrendezvous,
        theirReset: invite.resetrendezvous,
        waypost: invite.waypost ? 1 : 0,
        half,
        note: "{}",
      });
      const answer = {
        public: this.#ourIdentity(purpose),
        halfkx,
        initialrendezvous: rv,
        resetrendezvous: ourReset,
        waypost: EXTENSION_VERSION,
      };
      const blob = sealBlob(invite.public, "ohalfkx", answer, seconds(clock.now()), random);
      outbox.post(
        { rv: invite.initialrendezvous, blob, peer: contact.id, purpose },
        exchangeTag(invite.initialrendezvous),
      );
      return contact;
    });
  }

  cancel({ id, rv, invite }: Exchange): void {
    this.core.db.run("DELETE FROM exchanges WHERE id = ?", id);
    this.core.subscriptions.unlisten(rv);
    this.core.outbox.forget(exchangeTag(invite));
  }

  /** Makes `state` the ratchet that we send on. */
  establish(peer: Id, state: Ratchet, note: InviteNote = {}): StoredRatchet {
    const ratchet = this.core.ratchets.add(peer, state, "retired");
    this.#activate(ratchet, note);
    return ratchet;
  }

  #activate(ratchet: StoredRatchet, note: InviteNote): void {
    const { contacts, ratchets, events } = this.core;
    const isNew = !contacts.active(ratchet.peer);
    const contact = contacts.update(ratchet.peer, { state: "active" });
    ratchets.activate(ratchet);
    events.append("contact", isNew ? {} : { reset: true }, { from: contact.id });
    contacts.onEstablished.run(contact, { isNew, note });
  }

  #newPoint(): Id {
    return toHex(this.core.random(32));
  }

  /** A contact has our avatar already. */
  #ourIdentity(purpose: Purpose) {
    const { me, values } = this.core;
    return { ...me.publicIdentity, avatar: purpose === "reset" ? null : (values.getBytes("avatar") ?? null) };
  }

  #begin(fields: Omit<Exchange, "id" | "ourReset" | "created">): Exchange {
    const { db, contacts, clock } = this.core;
    const { role, purpose, peer, rv, invite, theirReset, waypost, half, note } = fields;
    // Our reset RV stays the same across resets, so that a peer who restores a backup still finds it.
    const ourReset = (peer && (contacts.active(peer)?.ourReset ?? this.with(peer)[0]?.ourReset)) ?? this.#newPoint();
    const sql = "INSERT INTO exchanges VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    const added = db.run(sql, role, purpose, peer, rv, invite, ourReset, theirReset, waypost, half, note, clock.now());
    const exchange = { ...fields, id: Number(added.lastInsertRowid), ourReset, created: clock.now() };
    this.#listen(exchange);
    if (role === "guest" && purpose === "reset") this.#keepNewest(MAX_OPEN.answeredResets, exchange, peer);
    if (role === "host" && purpose === "introduction") this.#keepNewest(MAX_OPEN.hostedIntroductions, exchange, null);
    return exchange;
  }

  /** Of the exchanges in this role and for this purpose, with `peer` or with anyone. */
  #keepNewest(count: number, { role, purpose }: Exchange, peer: Id | null): void {
    const sql = `SELECT * FROM exchanges WHERE role = ? AND purpose = ? AND peer = coalesce(?, peer)
                 ORDER BY id DESC LIMIT -1 OFFSET ?`;
    for (const old of this.core.db.all<Exchange>(sql, role, purpose, peer, count)) this.cancel(old);
  }

  #listen({ id, rv, peer }: Exchange): void {
    this.core.subscriptions.listen(rv, {
      peer: peer ?? undefined,
      receive: ({ blob }) => {
        const exchange = this.core.db.get<Exchange>("SELECT * FROM exchanges WHERE id = ?", id);
        if (!exchange) return;
        this.core.attempt("a key exchange", peer ?? undefined, () =>
          exchange.role === "host" ? this.#answer(exchange, blob) : this.#finish(exchange, blob),
        );
      },
    });
  }

  #answer(exchange: Exchange, blob: Uint8Array): void {
    const { me, contacts, ratchets, outbox, values, clock, random } = this.core;
    const { public: guest, halfkx, initialrendezvous, resetrendezvous, waypost } = openBlob(me, "ohalfkx", blob);
    verifyIdentity(guest);
    if (exchange.peer && exchange.peer !== guest.identity)
      throw malformed("it comes from someone other than the one invited");
    if (initialrendezvous === ZERO_ID || resetrendezvous === ZERO_ID) throw malformed("a rendezvous point is missing");
    contacts.checkPeer(guest);
    const { ratchet: state, fullkx } = answerExchange(me, guest, halfkx, random);
    const contact = contacts.add(guest);
    const completed = { ...exchange, peer: contact.id, theirReset: resetrendezvous, waypost: waypost ? 1 : 0 };
    const answer = {
      rv: initialrendezvous,
      blob: sealBlob(guest, "ofullkx", { fullkx }, seconds(clock.now()), random),
      peer: contact.id,
      purpose: exchange.purpose,
    };

    // Only a message on the new ratchet proves that this comes from the contact it names.
    const unproven = contact.state === "active" && exchange.purpose !== "reset";
    const ratchet = ratchets.add(contact.id, state, unproven ? "trial" : "retired");
    outbox.post(answer, answerTag(ratchet.id));
    this.cancel(exchange);
    if (!unproven) {
      this.#complete(completed, ratchet);
      return;
    }
    values.set(answerTag(ratchet.id), completed);
    outbox.send(contact.id, "handshakesyn", {}, { kind: "once", ratchet });
  }

  #prove(ratchet: StoredRatchet): void {
    const { values } = this.core;
    const exchange = values.get<Exchange>(answerTag(ratchet.id)) as Exchange;
    values.set(answerTag(ratchet.id), undefined);
    this.#complete(exchange, ratchet);
  }

  #finish(exchange: Exchange, blob: Uint8Array): void {
    const { me, ratchets, clock, id } = this.core;
    const peer = exchange.peer as Id;
    const state = finishExchange(me, exchange.half as Uint8Array, openBlob(me, "ofullkx", blob).fullkx);
    this.cancel(exchange);
    // A host that was rolled back repeats a reset that we have finished, and needs an answer in the end.
    this.markAnswered(exchange.invite, exchange.purpose === "reset" ? clock.now() + DAY : undefined);
    // When each accepts the other's invite, both keep the exchange that the one with the greater ID hosted.
    const crossed =
      exchange.purpose === "invite" && exchange.waypost && (ratchets.active(peer)?.since ?? 0) > exchange.created;
    const ratchet = ratchets.add(peer, state, "retired");
    if (!crossed || id < peer) this.#complete(exchange, ratchet);
  }

  #complete(exchange: Exchange, ratchet: StoredRatchet): void {
    const { contacts, subscriptions } = this.core;
    const before = contacts.get(ratchet.peer) as Contact;
    // An older exchange that completed later would put the two sides on different ratchets.
    for (const older of this.with(before.id)) if (older.id < exchange.id) this.cancel(older);
    if (before.ourReset && before.ourReset !== exchange.ourReset) subscriptions.unlisten(before.ourReset);
    contacts.update(before.id, { ourReset: exchange.ourReset, theirReset: exchange.theirReset });
    contacts.setWaypost(before, Boolean(exchange.waypost));
    this.#activate(ratchet, JSON.parse(exchange.note));
  }

  #expire(): void {
    const { db, clock, contacts, events } = this.core;
    db.run("DELETE FROM used_invites WHERE forget_at < ?", clock.now());
    for (const exchange of db.all<Exchange>("SELECT * FROM exchanges WHERE created < ?", clock.now() - GIVE_UP)) {
      this.cancel(exchange);
      const contact = exchange.peer ? contacts.get(exchange.peer) : undefined;
      if (contact?.state !== "pending" || this.with(contact.id).length) continue;
      contacts.update(contact.id, { state: "former" });
      events.append(
        "warning",
        { text: `${contact.name} never answered the key exchange; ask for a new invite` },
        { conversation: contact.id },
      );
    }
  }
}
