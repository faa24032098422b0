import { seconds } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { toHex } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import type { GroupList } from "../../protocol/messages.js";
import { checkText } from "../chat.js";
import type { Contact, InviteNote } from "../contacts/book.js";
import type { Introductions } from "../contacts/introductions.js";
import { asArgument, pick } from "../contacts/names.js";
import type { Core } from "../core.js";
import type { Group, GroupEntry } from "./book.js";
import { Departures } from "./departures.js";
import { Invitations, whyClosed } from "./invitations.js";
import { Messages, type Sending } from "./messages.js";
import { type Parts, partsOf } from "./parts.js";
import {
  fromWire,
  isAdmin,
  NEWEST_VERSION,
  ownerOf,
  type Roster,
  withMember,
  withOwner,
  without,
  withRole,
} from "./roster.js";
import { MAX_REASON_LENGTH } from "./timeline.js";
import { Updates } from "./updates.js";
import { type GroupDetails, type GroupSummary, View } from "./view.js";

const forbidden = (message: string) => new WaypostError("forbidden", message);

const WHY_OUT = { parted: "you have left", kicked: "you were removed from", killed: "its owner has ended" };

function checkReason(reason = ""): string {
  if (reason.length <= MAX_REASON_LENGTH) return reason;
  throw new WaypostError("usage", `a reason may have up to ${MAX_REASON_LENGTH} characters; shorten it`);
}

/** Group chats, as our user acts on them. Methods that change a group take what the user typed, and return its ID. */
export class Groups {
  #parts: Parts;
  #invitations: Invitations;
  #departures: Departures;
  #messages: Messages;
  #view: View;

