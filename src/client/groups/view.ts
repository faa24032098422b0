import type { Id } from "../../protocol/json/codec.js";
import type { GroupEntry } from "./book.js";
import type { Invitations } from "./invitations.js";
import type { Parts } from "./parts.js";
import { nicksOf } from "./timeline.js";

export interface GroupSummary {
  id: Id;
  name: string;
  /** `joining`: we have accepted an invitation and wait for the list. */
  status: GroupEntry["state"] | "joining";
  /** The owner comes first. Empty unless we are in it. */
  members: Id[];
  /** Whose invitation is open. */
  invitedBy?: Id;
}

export interface GroupDetails extends GroupSummary {
  /** What its maker called it. */
  title: string;
  owner?: Id;
  /** Those beside the owner. */
  admins: Id[];
  generation?: number;
  version?: number;
  /** Members with whom our key exchange has not ended. */
  waiting: Id[];
  /** Members who are blocked as contacts, by us or by them. */
  unreachable: Id[];
  /** This group's own block list. */
  blocked: Id[];
  /** Whom we have invited. */
  invited: Id[];
  /** What we call everyone named here. */
  nicks: Record<Id, string>;
}

/** A group as plain JSON. */
export class View {
  constructor(
    private readonly parts: Parts,
    private readonly invitations: Invitations,
  ) {}

  summary({ id, name, state }: GroupEntry): GroupSummary {
    const open = this.invitations.received(id);
    const invitation = open.find(({ accepted }) => accepted) ?? open.at(-1);
    const status = state === "member" || !invitation ? state : invitation.accepted ? "joining" : "invited";
    const members = (state === "member" && this.parts.book.get(id)?.roster.members) || [];
    return { id, name, status, members, invitedBy: invitation?.peer };
  }

  details(entry: GroupEntry): GroupDetails {
    const { core, book, meetings } = this.parts;
    const summary = this.summary(entry);
    const { id, members, invitedBy } = summary;
    const roster = members.length ? book.get(id)?.roster : undefined;
    const { waiting, unreachable } = meetings.reach(members);
    const blocked = book.noted(id, "blocked");
    const invited = this.invitations.sent(id);
    const everyone = [...members, ...blocked, ...invited, ...(invitedBy ? [invitedBy] : [])];
    return {
      ...summary,
      title: entry.title,
      owner: members[0],
      admins: roster?.admins ?? [],
      generation: roster?.generation,
      version: roster?.version,
      waiting,
      unreachable,
      blocked,
      invited,
      nicks: nicksOf(core, everyone),
    };
  }
}
