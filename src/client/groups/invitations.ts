import { DAY, SECOND, seconds } from "../../common/clock.js";
import { malformed, WaypostError } from "../../common/errors.js";
import { toHex } from "../../crypto/primitives.js";
import { type Id, ZERO_ID } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import { cleanName } from "../contacts/names.js";
import { GIVE_UP } from "../delivery/ratchets.js";
import type { Group, GroupEntry } from "./book.js";
import type { Arrival } from "./early.js";
import type { Parts } from "./parts.js";
import { checkGroup, isAdmin, MAX_MEMBERS, stampOf, toWire, withMember } from "./roster.js";

const VALID_FOR = 7 * DAY;
/** One contact's invitations: how many we keep, how many we take in a day, and the longest that one stays open. */
const MAX_KEPT = 100;
const INVITATIONS = { name: "group-invitations", count: 200, period: DAY };
const MAX_VALID_FOR = 30 * DAY;

export interface Invitation {
  grp: Id;
  peer: Id;
  token: string;
  /** Unix milliseconds. */
  expires: number;
  accepted: number;
}

const SCHEMA = `
  CREATE TABLE group_invitations (grp TEXT NOT NULL, ours INTEGER NOT NULL, peer TEXT NOT NULL, token TEXT NOT NULL,
    expires INTEGER NOT NULL, accepted INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (grp, ours, peer)) WITHOUT ROWID`;

/** Why we may not admit anyone to a group, if so. */
export function whyClosed({ state, roster }: Group, me: Id): string | undefined {
  if (state !== "member") return state === "killed" ? "the group has ended" : "the inviter has left the group";
  if (!isAdmin(roster, me)) return "the inviter is no longer an admin";
  return roster.members.length < MAX_MEMBERS ? undefined : `the group is full, with ${MAX_MEMBERS} members`;
}

