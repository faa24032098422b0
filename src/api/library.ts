import type { Event, EventType } from "../client/events.js";
import type { Notice } from "../client/notices.js";
import type { Handle } from "./handle.js";
import { checkOptions } from "./options.js";
import { type PageHandler, servePages } from "./page-handler.js";
import type { CallOptions } from "./perform.js";
import { type EventOptions, eventsOf, noticesOf } from "./streams.js";
import { type OperationName, operations, type ParamsOf, type ResultOf } from "./table.js";

type Method<N extends OperationName> =
  Record<never, never> extends ParamsOf<N>
    ? (params?: ParamsOf<N>, options?: CallOptions) => Promise<ResultOf<N>>
    : (params: ParamsOf<N>, options?: CallOptions) => Promise<ResultOf<N>>;

/** These serve only Waypost's own processes. */
const INTERNAL = ["names", "file.release", "token.check"] as const satisfies OperationName[];
type Offered = Exclude<OperationName, (typeof INTERNAL)[number]>;

type Topic = { [N in Offered]: N extends `${infer T}.${string}` ? T : never }[Offered];

/** `group.send` in the table is `waypost.group.send(…)`. */
type Methods = { [N in Exclude<Offered, `${string}.${string}`>]: Method<N> } & {
  [T in Topic]: { [N in Offered as N extends `${T}.${infer Verb}` ? Verb : never]: Method<N> };
};

/** An open profile. Every subcommand is a method, which takes its arguments by name. */
export type Waypost = Methods & {
  events<T extends EventType = EventType>(options?: EventOptions<T>): AsyncGenerator<Event<T>, void>;
  /** Passing news that is not stored: the connection, delivery states, the progress of transfers. */
  notices(options?: { signal?: AbortSignal }): AsyncGenerator<Notice, void>;
  /** Answers contacts' requests for pages, until the signal aborts or the profile is closed. */
  servePages(handler: PageHandler, options?: { signal?: AbortSignal }): Promise<void>;
  /** First finishes the calls under way. */
  close(): Promise<void>;
};

export function libraryFor(handle: Handle): Waypost {
  const library: Record<string, object> = {
    events: (options?: EventOptions<EventType>) => eventsOf(handle, checkOptions(options, "types?", "signal?")),
    notices: (options?: { signal?: AbortSignal }) => noticesOf(handle, checkOptions(options, "signal?")),
    servePages: (handler: PageHandler, options?: { signal?: AbortSignal }) => servePages(handle, handler, options),
    close: () => handle.close(),
  };
  for (const name of Object.keys(operations) as OperationName[]) {
    if (INTERNAL.some((internal) => internal === name)) continue;
    const method = (params = {}, options?: CallOptions) =>
      handle.call(name, params, { signal: options?.signal, timeout: options?.timeout });
    const [first, verb] = name.split(".") as [string, string?];
    library[first] = verb
      ? Object.assign(library[first] ?? {}, { [verb]: method })
      : Object.assign(method, library[first]);
  }
  return library as unknown as Waypost;
}
