import { DAY } from "../../common/clock.js";
import { malformed } from "../../common/errors.js";
import type { GroupList } from "../../protocol/messages.js";
import type { Group } from "./book.js";
import type { Departures } from "./departures.js";
import { type Arrival, EARLY, type Verdict } from "./early.js";
import { Handovers, MAX_STRANGERS, OVERRULINGS, predatesOurHandover } from "./handovers.js";
import type { Invitations } from "./invitations.js";
import { agree, type Claim, merge, withInferredStamps } from "./merge.js";
import type { Parts } from "./parts.js";
import {
  except,
  fromWire,
  isAdmin,
  ownerOf,
  presenceOf,
  type Roster,
  rankedAt,
  toWire,
  withMember,
  without,
  withRole,
} from "./roster.js";
import type { Change } from "./timeline.js";

/** For this long after we admit someone, we pass on to them the lists of admins who may not have met them. */
const NEW_FOR = 7 * DAY;

interface Update extends Arrival {
  list: GroupList;
  claim: Claim;
  departure?: Change;
}

/**
 * Lists from others. A plain member takes the newest. An admin merges each with its own, and where that gives a list
 * that the others do not hold, sends it out in a higher generation.
 */
export class Updates {
  #handovers: Handovers;

  constructor(
    private readonly parts: Parts,
    private readonly invitations: Invitations,
    private readonly departures: Departures,
  ) {
    this.#handovers = new Handovers(parts);
    const { early } = parts;
    // The reference sends a bare list when it has admitted someone, who is then the last on it.
    early.on("grouplist", (list, arrival) =>
      this.#receive({ ...arrival, list, claim: { joined: list.members.at(-1) } }),
    );
    early.on("groupupversion", ({ newgrouplist: list }, arrival) => this.#receive({ ...arrival, list, claim: {} }));
    early.on("groupupdateadmins", ({ newgrouplist: list }, arrival) =>
      this.#receive({ ...arrival, list, claim: { roles: true } }),
    );
    early.on("groupkick", ({ newgrouplist: list, member, parted, reason }, arrival) => {
      const departure: Change = { change: parted ? "parted" : "kicked", members: [member], reason };
      return this.#receive({ ...arrival, list, claim: { kicked: member }, departure });
    });
  }

  #receive(update: Update): Verdict {
    const { core, book } = this.parts;
    const { list, from, again } = update;
    const theirs = fromWire(list, core.clock.now());
    const group = book.get(list.id);
    const joined = group?.state === "member" ? group : undefined;
    const inviters = this.invitations.awaited(list.id);
    const listed = theirs.members.includes(core.id);
    const sent = { theirs, author: from.id, stamped: Boolean(list.waypost) };
    const outdated = group && predatesOurHandover(group.roster, sent, core.id);
    // In or joining a group, we try a held list again after every other, and must not answer it each time.
    if (outdated && !(again && (joined || inviters.length))) this.#handovers.disclaim(group.roster, sent);
    // An inviter hears of our handover before our answer, so a list from before it is not the one that admits us.
    if (listed && inviters.includes(from.id) && isAdmin(theirs, from.id) && !(outdated && sent.stamped)) {
      this.invitations.forget(list.id);
      // Where the list that we hold is too stale to know the inviter, theirs takes its place.
      const continues = (ours: Roster) =>
        isAdmin(ours, from.id) && ownerOf(ours) === ownerOf(theirs) && ours.name === theirs.name;
      if (!joined || !continues(joined.roster)) return void this.#first(theirs, update);
    }
    if (joined) return this.#update(joined, theirs, update);
    if (inviters.length) return EARLY;
    if (!listed) return undefined;
    const outcome = group && !outdated && this.#handovers.follow(group, sent);
    if (outcome !== "returned" && !(again && outcome === "early")) this.departures.answerList(group, theirs, from);
    return outcome === "early" ? EARLY : undefined;
  }