/** Invitations to groups, ours and theirs, up to the join. */
export class Invitations {
  constructor(private readonly parts: Parts) {
    const { core, early, book } = parts;
    const { db, contacts, clock, events } = core;
    db.migrate("group-invitations", [SCHEMA]);
    core.receiver.on("groupinvite", (payload, from, { time }) => this.#invited(payload, from, time));
    early.on("groupjoin", (payload, arrival) => void this.#joins(payload, arrival));
    contacts.onEstablished.add((contact, { note }) => {
      const group = note.group ? book.get(note.group) : undefined;
      const closed = group && whyClosed(group, core.id);
      if (closed) events.warn(`${contact.name} was not invited to ${group.name}: ${closed}`);
      else if (group) this.invite(group, contact);
    });
    contacts.onRemoved.add(({ id }) => this.#delete("peer = ?", id));
    // An answer that was in time may be long on its way.
    core.onTick.add(() => this.#delete("expires + (ours OR accepted) * ? < ?", GIVE_UP, clock.now()));
  }

  invite({ id, roster }: Group, to: Contact): void {
    const { db, clock, random, outbox } = this.parts.core;
    const expires = clock.now() + VALID_FOR;
    // A second invitation keeps the token, so that an answer to the first still counts.
    const token = db.value(
      `INSERT INTO group_invitations VALUES (?, 1, ?, ?, ?, 0) ON CONFLICT DO UPDATE SET expires = excluded.expires
       RETURNING token`,
      id,
      to.id,
      String(BigInt(`0x${toHex(random(6))}`)),
      expires,
    ) as string;
    // An invitation may count only with someone who does not hold the group, so a stale list is replaced or taken away first.
    if (roster.members.includes(to.id)) outbox.send(to.id, "grouplist", toWire(roster));
    else if (!to.waypost && stampOf(roster, to.id)) this.parts.lists.dismiss(roster, to.id);
    const { name, version } = roster;
    outbox.send(to.id, "groupinvite", {
      id,
      name,
      token: BigInt(token),
      description: "",
      expires: seconds(expires),
      version,
    });
  }

  /** Invitations to us that we have accepted, or still can. */
  received(group: Id): Invitation[] {
    const { db, clock } = this.parts.core;
    const sql =
      "SELECT * FROM group_invitations WHERE grp = ? AND NOT ours AND (accepted OR expires > ?) ORDER BY expires";
    return db.all(sql, group, clock.now());
  }

  /** Those whose first list we wait for. */
  awaited(group: Id): Id[] {
    return this.received(group).flatMap(({ accepted, peer }) => (accepted ? [peer] : []));
  }

  /** Those whom we have invited and who can still answer. */
  sent(group: Id): Id[] {
    const { db, clock } = this.parts.core;
    return db
      .all<Invitation>("SELECT peer FROM group_invitations WHERE grp = ? AND ours AND expires > ?", group, clock.now())
      .map(({ peer }) => peer);
  }

  /** Accepts the invitation of `from`, or else the only one, or one from an admin that we know of. */
  accept({ id, name }: GroupEntry, from?: Contact): void {
    const { core, book } = this.parts;
    const group = book.get(id);
    const open = this.received(id).filter(({ peer }) => !from || peer === from.id);
    if (!open.length && group?.state === "member") throw new WaypostError("exists", `you are in ${name} already`);
    if (!open.length)
      throw new WaypostError(
        "not-found",
        `there is no open invitation to ${name}${from ? ` from ${from.name}` : ""}; ask an admin for a new one`,
      );
    // Anyone who knows a group's ID can invite us to it, and would then give us a list of their own.
    const vouched = open.findLast(({ peer }) => group && isAdmin(group.roster, peer));
    const invitation = vouched ?? (open[0] as Invitation);
    const inviters = open.map(({ peer }) => core.contacts.nameOf(peer)).join(", ");
    if (!vouched && open.length > 1)
      throw new WaypostError("ambiguous", `${inviters} have each invited you to ${name}; choose one with --from WHO`);
    if (!vouched && !from && group?.state === "member")
      throw new WaypostError(
        "forbidden",
        `${inviters} is no admin in your list of ${name}; to take their list in place of yours, add: --from ${invitation.peer.slice(0, 12)}`,
      );
    this.#answer(invitation);
  }

  /** Drops the invitations to us, and keeps the entry of the group, which we are entering. */
  forget(group: Id): void {
    this.parts.core.db.run("DELETE FROM group_invitations WHERE grp = ? AND NOT ours", group);
  }

  decline(group: Id): void {
    this.#delete("grp = ? AND NOT ours", group);
  }

  /** Takes back an invitation of ours. */
  revoke(group: Id, peer: Id): void {
    this.#delete("grp = ? AND ours AND peer = ?", group, peer);
  }

  #delete(condition: string, ...values: (string | number)[]): void {
    const { db, changes } = this.parts.core;
    if (!db.run(`DELETE FROM group_invitations WHERE ${condition}`, ...values).changes) return;
    db.run("DELETE FROM groups WHERE state = 'invited' AND id NOT IN (SELECT grp FROM group_invitations)");
    changes.notify();
  }

  #answer({ grp, peer, token }: Invitation): void {
    const { db, outbox } = this.parts.core;
    db.run("UPDATE group_invitations SET accepted = 1 WHERE grp = ? AND NOT ours AND peer = ?", grp, peer);
    outbox.send(peer, "groupjoin", { id: grp, token: BigInt(token), error: "" });
  }

  #invited({ id, name, token, version, expires }: Payload<"groupinvite">, from: Contact, time: number): void {
    const { core, book, timeline } = this.parts;
    const { db, clock, limits } = core;
    if (from.ignored) return;
    if (id === ZERO_ID) throw malformed("it names no group");
    checkGroup({ version, name });
    if (expires * SECOND <= clock.now())
      throw malformed(`the invitation to "${cleanName(name)}" has expired; ask for a new one`);
    const kept = "SELECT count(*) FROM group_invitations WHERE NOT ours AND peer = ? AND grp != ?";
    if ((db.value(kept, from.id, id) as number) >= MAX_KEPT || !limits.allow(from.id, INVITATIONS))
      throw malformed("they have sent too many invitations");
    const invitation = db.get(
      `INSERT INTO group_invitations VALUES (?, 0, ?, ?, ?, 0)
       ON CONFLICT DO UPDATE SET token = excluded.token, expires = excluded.expires RETURNING *`,
      id,
      from.id,
      String(token),
      Math.min(expires * SECOND, clock.now() + MAX_VALID_FOR),
    ) as Invitation;
    // Our user has said yes, and the inviter seems not to have heard.
    if (invitation.accepted) this.#answer(invitation);
    timeline.add(book.add(id, name), "group-invite", {}, { from: from.id, time });
  }

  #joins({ id, token, error }: Payload<"groupjoin">, { from, time }: Arrival): void {
    const { core, book, lists } = this.parts;
    const condition = "grp = ? AND peer = ? AND token = ?";
    const values = [id, from.id, String(token)];
    const invitation = core.db.get<Invitation & { ours: number }>(
      `SELECT * FROM group_invitations WHERE ${condition}`,
      ...values,
    );
    const refuse = (why: string) => from.waypost && core.outbox.send(from.id, "groupjoin", { id, token, error: why });
    if (!error && !invitation?.ours) refuse("the invitation was taken back");
    if (!invitation || (!invitation.ours && !error)) return;
    const { name } = book.entry(id) as GroupEntry;
    this.#delete(condition, ...values);
    if (!invitation.ours) core.events.warn(`you were not admitted to ${name}: ${error}`, from.id);
    if (error) return;
    const group = book.get(id) as Group;
    const late = time - core.link.skew > invitation.expires;
    const refusal = late ? "the invitation has expired; ask for a new one" : whyClosed(group, core.id);
    if (refusal) return void refuse(refusal);
    book.note(id, from.id, { admitted: core.clock.now() });
    lists.publish(group, withMember(lists.next(group.roster), from.id), { from: from.id, time });
  }
}
