// What a row of the operation table looks like. The table feeds the subcommands, the chat's slash commands, JSON-RPC
// and the library, and is loaded for `--help`: its files import only types from the client.
import type { Client } from "../client/client.js";
import type { Event, EventType } from "../client/events.js";
import type { Wait } from "../client/waits.js";

/** What each kind of parameter holds. The kind also tells a command line how to read and complete it. */
export interface Kinds {
  word: string;
  contact: string;
  group: string;
  /** On a command line, the remaining words; `-` is standard input. */
  text: string;
  /** Made absolute for the caller, since another process may own the profile. `-` stays, where it has a meaning. */
  path: string;
  /** A text that a command line reads from a file, or from standard input for `-`. */
  document: string;
  /** A whole number from 0. */
  count: number;
  /** A whole number of atoms, in decimal. */
  atoms: string;
  /** Names a place in the event log. */
  cursor: string;
  flag: boolean;
  json: unknown;
}
export type Kind = keyof Kinds;

export interface Param<T = unknown, Required extends boolean = boolean> {
  kind: Kind;
  about: string;
  positional: boolean;
  required: Required;
  many: boolean;
  /** For programs only: no command line offers it. */
  hidden?: boolean;
  /** Carries the type, and never a value. */
  type?: T;
}

const param = <T, R extends boolean>(
  kind: Kind,
  about: string,
  positional: boolean,
  required: R,
  many = false,
): Param<T, R> => ({ kind, about, positional, required, many });

export const arg = <K extends Kind>(kind: K, about: string) => param<Kinds[K], true>(kind, about, true, true);
export const optionalArg = <K extends Kind>(kind: K, about: string) => param<Kinds[K], false>(kind, about, true, false);
/** One or more, as the last argument. */
export const args = <K extends Kind>(kind: K, about: string) => param<Kinds[K][], true>(kind, about, true, true, true);
export const option = <K extends Kind>(kind: K, about: string) => param<Kinds[K], false>(kind, about, false, false);
export const requiredOption = <K extends Kind>(kind: K, about: string) =>
  param<Kinds[K], true>(kind, about, false, true);
/** An option that may be repeated. */
export const options = <K extends Kind>(kind: K, about: string) =>
  param<Kinds[K][], false>(kind, about, false, false, true);
export const flag = (about: string) => option("flag", about);
export const who = arg("contact", "a nick, an alias or an ID prefix");
export const hidden = <P extends Param>(visible: P): P => ({ ...visible, hidden: true });

export type Params = Record<string, Param>;
type ValueOf<P> = P extends Param<infer T> ? T : never;
type RequiredKeys<P extends Params> = { [K in keyof P]: P[K]["required"] extends true ? K : never }[keyof P];
export type Values<P extends Params> = { [K in RequiredKeys<P>]: ValueOf<P[K]> } & {
  [K in Exclude<keyof P, RequiredKeys<P>>]?: ValueOf<P[K]> | undefined;
};

/** `queued` comes with the reason, and the work goes out when it can. */
export interface Sent {
  state: "queued" | "relayed";
  reason?: string;
}

/**
 * Each of these first gives what is waiting at the relay a short chance to be handled.
 * - `refresh`: needs no more than that, and works offline.
 * - `send`: queues messages. The call returns once the relay holds them, with `Sent` added to the result.
 * - `ask`: does its own waiting, with `core.waits.until`.
 */
export type Network = "refresh" | "send" | "ask";

export interface Operation<
  P extends Params = Params,
  R = unknown,
  N extends Network | undefined = Network | undefined,
> {
  summary: string;
  /** Command lines, without the leading "waypost". With none, it is for programs only and has no subcommand. */
  examples: string[];
  params: P;
  /** The least that a token must allow. Whatever names a local path, spends money or changes settings is `manage`. */
  access: "read" | "send" | "manage";
  network?: N;
  /** Seconds, when the caller names none. The default is 60. */
  timeout?: number;
  /** Waits for news and changes nothing, so it is simply made again when the profile gets another owner. */
  watches?: true;
  /** The result is plain JSON. An array is a list of rows. */
  run(client: Client, params: Values<P>, wait: Wait): R | Promise<R>;
  /** A result, or one row of it, for people. Its strings are inert already, and indented after their first line. */
  show?(row: RowOf<Outcome<R, N>>): string;
  /** Leaves out that indentation, for a result that is a document. */
  verbatim?: true;
  /** What to tell people of an empty list. */
  none?: string;
}

type RowOf<R> = R extends (infer Row)[] ? Row : R;
export type Outcome<R, N> = [N] extends ["send"] ? Omit<R, keyof Sent> & Sent : R;

export const operation = <P extends Params, R, N extends Network | undefined = undefined>(row: Operation<P, R, N>) =>
  row;

/** How a feature's events read, after the time. Their strings are inert already. */
export type Descriptions = { [T in EventType]?: (event: Event<T>) => string };