  #first(theirs: Roster, update: Update): void {
    const { core, book, timeline, meetings } = this.parts;
    const { from, time, list } = update;
    for (const member of book.noted(list.id, "parted")) book.note(list.id, member, { parted: null });
    const roster = list.waypost ? theirs : withMember(theirs, core.id);
    const group = book.update(list.id, { state: "member", roster, inviter: from.id, owed: 0 });
    timeline.changed(group, [{ change: "joined", members: [core.id] }], { from: from.id, time });
    meetings.meet(group, from.id);
  }

  #update(group: Group, sent: Roster, update: Update): Verdict {
    const { core } = this.parts;
    const { from, time, list, claim, again, overdue, departure } = update;
    const ours = group.roster;
    const owner = ownerOf(ours);
    if (sent.name !== ours.name) throw malformed("a group's name cannot change");
    // Only what they sent after getting their rank can become valid by a list that gives it to them. One who is
    // handed the group as they leave passes it on with a list that their leaving may have overtaken.
    const passesOn = ownerOf(sent) !== owner && sent.crowned > ours.crowned;
    const sentInRank = passesOn || sent.generation > rankedAt(ours, from.id);
    if (!isAdmin(ours, from.id)) {
      if (owner === core.id && overdue) return void this.#overrule(group, sent, update);
      return owner === core.id || sentInRank ? EARLY : undefined;
    }
    if ((again && !sentInRank) || sent.version < ours.version) return undefined;

    const lead = sent.generation - ours.generation;
    const newer = isAdmin(ours, core.id) ? lead > 0 && !group.owed : lead >= 0;
    const listed = sent.members.includes(core.id);
    const theirs = list.waypost ? sent : withInferredStamps(ours, sent, claim, listed ? newer : lead >= 0);
    if (!listed) {
      if (owner === core.id || presenceOf(theirs, core.id) < presenceOf(ours, core.id)) return undefined;
      const reason = claim.kicked === core.id ? departure?.reason : undefined;
      return void this.departures.end(group, "kicked", reason, { from: from.id, time });
    }
    const handover = ownerOf(theirs) !== owner;
    // Its author has not heard of a handover yet, and sends the change again when they do.
    if (handover && theirs.crowned <= ours.crowned) return undefined;
    if (handover && from.id !== owner) return sentInRank ? EARLY : undefined;
    if (lead >= 0 || handover || isAdmin(ours, core.id)) this.#accept(group, theirs, update);
    return undefined;
  }

  #accept(group: Group, theirs: Roster, { from, time, list, claim, departure }: Update): void {
    const { core, book, lists, meetings } = this.parts;
    const ours = group.roster;
    const lead = theirs.generation - ours.generation;
    const merged = merge(ours, theirs);
    const merges = lead < 0 || (isAdmin(merged, core.id) && (lead === 0 || isAdmin(ours, core.id)));
    let roster = this.#withoutLeavers(merges ? merged : theirs);

    const newest = lead > 0 ? theirs : ours;
    const tied = lead === 0 && !(agree(ours, theirs) && String(ours.members) === String(theirs.members));
    const known = agree(roster, newest);
    if (known && !tied) roster = { ...roster, members: newest.members };
    const mends = isAdmin(roster, core.id);
    const owed = mends && (!known || tied || (Boolean(group.owed) && lead <= 0));

    lists.store(group, roster, { from: from.id, time }, departure);
    const stored = book.update(group.id, { owed: 0 });
    meetings.meet(stored, from.id);
    if (owed) lists.repair(stored);
    if (!mends) return;
    // An author who does not run Waypost may not have met our newcomers yet, so we pass the list on to them.
    if (!list.waypost && !owed && lead > 0) {
      const newcomers = book.noted(group.id, "admitted", core.clock.now() - NEW_FOR);
      const to = newcomers.filter((id) => id !== from.id && roster.members.includes(id));
      lists.fanOut(to, "grouplist", toWire(roster));
    }
    // Whoever dropped them may not have known that they were in, or in again, and so has not told them.
    const told = claim.kicked && lead > 0 && !group.owed ? [claim.kicked] : [];
    for (const id of except(ours.members, [...roster.members, ...told, ...book.noted(group.id, "parted")]))
      if (core.contacts.active(id)) lists.dismiss(roster, id);
  }

  /** A part stands against a list from an admin who has missed it. */
  #withoutLeavers(roster: Roster): Roster {
    const { book } = this.parts;
    return book.noted(roster.id, "parted").reduce((rest, id) => {
      if (!rest.members.includes(id, 1)) return rest;
      const parted = book.notes(roster.id, id).parted as number;
      if (parted >= presenceOf(rest, id)) return without(rest, id, parted);
      book.note(roster.id, id, { parted: null });
      return rest;
    }, roster);
  }

  /** Those who took a list before they heard that its author had lost their rank need a higher one. */
  #overrule(group: Group, theirs: Roster, { from }: Update): void {
    const { core, lists } = this.parts;
    const ours = group.roster;
    if (!isAdmin(theirs, from.id) || !core.limits.allow(from.id, OVERRULINGS)) return;
    const strangers = except(theirs.members, ours.members).slice(0, MAX_STRANGERS);
    const next = lists.next({ ...ours, generation: Math.max(ours.generation, theirs.generation) });
    const pretenders = except(theirs.admins, ours.admins).filter((id) => ours.members.includes(id, 1));
    let roster = strangers.reduce((rest, id) => without(rest, id), next);
    roster = pretenders.slice(0, MAX_STRANGERS).reduce((rest, id) => withRole(rest, id, false), roster);
    lists.publish(group, roster);
    for (const id of strangers) lists.dismiss(roster, id);
  }
}