  constructor(
    private readonly core: Core,
    introductions: Introductions,
  ) {
    this.#parts = partsOf(core, introductions);
    this.#invitations = new Invitations(this.#parts);
    this.#departures = new Departures(this.#parts, this.#invitations);
    this.#messages = new Messages(this.#parts, this.#invitations, this.#departures);
    this.#view = new View(this.#parts, this.#invitations);
    new Updates(this.#parts, this.#invitations, this.#departures);
  }

  /** The group that a user means by a name or an ID prefix, also one that we have left or are only invited to. */
  lookUp(typed: string): GroupEntry {
    return this.#parts.book.lookUp(typed, ({ id, state }) => state === "member" || this.isJoining(id));
  }

  /** Whether we have accepted an invitation and wait for the list. */
  isJoining(id: Id): boolean {
    return this.#invitations.awaited(id).length > 0;
  }

  list(): GroupSummary[] {
    return this.#parts.book.entries().map((entry) => this.#view.summary(entry));
  }

  summary(id: Id): GroupSummary {
    return this.#view.summary(this.lookUp(id));
  }

  details(typed: string): GroupDetails {
    return this.#view.details(this.lookUp(typed));
  }

  create(typed: string): Id {
    const { db, random, clock, id: me } = this.core;
    const { book } = this.#parts;
    const id = toHex(random(32));
    db.transaction(() => {
      const name = book.addOurs(id, typed);
      const timestamp = seconds(clock.now());
      const blank = { id, name, generation: 1, timestamp, version: NEWEST_VERSION, crowned: 1 };
      book.update(id, { state: "member", roster: withMember({ ...blank, members: [], admins: [], stamps: {} }, me) });
    });
    return id;
  }

  /** Stores a group that the user is in already, as another program held it. */
  adopt(list: GroupList, { alias, blocked = [] }: { alias?: string; blocked?: readonly Id[] } = {}): void {
    const { db, clock, id: me } = this.core;
    const { book } = this.#parts;
    const roster = fromWire(list, clock.now());
    if (!roster.members.includes(me)) throw new WaypostError("malformed", "the group's list does not name you");
    db.transaction(() => {
      book.add(list.id, alias || list.name);
      book.update(list.id, { state: "member", roster });
      for (const member of blocked) book.note(list.id, member, { blocked: 1 });
    });
  }

  rename(typed: string, name: string): Id {
    const { id } = this.lookUp(typed);
    this.core.db.transaction(() => this.#parts.book.rename(id, name));
    return id;
  }

  /** For a contact invite whose guest is to be invited to a group. Throws unless we may invite. */
  inviteNote(typed: string): InviteNote {
    return { group: this.#open(typed).id };
  }

  invite(typed: string, to: Contact): Id {
    const group = this.#open(typed);
    this.core.db.transaction(() => this.#invitations.invite(group, to));
    return group.id;
  }

  join(typed: string, from?: Contact): Id {
    const entry = this.#invitedTo(typed);
    this.core.db.transaction(() => this.#invitations.accept(entry, from));
    return entry.id;
  }

  decline(typed: string): GroupEntry {
    const entry = this.#invitedTo(typed);
    if (!this.#invitations.received(entry.id).length)
      throw new WaypostError("not-found", `there is no open invitation to ${entry.name}; see: waypost group list`);
    this.core.db.transaction(() => this.#invitations.decline(entry.id));
    return entry;
  }

  /** Queues a message for every member in one transaction. */
  send(id: Id, text: string, action?: boolean): Promise<Sending> {
    checkText(text);
    return this.core.db.batched(() => this.#messages.send(this.#joined(id), text, action));
  }

  /** Removes a member, or takes back an invitation that is not answered yet. */
  kick(typed: string, who: string, reason?: string): Id {
    const group = this.#administered(typed, "kick");
    const id = this.#member(group, who, this.#invitations.sent(group.id));
    if (id === this.core.id)
      throw new WaypostError(
        "usage",
        `you cannot kick yourself; to leave, run: waypost group part ${asArgument(group)}`,
      );
    if (id === ownerOf(group.roster)) throw forbidden(`${this.#nameOf(id)} owns ${group.name} and cannot be kicked`);
    const kick = { change: "kicked" as const, members: [id], reason: checkReason(reason) };
    const { lists } = this.#parts;
    this.core.db.transaction(() => {
      this.#invitations.revoke(group.id, id);
      if (group.roster.members.includes(id)) lists.publish(group, without(lists.next(group.roster), id), {}, kick);
    });
    return group.id;
  }

  part(typed: string, reason?: string): Id {
    const group = this.#joined(typed);
    if (ownerOf(group.roster) === this.core.id)
      throw forbidden(
        `you own ${group.name}; first hand it over with "waypost group owner", or end it with "waypost group kill"`,
      );
    this.core.db.transaction(() => this.#departures.leave(group, "parted", checkReason(reason)));
    return group.id;
  }

  kill(typed: string, reason?: string): Id {
    const group = this.#owned(typed, "end it");
    this.core.db.transaction(() => this.#departures.leave(group, "killed", checkReason(reason)));
    return group.id;
  }

  upgrade(typed: string): Id {
    const group = this.#administered(typed, "upgrade it");
    if (group.roster.version === NEWEST_VERSION) return group.id;
    return this.#change(group, (roster) => ({ ...roster, version: NEWEST_VERSION }));
  }

  setAdmin(typed: string, who: string, admin: boolean): Id {
    const group = this.#upgraded(this.#administered(typed, "change its admins"));
    const id = this.#member(group, who);
    if (id === ownerOf(group.roster) && !admin)
      throw forbidden(`${this.#nameOf(id)} owns ${group.name}, and its owner is always an admin`);
    return isAdmin(group.roster, id) === admin
      ? group.id
      : this.#change(group, (roster) => withRole(roster, id, admin));
  }

  setOwner(typed: string, who: string): Id {
    const group = this.#upgraded(this.#owned(typed, "hand it over"));
    const id = this.#member(group, who);
    if (id === this.core.id) throw new WaypostError("usage", `you own ${group.name} already; name another member`);
    if (!this.core.contacts.active(id))
      throw forbidden(`${this.#nameOf(id)} is not a contact, and would not hear of it; choose another member`);
    return this.#change(group, (roster) => withOwner(roster, id));
  }

  /** Stops, or lets through again, this group's messages to and from a member. No one is told. */
  setBlocked(typed: string, who: string, blocked: boolean): Id {
    const { book } = this.#parts;
    const group = this.#joined(typed);
    const id = this.#member(group, who, book.noted(group.id, "blocked"));
    if (id === this.core.id) throw new WaypostError("usage", "you cannot block yourself; name another member");
    this.core.db.transaction(() => book.note(group.id, id, { blocked: Number(blocked) }));
    return group.id;
  }

  #change(group: Group, edit: (roster: Roster) => Roster): Id {
    const { lists } = this.#parts;
    return this.core.db.transaction(() => lists.publish(group, edit(lists.next(group.roster)))).id;
  }

  #nameOf(id: Id): string {
    return this.core.contacts.nameOf(id);
  }

  /** A member, or one of `others`, who need not be a contact. */
  #member(group: Group, who: string, others: Id[] = []): Id {
    const people = [...new Set([...group.roster.members, ...others])].map((id) => ({ id, name: this.#nameOf(id) }));
    const nick = ({ id }: { id: Id }) => {
      const contact = this.core.contacts.get(id);
      return contact && contact.alias === null ? [contact.nick] : [];
    };
    return pick(people, who, "member", `see: waypost group show ${asArgument(group)}`, nick).id;
  }

  #invitedTo(typed: string): GroupEntry {
    return this.#parts.book.lookUp(typed, ({ id }) => this.#invitations.received(id).length > 0);
  }

  #joined(typed: string): Group {
    const entry = this.lookUp(typed);
    const { id, name, state } = entry;
    if (state === "member") return this.#parts.book.get(id) as Group;
    const [inviter] = this.#invitations.awaited(id);
    if (inviter) throw forbidden(`you are not in ${name} yet; ${this.#nameOf(inviter)} admits you when next online`);
    if (state === "invited" || this.#invitations.received(id).length)
      throw forbidden(`you are only invited to ${name}; first run: waypost group join ${asArgument(entry)}`);
    throw forbidden(`${WHY_OUT[state]} ${name}; its messages are still in: waypost history ${asArgument(entry)}`);
  }

  #administered(typed: string, action: string): Group {
    const group = this.#joined(typed);
    if (isAdmin(group.roster, this.core.id)) return group;
    throw forbidden(`only an admin of ${group.name} may ${action}; ask ${this.#nameOf(ownerOf(group.roster))}`);
  }

  #owned(typed: string, action: string): Group {
    const group = this.#joined(typed);
    const owner = ownerOf(group.roster);
    if (owner === this.core.id) return group;
    throw forbidden(`only the owner of ${group.name} may ${action}; ask ${this.#nameOf(owner)}`);
  }

  #open(typed: string): Group {
    const group = this.#administered(typed, "invite");
    const closed = whyClosed(group, this.core.id);
    if (closed) throw new WaypostError("limit", `${closed}; first kick someone`);
    return group;
  }

  #upgraded(group: Group): Group {
    if (group.roster.version) return group;
    throw forbidden(
      `${group.name} is of version 0, which has no roles; first run: waypost group upgrade ${asArgument(group)}`,
    );
  }
}
