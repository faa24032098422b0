import { DAY, HOUR, MINUTE, seconds } from "../../common/clock.js";
import { encode, type Id } from "../../protocol/json/codec.js";
import { messages, type Payload } from "../../protocol/messages.js";
import type { Core } from "../core.js";
import type { Group, GroupBook } from "./book.js";
import type { GroupCommand } from "./early.js";
import type { Meetings } from "./meetings.js";
import { dismissal, except, following, ownerOf, presenceOf, type Roster, toWire } from "./roster.js";
import { type Change, changesBetween, type Origin, type Timeline } from "./timeline.js";

/** Lists that we send to a group at once to mend it. Past that, we send one a minute. */
const REPAIRS = { name: "group-repairs", count: 100, period: HOUR };
/** Bytes of one group's lists that we keep for members whom we have not met, and who may not exist. */
const KEPT_FOR_UNMET = { name: "group-lists-for-unmet", count: 32 * 2 ** 20, period: DAY };
/** A leaver's last words may reach the relay a little after the list that drops them. */
const LAST_WORDS = MINUTE;

/** Storing a group's next list, and sending ours out. */
export class Lists {
  constructor(
    private readonly core: Core,
    private readonly book: GroupBook,
    private readonly timeline: Timeline,
    private readonly meetings: Meetings,
  ) {
    core.onTick.add(() => {
      for (const { id } of core.db.all<{ id: Id }>("SELECT id FROM groups WHERE owed AND state = 'member'"))
        this.reissue(book.get(id) as Group);
    });
  }

  /** The roster on which an admin makes a change. */
  next(roster: Roster): Roster {
    return following(roster, seconds(this.core.clock.now()));
  }

  /** Stores a list and tells the user how it differs. `event` is for a change of our user's own. */
  store(group: Group, roster: Roster, origin: Origin = {}, departure?: Change): { group: Group; event?: number } {
    const { book } = this;
    const before = group.roster;
    const known = (id: Id) => this.core.contacts.get(id) !== undefined;
    const { time } = origin;
    for (const id of except(before.members, roster.members).filter(known)) {
      const grace = departure?.members.includes(id) ? 0 : LAST_WORDS;
      book.note(group.id, id, { heardUntil: time === undefined ? 0 : time + grace, doubted: null });
    }
    const event = this.timeline.changed(group, changesBetween(before, roster, departure), origin);
    return { group: book.update(group.id, { roster }), event };
  }

  /** Stores a change that we make and sends it to the members, and to one whom it kicks. */
  publish(group: Group, roster: Roster, origin: Origin = {}, kick?: Change): Group {
    const { event } = this.store(group, roster, origin, kick);
    const newgrouplist = toWire(roster);
    const reason = kick?.reason ?? "";
    const member = kick?.members[0];
    const { members } = roster;
    const roles = ownerOf(roster) !== ownerOf(group.roster) || roster.admins.length !== group.roster.admins.length;
    if (member) this.fanOut([...members, member], "groupkick", { member, reason, parted: false, newgrouplist }, event);
    else if (roster.version > group.roster.version) this.fanOut(members, "groupupversion", { newgrouplist }, event);
    else if (roles) this.fanOut(members, "groupupdateadmins", { reason, newgrouplist }, event);
    else this.fanOut(members, "grouplist", newgrouplist, event);
    return this.book.update(group.id, { owed: 0 });
  }

  /** Sends our list in a new generation, which every member takes in place of whatever they hold. */
  reissue(group: Group): Group {
    return this.publish(group, this.next(group.roster));
  }

  /** Like `reissue`, but not before we have caught up: what is still waiting may make it needless. */
  repair(group: Group): void {
    if (this.core.online && this.core.limits.allow(group.id, REPAIRS)) this.reissue(group);
    else this.book.update(group.id, { owed: 1 });
  }

  /** Tells someone who may think that they are a member that, as of `generation`, they are not. */
  dismiss(roster: Roster, member: Id, generation = presenceOf(roster, member)): void {
    const newgrouplist = toWire(dismissal(roster, member, generation));
    this.fanOut([member], "groupkick", { member, reason: "", parted: false, newgrouplist });
  }

  fanOut<C extends GroupCommand>(members: readonly Id[], command: C, payload: Payload<C>, event?: number): void {
    const { ready, waiting } = this.meetings.reach(members);
    this.core.outbox.sendAll([...ready, ...this.#affordable(waiting, payload)], command, payload, { event });
  }

  /** Each gets a copy, so a list costs the square of its length. Whoever misses one is corrected when they write. */
  #affordable(unmet: Id[], payload: Payload<GroupCommand>): Id[] {
    const list = "newgrouplist" in payload ? payload.newgrouplist : payload;
    if (!unmet.length || !("members" in list)) return unmet;
    const bytes = encode(messages.grouplist, list).length;
    return unmet.filter(() => this.core.limits.allow(list.id, KEPT_FOR_UNMET, bytes));
  }
}
