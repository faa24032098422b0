import { DAY, MINUTE, SECOND } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import { chatText, modeOf } from "../chat.js";
import type { Group } from "./book.js";
import type { Departures } from "./departures.js";
import { type Arrival, EARLY, type Verdict } from "./early.js";
import type { Invitations } from "./invitations.js";
import type { Reach } from "./meetings.js";
import type { Parts } from "./parts.js";
import { except, isAdmin, mayBeJoining, presenceOf, rankedAt, toWire } from "./roster.js";
import { nicksOf } from "./timeline.js";

/** How often an admin sends one contact the list, or word that they are off it, because their message shows the need. */
const CORRECTIONS = { name: "group-corrections", count: 5, period: DAY };
/** A message of an earlier generation may simply have crossed a list that is newer than this. */
const CROSSING = MINUTE;

/** A message that is queued, with those who do not get it at once. */
export interface Sending extends Omit<Reach, "ready"> {
  id: Id;
  name: string;
  seq: number;
  nicks: Record<Id, string>;
}

/** What members say to each other. */
export class Messages {
  constructor(
    private readonly parts: Parts,
    private readonly invitations: Invitations,
    private readonly departures: Departures,
  ) {
    parts.early.on("groupmessage", (payload, arrival) => this.#receive(payload, arrival));
  }

  /** Queues a copy for each member who is not on the group's block list. Call it in a transaction. */
  send(group: Group, text: string, action?: boolean): Sending {
    const { core, book, timeline, meetings } = this.parts;
    const { id, generation, members } = group.roster;
    const mode = modeOf(action);
    const reach = meetings.reach(except(members, book.noted(id, "blocked")));
    const seq = timeline.add(group, "group-message", chatText(text, mode)) as number;
    const payload = { id, generation: BigInt(generation), message: text, mode };
    core.outbox.sendAll([...reach.ready, ...reach.waiting], "groupmessage", payload, { event: seq });
    const { waiting, unreachable } = reach;
    return { id, name: group.name, seq, waiting, unreachable, nicks: nicksOf(core, [...waiting, ...unreachable]) };
  }

  #receive(
    { id, message, mode, ...payload }: Payload<"groupmessage">,
    { from, time, late, overdue }: Arrival,
  ): Verdict {
    const { book, timeline } = this.parts;
    if (from.ignored) return undefined;
    const generation = Math.min(Number(payload.generation), Number.MAX_SAFE_INTEGER);
    const group = book.get(id);
    const notes = book.notes(id, from.id);
    const listed = group?.roster.members.includes(from.id);
    const joined = group?.state === "member";
    if (group && (listed || time < notes.heardUntil) && (joined || time < group.heardUntil)) {
      if (!notes.blocked) timeline.add(group, "group-message", chatText(message, mode, late), { from: from.id, time });
      const stale = generation < group.roster.generation && time - group.roster.timestamp * SECOND > CROSSING;
      if (joined && listed && stale && isAdmin(group.roster, this.parts.core.id) && this.#corrects(group, from.id))
        this.parts.core.outbox.send(from.id, "grouplist", toWire(group.roster));
      return undefined;
    }
    if (!joined) {
      if (this.invitations.awaited(id).length) return EARLY;
      return void this.departures.answerMessage(group, id, generation, from);
    }
    const early = mayBeJoining(group.roster, from.id, generation);
    if ((!early || overdue) && this.#corrects(group, from.id))
      this.parts.lists.dismiss(group.roster, from.id, early ? generation : undefined);
    return early ? EARLY : undefined;
  }

  /** A former admin does so too: it may still be the only one whom a stale list lets them believe. */
  #corrects({ roster, owed }: Group, peer: Id): boolean {
    const { id, limits } = this.parts.core;
    const ranked = isAdmin(roster, id) || rankedAt(roster, id) > presenceOf(roster, id);
    return ranked && !owed && limits.allow(peer, CORRECTIONS);
  }
}
