import { WaypostError } from "../../common/errors.js";
import { equalBytes } from "../../crypto/primitives.js";
import { type PublicIdentity, publicIdentity } from "../../protocol/identity.js";
import { decode, encode, type Id, isId } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import type { StoredRatchet } from "../delivery/ratchets.js";
import { Hook } from "../hook.js";
import { asArgument, checkName, cleanName, ID_MARK, marked, misleads, nickOf, pick, skeleton } from "./names.js";

/** The largest avatar that the reference sends. */
export const MAX_AVATAR_BYTES = 204_800;

export interface Contact {
  id: Id;
  /** Unique among contacts: the alias if there is one, else the nick, marked with the ID where it looks like another. */
  name: string;
  /** What they call themselves, cleaned. */
  nick: string;
  alias: string | null;
  /** `pending`: we accepted their invite and await the answer. `former`: unblocked, and in need of a new invite. */
  state: "pending" | "active" | "blocked" | "former";
  sigKey: Uint8Array;
  /** They run Waypost, and know its extensions. */
  waypost: boolean;
  /** What they write is dropped unseen. */
  ignored: boolean;
  verified: boolean;
  /** Where we listen for a reset, and where they do. */
  ourReset: Id | null;
  theirReset: Id | null;
  since: number;
}

/** What the maker of an invite wants done once it is accepted. Features add keys by declaration merging. */
export interface InviteNote {
  group?: Id;
}

type Row = Omit<Contact, "waypost" | "ignored" | "verified"> & Record<"waypost" | "ignored" | "verified", number>;
type Changeable = "state" | "ignored" | "verified" | "ourReset" | "theirReset";

const COLUMNS = "id, name, nick, alias, state, sigKey, waypost, ignored, verified, ourReset, theirReset, since";
const SCHEMA = `
  CREATE TABLE contacts (id TEXT PRIMARY KEY, name TEXT NOT NULL, skeleton TEXT NOT NULL, nick TEXT NOT NULL, alias TEXT,
    state TEXT NOT NULL, sigKey BLOB NOT NULL, waypost INTEGER NOT NULL DEFAULT 0, ignored INTEGER NOT NULL DEFAULT 0,
    verified INTEGER NOT NULL DEFAULT 0, ourReset TEXT, theirReset TEXT, since INTEGER NOT NULL,
    description TEXT, away TEXT, identity BLOB NOT NULL, avatar BLOB);
  CREATE INDEX contacts_by_skeleton ON contacts (skeleton)`;

const contactOf = (row: Row): Contact => ({
  ...row,
  waypost: !!row.waypost,
  ignored: !!row.ignored,
  verified: !!row.verified,
});

/** Everyone whose identity we have verified and kept. Its hooks run inside the transaction that caused them. */
export class ContactBook {
  /** A key exchange completed: the first with this contact if `isNew`, else a reset. */
  readonly onEstablished = new Hook<[contact: Contact, details: { isNew: boolean; note: InviteNote }]>();
  /** One of us blocked the other. Features drop what they hold for this contact. */
  readonly onRemoved = new Hook<[contact: Contact]>();
  /** A message came on a trial ratchet. */
  readonly onProven = new Hook<[ratchet: StoredRatchet]>();

  constructor(private readonly core: Core) {
    core.db.migrate("contacts", [SCHEMA]);
  }

  /** In any state. */
  get(id: Id): Contact | undefined {
    const { db } = this.core;
    return db.cached(
      "contacts",
      id,
      () => db.all<Row>(`SELECT ${COLUMNS} FROM contacts WHERE id = ?`, id).map(contactOf)[0],
    );
  }

  /** Only one with whom a key exchange has completed. */
  active(id: Id): Contact | undefined {
    const contact = this.get(id);
    return contact?.state === "active" ? contact : undefined;
  }

  /** In any state, by name. */
  all(): Contact[] {
    const { db } = this.core;
    return [
      ...db.cached("contacts", 0, () =>
        db.all<Row>(`SELECT ${COLUMNS} FROM contacts ORDER BY name COLLATE NOCASE`).map(contactOf),
      ),
    ];
  }

  allActive(): Contact[] {
    return this.all().filter(({ state }) => state === "active");
  }

  /** What to call anyone: ourselves, a contact or a stranger. */
  nameOf(id: Id): string {
    if (id === this.core.id) return this.core.me.publicIdentity.nick;
    return this.get(id)?.name ?? ID_MARK + id.slice(0, 12);
  }

  /** The contact that a user means by a nick, an alias or an ID prefix, in any state. */
  lookUp(who: string): Contact {
    const all = this.all();
    const typed = who.trim().toLowerCase();
    // An alias is the user's own choice, so no one's nick can compete with it.
    const chosen =
      (isId(typed) ? this.get(typed) : undefined) ?? all.find(({ alias }) => alias?.toLowerCase() === typed);
    if (chosen) return chosen;
    // A renamed contact still answers to their own nick, where no one else does.
    const namesakes = all.filter(({ nick }) => nick.toLowerCase() === typed);
    const nickIsFree = namesakes.every(({ alias }) => alias !== null);
    const rivals = ({ alias, nick, state }: Contact) =>
      (alias === null || nickIsFree) && (state === "active" || state === "pending") ? [nick] : [];
    return pick(all, who, "contact", "see: waypost contacts", rivals);
  }

