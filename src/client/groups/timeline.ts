import { type Alarm, SECOND } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { ChatText } from "../chat.js";
import type { Core } from "../core.js";
import type { EventBodies } from "../events.js";
import type { GroupEntry } from "./book.js";
import { except, isAdmin, ownerOf, type Roster } from "./roster.js";

interface InGroup {
  group: Id;
  /** Our name for it at the time. */
  name: string;
}

export interface Change {
  /** `removed`: a list lacks them, and does not say why. */
  change: "joined" | "parted" | "kicked" | "removed" | "promoted" | "demoted" | "owner" | "upgraded" | "killed";
  /** Whom it is about. */
  members: Id[];
  reason?: string;
}

declare module "../events.js" {
  interface EventBodies {
    "group-invite": InGroup;
    "group-message": InGroup & ChatText;
    /** `nicks` has what we called each of `members` at the time. `you`: we are one of them. */
    "group-change": InGroup & Change & { nicks: Record<Id, string>; you?: true };
  }
}

type GroupEvent = "group-invite" | "group-message" | "group-change";

/** Who brought something about, and when it reached the relay. Neither is given for what our own user does. */
export interface Origin {
  from?: Id;
  time?: number;
}

export const MAX_REASON_LENGTH = 1000;
/** Catching up may be slow, or be cut off. */
const LONGEST_WAIT = 10 * SECOND;

const SCHEMA = `
  CREATE TABLE group_backlog (id INTEGER PRIMARY KEY, place INTEGER NOT NULL, type TEXT NOT NULL, grp TEXT NOT NULL,
    sender TEXT NOT NULL, time INTEGER NOT NULL, body TEXT NOT NULL);
  CREATE INDEX group_backlog_by_sender ON group_backlog (sender, place)`;

export const nicksOf = ({ contacts }: Core, ids: Id[]): Record<Id, string> =>
  Object.fromEntries(ids.map((id) => [id, contacts.nameOf(id)]));

/** What happened between two lists. `departure` explains one member's absence. */
export function changesBetween(before: Roster, after: Roster, departure?: Change): Change[] {
  const gone = except(before.members, after.members);
  const explained = departure?.members.every((id) => gone.includes(id)) ? [departure] : [];
  const changes: Change[] = [
    { change: "joined", members: except(after.members, before.members) },
    ...explained,
    { change: "removed", members: except(gone, departure?.members ?? []) },
    { change: "owner", members: except([ownerOf(after)], [ownerOf(before)]) },
    { change: "promoted", members: except(after.admins, before.admins) },
    { change: "demoted", members: except(before.admins, gone).filter((id) => !isAdmin(after, id)) },
  ];
  const upgrade: Change[] = after.version > before.version ? [{ change: "upgraded", members: [] }] : [];
  return [...upgrade, ...changes.filter(({ members }) => members.length)];
}

/**
 * Writes groups' events to the log. A backlog comes sender by sender, which would put answers before their questions,
 * so until we have caught up it is set aside, and then logged in the order in which it reached the relay.
 */
export class Timeline {
  #atLatest: Alarm;

  constructor(private readonly core: Core) {
    core.db.migrate("group-backlog", [SCHEMA]);
    this.#flush();
    core.onOnline.add(() => this.#flush());
    this.#atLatest = core.alarm(() => core.db.transaction(() => this.#flush()));
  }

  /** Returns the `seq` of what our own user did. */
  add<T extends GroupEvent>(
    { id, name }: GroupEntry,
    type: T,
    keys: Omit<EventBodies[T], keyof InGroup>,
    { from, time }: Origin = {},
  ): number | undefined {
    const { db, events, online } = this.core;
    const body = { group: id, name, ...keys } as EventBodies[T];
    if (!from || time === undefined) {
      this.#flush();
      return events.append(type, body, { conversation: id, outgoing: true });
    }
    if (online) {
      events.append(type, body, { conversation: id, from, time });
      return undefined;
    }
    this.#atLatest.within(LONGEST_WAIT);
    // One sender's order holds even where a message was pushed again later.
    const place = Math.max(time, db.value<number>("SELECT max(place) FROM group_backlog WHERE sender = ?", from) ?? 0);
    db.run(
      "INSERT INTO group_backlog VALUES (NULL, ?, ?, ?, ?, ?, ?)",
      place,
      type,
      id,
      from,
      time,
      JSON.stringify(body),
    );
    return undefined;
  }

  /** Returns the last `seq`, as `add` does. */
  changed(group: GroupEntry, changes: Change[], origin?: Origin): number | undefined {
    let seq: number | undefined;
    for (const { change, members, reason } of changes) {
      const keys = {
        change,
        members,
        nicks: nicksOf(this.core, members),
        ...(reason && { reason: reason.slice(0, MAX_REASON_LENGTH) }),
        ...(members.includes(this.core.id) && { you: true as const }),
      };
      seq = this.add(group, "group-change", keys, origin);
    }
    return seq;
  }

  #flush(): void {
    const { db, events } = this.core;
    for (const { id } of db.all<{ id: number }>("SELECT id FROM group_backlog ORDER BY place, id")) {
      const { type, grp, sender, time, body } = db.get("DELETE FROM group_backlog WHERE id = ? RETURNING *", id) as {
        type: GroupEvent;
        grp: Id;
        sender: Id;
        time: number;
        body: string;
      };
      events.append(type, JSON.parse(body), { conversation: grp, from: sender, time });
    }
  }
}
