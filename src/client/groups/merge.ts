// Joining two lists that were made without knowledge of each other. No I/O.
import type { Id } from "../../protocol/json/codec.js";
import { except, ownerOf, presenceOf, type Roster, type Stamp, stampKey, stampOf, tidy } from "./roster.js";

/** What the command that carried a list says of it. */
export interface Claim {
  joined?: Id;
  kicked?: Id;
  roles?: boolean;
}

/**
 * Gives a list that came without stamps, as the reference's do, those that follow from how it differs from ours. Unless
 * it is `newer`, its author may have missed changes, so only those that `claim` names count.
 */
export function withInferredStamps(ours: Roster, theirs: Roster, claim: Claim, newer: boolean): Roster {
  const { generation } = theirs;
  const wereIn = new Set(ours.members);
  const stamps: Roster["stamps"] = {};
  const areIn = new Set(theirs.members.map(stampKey));
  const wereListed = new Set(ours.members.map(stampKey));
  for (const [key, stamp] of Object.entries(ours.stamps))
    if (!areIn.has(key) && !wereListed.has(key)) stamps[key] = stamp;
  for (const id of except(ours.members, theirs.members))
    if (newer || id === claim.kicked) stamps[stampKey(id)] = [generation, generation];

  for (const id of theirs.members) {
    const stamp = stampOf(ours, id);
    if (stamp && wereIn.has(id)) {
      const changed = ours.admins.includes(id) !== theirs.admins.includes(id);
      stamps[stampKey(id)] = [stamp[0], !changed ? stamp[1] : newer || claim.roles ? generation : 0];
    } else {
      // A former member is back only if the list says so, or if we have missed a list that could have.
      const joins = !stamp || id === claim.joined || generation > ours.generation + 1;
      stamps[stampKey(id)] = joins ? [generation, generation] : [0, 0];
    }
  }
  const crowned = ownerOf(theirs) === ownerOf(ours) ? ours.crowned : Math.max(generation, ours.crowned + 1);
  return tidy({ ...theirs, crowned, stamps });
}

/** For each person the later change stands, and in a tie the one that grants less. The result is the same both ways round. */
export function merge(a: Roster, b: Roster): Roster {
  const stamps = { ...a.stamps };
  for (const [key, stamp] of Object.entries(b.stamps))
    stamps[key] = stamp.map((generation, i) => Math.max(generation, stamps[key]?.[i] ?? 0)) as Stamp;
  const settled = (field: "members" | "admins", which: 0 | 1) => {
    const [inA, inB] = [new Set(a[field]), new Set(b[field])];
    return [...new Set([...inA, ...inB])].filter((id) => {
      const lead = (stampOf(a, id)?.[which] ?? -1) - (stampOf(b, id)?.[which] ?? -1);
      return (lead < 0 || inA.has(id)) && (lead > 0 || inB.has(id));
    });
  };
  const base: Roster = {
    ...(b.generation < a.generation ? a : b),
    version: Math.max(a.version, b.version),
    crowned: Math.max(a.crowned, b.crowned),
    admins: settled("admins", 1),
    stamps,
  };
  const bySeniority = (x: Id, y: Id) => presenceOf(base, x) - presenceOf(base, y) || (x < y ? -1 : 1);
  const owner = ownerOf(b.crowned > a.crowned ? b : a);
  return tidy({ ...base, members: [owner, ...settled("members", 0).sort(bySeniority)] });
}

const sameSet = (a: Id[], b: Id[]) => a.length === b.length && !except(a, b).length;

/** Whether they give the same people the same rights. */
export const agree = (a: Roster, b: Roster): boolean =>
  a.version === b.version && ownerOf(a) === ownerOf(b) && sameSet(a.members, b.members) && sameSet(a.admins, b.admins);