  /** Like `lookUp`, but only one whom we can write to, now or once the key exchange completes. */
  find(who: string): Contact {
    const contact = this.lookUp(who);
    if (contact.state === "active" || contact.state === "pending") return contact;
    const next =
      contact.state === "blocked" ? `run "waypost contact unblock ${asArgument(contact)}" and trade` : "trade";
    throw new WaypostError(
      "forbidden",
      `${contact.name} is ${contact.state === "blocked" ? "blocked" : "no longer a contact"}; to talk again, ${next} a new invite`,
    );
  }

  identityOf(id: Id): PublicIdentity {
    return decode(publicIdentity, this.core.db.value("SELECT identity FROM contacts WHERE id = ?", id) as Uint8Array);
  }

  checkNotBlocked(id: Id): void {
    const known = this.get(id);
    if (known?.state === "blocked")
      throw new WaypostError(
        "forbidden",
        `${known.name} is blocked; first run: waypost contact unblock ${asArgument(known)}`,
      );
  }

  /** Throws unless we may exchange keys with this verified identity. */
  checkPeer({ identity, sigKey }: PublicIdentity): void {
    if (identity === this.core.id)
      throw new WaypostError("usage", "this invite is your own; give it to the other person");
    this.checkNotBlocked(identity);
    const known = this.get(identity);
    if (known && !equalBytes(known.sigKey, sigKey))
      throw new WaypostError(
        "forbidden",
        `it claims the ID of ${known.name}, but with another signing key; if you trust it more than that contact, block and unblock ${known.name}, then accept their invite`,
      );
  }

  /** Lets this identity replace a former contact who has its ID and another signing key, and so was someone else. */
  makeWayFor({ identity, sigKey }: PublicIdentity): void {
    this.core.db.run("DELETE FROM contacts WHERE id = ? AND state = 'former' AND sigKey != ?", identity, sigKey);
  }

  /** Stores a verified identity as a pending contact, unless it is known. */
  add(identity: PublicIdentity): Contact {
    const { db, clock } = this.core;
    const id = identity.identity;
    if (!this.get(id)) {
      const nick = nickOf(identity);
      const name = this.#freeName(nick, id);
      const stored = encode(publicIdentity, { ...identity, name: cleanName(identity.name), nick, avatar: null });
      const avatar = identity.avatar?.length && identity.avatar.length <= MAX_AVATAR_BYTES ? identity.avatar : null;
      db.run(
        "INSERT INTO contacts (id, name, skeleton, nick, state, sigKey, since, identity, avatar) VALUES (?, ?, ?, ?, 'pending', ?, ?, ?, ?)",
        id,
        name,
        skeleton(name),
        nick,
        identity.sigKey,
        clock.now(),
        stored,
        avatar,
      );
    }
    db.run("UPDATE contacts SET state = 'pending' WHERE id = ? AND state = 'former'", id);
    return this.get(id) as Contact;
  }

  update(id: Id, changes: Partial<Pick<Contact, Changeable>>): Contact {
    for (const [column, value] of Object.entries(changes)) {
      this.core.db.run(
        `UPDATE contacts SET ${column} = ? WHERE id = ?`,
        typeof value === "boolean" ? Number(value) : value,
        id,
      );
    }
    return this.get(id) as Contact;
  }

  setWaypost(contact: Contact, waypost: boolean): void {
    if (contact.waypost === waypost) return;
    this.core.receipts.stopAwaiting(contact.id, "they changed programs before confirming");
    this.core.db.run("UPDATE contacts SET waypost = ? WHERE id = ?", Number(waypost), contact.id);
  }

  rename({ id }: Contact, typed: string): Contact {
    const { db } = this.core;
    const alias = checkName(typed, "a name");
    const holder = this.all().find((other) => other.id !== id && other.name.toLowerCase() === alias.toLowerCase());
    if (holder)
      throw new WaypostError(
        "exists",
        `${holder.id.slice(0, 12)} is called ${holder.name} already; choose another name`,
      );
    db.run("UPDATE contacts SET alias = ?, name = ?, skeleton = ? WHERE id = ?", alias, alias, skeleton(alias), id);
    return this.get(id) as Contact;
  }

  #freeName(nick: string, id: Id): string {
    const taken = (name: string) =>
      skeleton(name) === skeleton(this.core.me.publicIdentity.nick) ||
      this.core.db.get("SELECT 1 FROM contacts WHERE skeleton = ?", skeleton(name)) !== undefined;
    return misleads(nick) || taken(nick) ? marked(nick, id, taken) : nick;
  }
}
