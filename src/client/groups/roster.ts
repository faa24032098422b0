// A group's member list, and the changes that an admin makes to it. No I/O.
import { malformed } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import type { GroupList } from "../../protocol/messages.js";

export const NEWEST_VERSION = 1;
/** We admit no one to a group of this size. */
export const MAX_MEMBERS = 2000;
/** We refuse a longer list. The margin is for admins who admit people at the same time. */
const MAX_LISTED = 2500;
/** Former members whose stamps a list keeps. */
const MAX_FORMER = 1000;
const MAX_NAME_LENGTH = 1000;

/** The generations at which someone last joined or left, and at which they last became or ceased to be an admin. */
export type Stamp = [presence: number, role: number];

export interface Roster {
  id: Id;
  /** As its maker wrote it, which every list must repeat. */
  name: string;
  generation: number;
  /** Unix seconds. */
  timestamp: number;
  version: number;
  /** The owner comes first. */
  members: Id[];
  /** Members other than the owner. Empty in version 0. */
  admins: Id[];
  /** The generation at which the owner became so. */
  crowned: number;
  /** By `stampKey`, for every member and the latest former ones. 0 stands for "before we knew of them". */
  stamps: Record<string, Stamp>;
}

/** Too short for a newcomer to ask for an introduction to a former member. */
export const stampKey = (id: Id): string => id.slice(0, 16);
const STAMP_KEY = /^[0-9a-f]{16}$/;

export const stampOf = (roster: Roster, id: Id): Stamp | undefined => roster.stamps[stampKey(id)];
export const presenceOf = (roster: Roster, id: Id): number => stampOf(roster, id)?.[0] ?? -1;
export const rankedAt = (roster: Roster, id: Id): number => stampOf(roster, id)?.[1] ?? -1;
export const ownerOf = (roster: Roster): Id => roster.members[0] as Id;
export const isAdmin = (roster: Roster, id: Id): boolean => id === ownerOf(roster) || roster.admins.includes(id);

/** Whether someone who is not listed, and writes as of `generation`, may be on a list that has not come yet. */
export const mayBeJoining = (roster: Roster, id: Id, generation: number): boolean =>
  generation > presenceOf(roster, id);

export function except(ids: readonly Id[], others: readonly Id[]): Id[] {
  const unwanted = new Set(others);
  return ids.filter((id) => !unwanted.has(id));
}

/** Makes a roster keep its promises. Throws `malformed` if it is too long. */
export function tidy(roster: Roster): Roster {
  const present = new Set(roster.members);
  if (present.size > MAX_LISTED) throw malformed(`it lists more than ${MAX_LISTED} members`);
  const members = [...present];
  const stamps = Object.fromEntries(members.map((id) => [stampKey(id), stampOf(roster, id) ?? ([0, 0] as Stamp)]));
  const former = Object.entries(roster.stamps)
    .filter(([key]) => !stamps[key])
    .sort(([, a], [, b]) => b[0] - a[0]);
  const admins = new Set(roster.version ? roster.admins : []);
  return {
    ...roster,
    members,
    admins: members.slice(1).filter((id) => admins.has(id)),
    stamps: { ...stamps, ...Object.fromEntries(former.slice(0, MAX_FORMER)) },
  };
}

/** The ceiling on generations rises with the clock, so no admin can leave the others without a next one. */
const highestGeneration = (now: number) => 2 ** 40 + now;

/** Throws `malformed` for a list or an invitation whose group we could not hold. */
export function checkGroup({ version, name }: { version: number; name: string }): void {
  if (version > NEWEST_VERSION) throw malformed(`its group version, ${version}, is unknown`);
  if (name.length > MAX_NAME_LENGTH) throw malformed("its group's name is too long");
}

/** Throws `malformed` for a list that would freeze the group or pass a limit. `now` is in Unix milliseconds. */
export function fromWire({ extra_admins, waypost, ...list }: GroupList, now: number): Roster {
  if (!list.members.length) throw malformed("it lists no members");
  checkGroup(list);
  if (list.generation > highestGeneration(now)) throw malformed("its generation is too high");
  const generation = Number(list.generation);
  const stamps: Roster["stamps"] = {};
  for (const [key, [presence = 0, role = 0]] of Object.entries(waypost ?? {}))
    if (STAMP_KEY.test(key)) stamps[key] = [Math.min(presence, generation), Math.min(role, generation)];
  const crowned = Math.min(waypost?.owner?.[0] ?? 0, generation);
  return tidy({ ...list, generation, admins: extra_admins, crowned, stamps });
}

export const toWire = ({ admins, crowned, stamps, generation, ...rest }: Roster): GroupList => ({
  ...rest,
  generation: BigInt(generation),
  extra_admins: admins,
  waypost: { owner: [crowned], ...stamps },
});

/** Tells `id` that they are out as of `generation`, and nothing of who is in. */
export const dismissal = (roster: Roster, id: Id, generation: number): Roster => ({
  ...roster,
  generation: Math.max(roster.generation, generation),
  members: [ownerOf(roster)],
  admins: [],
  stamps: { [stampKey(id)]: [generation, generation] },
});

/** The same list in its next generation, which is past every stamp: a leaver's may be ahead of ours. */
export const following = (roster: Roster, timestamp: number): Roster => ({
  ...roster,
  generation: Math.max(roster.generation, ...Object.values(roster.stamps).flat()) + 1,
  timestamp,
});

const stamped = (roster: Roster, id: Id, stamp: Stamp): Roster =>
  tidy({ ...roster, stamps: { ...roster.stamps, [stampKey(id)]: stamp } });

/** Someone who is listed already keeps their place and role. */
export const withMember = (roster: Roster, id: Id): Roster =>
  stamped({ ...roster, members: [...roster.members, id] }, id, [roster.generation, roster.generation]);

export const without = (roster: Roster, id: Id, generation = roster.generation): Roster =>
  stamped({ ...roster, members: except(roster.members, [id]) }, id, [generation, generation]);

export const withRole = (roster: Roster, id: Id, admin: boolean): Roster =>
  stamped({ ...roster, admins: admin ? [...roster.admins, id] : except(roster.admins, [id]) }, id, [
    presenceOf(roster, id),
    roster.generation,
  ]);

/** The two swap places, and the old owner becomes a plain member. */
export function withOwner(roster: Roster, id: Id): Roster {
  const old = ownerOf(roster);
  const members = roster.members.map((one) => (one === old ? id : one === id ? old : one));
  return withRole(withRole({ ...roster, members, crowned: roster.generation }, old, false), id, false);
}
