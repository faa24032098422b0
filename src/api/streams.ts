import type { Event, EventType } from "../client/events.js";
import type { Notice } from "../client/notices.js";
import type { Handle } from "./handle.js";
import { checkEventTypes } from "./params.js";

export interface EventOptions<T extends EventType> {
  /**
   * Names a place in the log that is kept in the profile. An event counts as handled when the loop asks for the next
   * one, so one that was being handled in a crash, a throw or a `break` comes again. Without it, only new events come.
   */
  cursor?: string;
  /** Starts after this `seq`. */
  after?: number;
  types?: readonly T[];
  /** Ends the loop, as does closing the profile. */
  signal?: AbortSignal;
}

/** Resolves with undefined when the stream is meant to end. */
async function unlessEnded<T>(handle: Handle, call: Promise<T>, signal?: AbortSignal): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (signal?.aborted || handle.closed) return undefined;
    throw error;
  }
}

export function eventsOf<T extends EventType = EventType>(
  handle: Handle,
  options: EventOptions<T> = {},
): AsyncGenerator<Event<T>, void> {
  const { cursor, signal } = options;
  const types = options.types && [...options.types];
  checkEventTypes(types);
  // Asked for now, so that "new" means from this call, not from the first turn of the loop.
  const start =
    options.after === undefined && cursor === undefined
      ? unlessEnded(handle, handle.call("event.latest", {}))
      : Promise.resolve({ seq: options.after });
  // The loop, if there ever is one, is told.
  start.catch(() => {});
  return (async function* () {
    let after = (await start)?.seq;
    for (;;) {
      const events = await unlessEnded(
        handle,
        handle.call("event.next", { cursor, after, types, wait: true }, { signal }),
        signal,
      );
      if (!events) return;
      for (const event of events) {
        if (signal?.aborted || handle.closed) return;
        yield event as Event<T>;
        after = event.seq;
        if (cursor !== undefined) await unlessEnded(handle, handle.call("event.ack", { cursor, seq: after, types }));
      }
    }
  })();
}

export async function* noticesOf(
  handle: Handle,
  { signal }: { signal?: AbortSignal } = {},
): AsyncGenerator<Notice, void> {
  for (let after = 0; ; ) {
    const notices = await unlessEnded(handle, handle.call("notice.next", { after }, { signal }), signal);
    if (!notices) return;
    yield* notices;
    after = notices.at(-1)?.seq ?? after;
  }
}
