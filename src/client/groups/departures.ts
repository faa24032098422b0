import { HOUR, MINUTE, SECOND } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Group } from "./book.js";
import { type Arrival, EARLY, type Verdict } from "./early.js";
import { WIDE_ANSWERS } from "./handovers.js";
import type { Invitations } from "./invitations.js";
import type { Parts } from "./parts.js";
import { except, isAdmin, mayBeJoining, ownerOf, presenceOf, type Roster, without } from "./roster.js";
import type { Origin } from "./timeline.js";

/** How often we tell one contact that we are not in a group, for its messages and for its lists. */
const MESSAGE_ANSWERS = { name: "group-message-answers", count: 5, period: HOUR };
const LIST_ANSWERS = { name: "group-list-answers", count: 30, period: HOUR };
/** How far a leaver's generation may be ahead of ours. */
const MAX_LEAD = 1000;
/** The reference's answer to a message for a group that it does not hold, or does not hold yet. */
const NOT_IN_GROUP = "I am not in that groupchat";

/** Parts and kills, and what we say to those who write to a group that we are not in. */
export class Departures {
  constructor(
    private readonly parts: Parts,
    invitations: Invitations,
  ) {
    const { early, book } = parts;
    const on = (
      command: "grouppart" | "groupkill",
      handle: (group: Group, payload: Payload<"grouppart">, arrival: Arrival) => Verdict,
    ) =>
      early.on(command, (payload, arrival) => {
        const group = book.get(payload.id);
        if (group?.state === "member") return handle(group, payload, arrival);
        return invitations.awaited(payload.id).length ? EARLY : undefined;
      });
    on("grouppart", (...all) => this.#parted(...all));
    on("groupkill", (...all) => this.#killed(...all));
  }

  /** Leaves a group, or as its owner ends it. */
  leave(group: Group, how: "parted" | "killed", reason = ""): void {
    const { id, members, generation } = group.roster;
    const event = this.end(group, how, reason);
    this.parts.lists.fanOut(members, how === "parted" ? "grouppart" : "groupkill", { id, reason, generation }, event);
  }

  /** Returns the event, if it is our user's own doing. */
  end(group: Group, state: "parted" | "kicked" | "killed", reason?: string, origin: Origin = {}): number | undefined {
    const { core, book, timeline } = this.parts;
    // The relay's clock has whole seconds.
    book.update(group.id, { state, owed: 0, heardUntil: origin.time === undefined ? 0 : origin.time + SECOND });
    return timeline.changed(group, [{ change: state, members: state === "killed" ? [] : [core.id], reason }], origin);
  }

  answerMessage(group: Group | undefined, id: Id, generation: number, from: Contact): void {
    if (this.parts.core.limits.allow(from.id, MESSAGE_ANSWERS)) this.#answer(group, id, generation, [from.id]);
  }

  /** For a list that names us. */
  answerList(group: Group | undefined, theirs: Roster, from: Contact): void {
    const { core } = this.parts;
    const killed = group && this.#killedByUs(group) && isAdmin(group.roster, from.id);
    const unaware = killed ? except(theirs.members, group.roster.members) : [];
    const to = unaware.length && core.limits.allow(from.id, WIDE_ANSWERS) ? [from.id, ...unaware] : [from.id];
    if (core.limits.allow(from.id, LIST_ANSWERS)) this.#answer(group, theirs.id, theirs.generation, to);
  }

  #killedByUs(group: Group | undefined): boolean {
    return group?.state === "killed" && ownerOf(group.roster) === this.parts.core.id;
  }

  #answer(group: Group | undefined, id: Id, theirGeneration: number, to: Id[]): void {
    const generation = Math.max(theirGeneration, group?.roster.generation ?? 0);
    this.parts.lists.fanOut(to, this.#killedByUs(group) ? "groupkill" : "grouppart", { id, reason: "", generation });
  }

  #parted(group: Group, { reason, generation: theirs }: Payload<"grouppart">, { from, time }: Arrival): Verdict {
    const { core, book, lists } = this.parts;
    const ours = group.roster;
    const presence = presenceOf(ours, from.id);
    const generation = Math.min(theirs ?? Math.max(ours.generation, presence), ours.generation + MAX_LEAD);
    const listed = ours.members.includes(from.id);
    if (!listed && mayBeJoining(ours, from.id, theirs ?? 0)) return EARLY;
    // They have joined again since.
    if (listed && generation < presence) return undefined;
    if (from.id === ownerOf(ours)) return undefined;
    if (reason === NOT_IN_GROUP && listed && !this.#insists(group, from, time)) return undefined;
    if (listed) {
      const departure = { change: "parted" as const, members: [from.id], reason };
      const stored = lists.store(group, without(ours, from.id, generation), { from: from.id, time }, departure);
      if (isAdmin(ours, core.id)) lists.repair(stored.group);
    }
    book.note(group.id, from.id, { parted: generation, heardUntil: 0 });
    return undefined;
  }

  /** A newcomer whose first list is still on its way may say this too, so it counts only when said again later. */
  #insists({ id }: Group, from: Contact, time: number): boolean {
    const { book } = this.parts;
    const { doubted } = book.notes(id, from.id);
    if (doubted === null) book.note(id, from.id, { doubted: time });
    return doubted !== null && time - doubted >= MINUTE;
  }

  #killed(group: Group, { reason, generation }: Payload<"groupkill">, { from, time, again }: Arrival): Verdict {
    const { crowned } = group.roster;
    // The reference names no generation, and kills only what it owns.
    const sentAsOwner = generation === undefined ? !from.waypost : generation >= crowned;
    if (from.id !== ownerOf(group.roster)) return sentAsOwner ? EARLY : undefined;
    if (sentAsOwner || !again) this.end(group, "killed", reason, { from: from.id, time });
    return undefined;
  }
}
