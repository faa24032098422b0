import { DAY } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Group } from "./book.js";
import { merge } from "./merge.js";
import type { Parts } from "./parts.js";
import {
  except,
  isAdmin,
  ownerOf,
  presenceOf,
  type Roster,
  stampOf,
  tidy,
  toWire,
  withOwner,
  without,
} from "./roster.js";

/** Lists from one contact that we set right, as the owner or a former one, and the strangers on each whom we tell. */
export const OVERRULINGS = { name: "group-overrulings", count: 20, period: DAY };
export const MAX_STRANGERS = 20;
/** How often one contact's list for a group that we are out of makes us write to its other members. */
export const WIDE_ANSWERS = { name: "group-wide-answers", count: 5, period: DAY };

/** A list as it came. `stamped`: its author runs Waypost, so it says when its owner became so. */
export interface Sent {
  theirs: Roster;
  author: Id;
  stamped: boolean;
}

/** Whether a list names us as the owner only because its author has not heard that we handed the group on. */
export const predatesOurHandover = (ours: Roster, { theirs, author, stamped }: Sent, me: Id): boolean =>
  ownerOf(theirs) === me &&
  ownerOf(ours) !== me &&
  theirs.name === ours.name &&
  (stamped ? theirs.crowned < ours.crowned : author !== ownerOf(ours));

/** Members believe a handover from no one but the owner whom they know, so a former owner still has work to do. */
export class Handovers {
  constructor(private readonly parts: Parts) {}

  /** For a list that `predatesOurHandover`: tells those who took it, and have no other word of the handover. */
  disclaim(ours: Roster, { theirs, author }: Sent): void {
    const { core, lists } = this.parts;
    // We pass their list on in our name, so it must not lend them a rank that they lack.
    const trusted = isAdmin(ours, author);
    if (!trusted && (isAdmin(ours, core.id) || !stampOf(ours, author))) return;
    if (!core.limits.allow(author, OVERRULINGS)) return;
    const { crowned } = ours;
    const owner = ownerOf(ours);
    const generation = Math.max(theirs.generation, crowned);
    const newgrouplist = toWire(tidy({ ...theirs, generation, crowned, members: [owner, ...theirs.members] }));
    // Members without stamps need the handover in the highest generation that they hold.
    const unaware = (id: Id) => presenceOf(theirs, id) >= crowned || core.contacts.active(id)?.waypost === false;
    const strangers = except(theirs.members, ours.members).slice(0, MAX_STRANGERS);
    const to = [...strangers, ...(trusted ? except(ours.members, [owner, author]).filter(unaware) : [])];
    lists.fanOut(to, "groupupdateadmins", { reason: "", newgrouplist });
  }

  /**
   * For a list that names us in a group that we are out of. We keep track of its owner, since one who has not heard of
   * our leaving may hand it to us. An owner cannot part, so we then hand it back. `early`: it depends on a handover that
   * has not come yet.
   */
  follow({ id, roster: ours }: Group, { theirs, author, stamped }: Sent): "returned" | "early" | undefined {
    const { core, book, lists } = this.parts;
    const handedOn = stamped ? theirs.crowned > ours.crowned : ownerOf(theirs) !== ownerOf(ours);
    if (!handedOn || theirs.name !== ours.name) return undefined;
    if (author !== ownerOf(ours)) return stamped ? "early" : undefined;
    // We may know of members who joined after their list was made, and who are all that is left.
    const known = stamped ? merge(ours, theirs) : theirs;
    if (ownerOf(theirs) !== core.id) {
      book.update(id, { roster: stamped ? known : { ...theirs, crowned: theirs.generation } });
      return undefined;
    }
    const heir = known.members.includes(author) ? author : known.members[1];
    if (!heir || !core.limits.allow(author, WIDE_ANSWERS)) return undefined;
    const roster = without(withOwner(lists.next(known), heir), core.id);
    book.update(id, { roster });
    lists.fanOut(roster.members, "groupupdateadmins", { reason: "", newgrouplist: toWire(roster) });
    return "returned";
  }
}
