// What the nodes of a relay and its commands tell each other through the store's state, each entry as JSON under
// `KIND:NAME`. An entry lapses at its `until`.
import { parseRanges } from "../transport/ranges.js";
import type { RelayStore } from "./store/interface.js";

interface Entries {
  /** By address range. A ban with no end has a null `until`. */
  ban: { until: number | null; reason: string };
  /** By token ID. */
  token: { until: number; label: string; revoked: boolean };
  /** By host name and listener: a running node's figures. */
  node: { until: number; started: number; address: string; figures: Record<string, number> };
}

type Kind = keyof Entries;
type State = ReadonlyMap<string, string>;

const KINDS: Kind[] = ["ban", "token", "node"];

function allOf<K extends Kind>(state: State, kind: K): (Entries[K] & { name: string })[] {
  return [...state]
    .filter(([key]) => key.startsWith(`${kind}:`))
    .map(([key, value]) => ({ name: key.slice(kind.length + 1), ...JSON.parse(value) }));
}

const inForce = ({ until }: { until: number | null }, now: number) => until === null || until > now;

/** Those in force, by name. */
export const entriesOf = <K extends Kind>(state: State, kind: K, now: number): (Entries[K] & { name: string })[] =>
  allOf(state, kind)
    .filter((entry) => inForce(entry, now))
    .sort((a, b) => (a.name < b.name ? -1 : 1));

/** Null deletes the entry. */
export const setEntry = <K extends Kind>(store: RelayStore, kind: K, name: string, entry: Entries[K] | null) =>
  store.setState(`${kind}:${name}`, entry && JSON.stringify(entry));

export const lapsedKeys = (state: State, now: number): string[] =>
  KINDS.flatMap((kind) => allOf(state, kind).flatMap((entry) => (inForce(entry, now) ? [] : `${kind}:${entry.name}`)));

export const revokedTokens = (state: State): Set<string> =>
  new Set(allOf(state, "token").flatMap(({ name, revoked }) => (revoked ? name : [])));

/** `ranges` changes exactly when the answers of `banned` may. */
export function banChecker(state: State, now: number): { ranges: string; banned(address: string): boolean } {
  const ranges = entriesOf(state, "ban", now)
    .map(({ name }) => name)
    .join();
  return { ranges, banned: ranges ? parseRanges(ranges) : () => false };
}
