import type { Client } from "../../client/client.js";
import type { Event, EventQuery } from "../../client/events.js";
import type { Wait } from "../../client/waits.js";
import { codeOf, WaypostError } from "../../common/errors.js";
import { Deadline } from "../../common/signal.js";
import type { Id } from "../../protocol/json/codec.js";
import { arg, flag, hidden, operation, option, options } from "../operation.js";

const PAGE = 500;
const FOREVER = Number.POSITIVE_INFINITY;

/** Waits for events; with `settle`, only for as long as more may be waiting at the relay. */
async function nextEvents({ core }: Client, query: EventQuery, wait: Wait, settle: boolean): Promise<Event[]> {
  let after = query.after ?? 0;
  const some = () => {
    const events = core.events.read({ ...query, after });
    // What did not match now will not match later.
    if (!events.length) after = Math.max(after, core.events.latest);
    return events.length ? events : undefined;
  };
  if (!settle) return core.waits.until(some, { ...wait, patient: true });
  core.waits.retryNow();
  const race = new Deadline(core.clock, FOREVER, wait.signal);
  try {
    const settled = core.waits.settle({ ...wait, signal: race }).then(() => some() ?? []);
    return await Promise.race([core.changes.until(some, race), settled]);
  } finally {
    race.abort(undefined);
    race.cancel();
  }
}

/** The ID of the contact or group that a user means. */
export function conversationOf({ core, groups }: Client, typed: string): Id {
  const found = [() => core.contacts.lookUp(typed), () => groups.lookUp(typed)].map((lookUp) => {
    try {
      return lookUp();
    } catch (error) {
      if (codeOf(error) !== "not-found") throw error;
      return undefined;
    }
  });
  // A name counts for more than what happens to be a prefix of an ID.
  const named = found.filter((one) => one?.name.toLowerCase() === typed.trim().toLowerCase());
  const [contact, group] = named.length ? named : found;
  if (contact && group) {
    throw new WaypostError(
      "ambiguous",
      `"${typed}" could be the contact ${contact.id.slice(0, 12)} or the group ${group.id.slice(0, 12)}; give the ID`,
    );
  }
  const one = contact ?? group;
  if (!one)
    throw new WaypostError(
      "not-found",
      `there is no contact or group "${typed}"; see: waypost contacts, or waypost group list`,
    );
  return one.id;
}

export const events = {
  history: operation({
    summary: "show a conversation with a contact or a group, oldest first",
    examples: ["history bob", "history team --limit 20"],
    params: {
      with: arg("contact", "a contact or a group"),
      limit: option("count", "only the last this many"),
      before: option("count", "only events before this seq"),
      all: flag("also key exchanges, warnings and other notices"),
    },
    access: "read",
    run(client, { with: name, limit, before, all }): Event[] {
      const id = conversationOf(client, name);
      return client.core.events.history(id, {
        limit,
        before,
        types: all ? undefined : ["pm", "group-message", "file", "tip", "gap"],
      });
    },
    none: "nothing has been said yet",
  }),

  "event.next": operation({
    summary: "give the next events, oldest first; they come again until acknowledged",
    examples: [],
    params: {
      cursor: option("cursor", "leave out what this named cursor has acknowledged"),
      after: option("count", "only events after this seq"),
      types: options("word", "only events of these types"),
      limit: option("count", `at most this many; ${PAGE} by default`),
      outgoing: flag("also what we sent"),
      wait: flag("wait until there is one"),
      settle: hidden(flag("wait until there is one, or nothing more is waiting at the relay")),
    },
    access: "read",
    timeout: FOREVER,
    watches: true,
    run(client, { wait: waits, settle, limit = PAGE, ...rest }, wait) {
      const query = { ...rest, limit: Math.min(limit, 10 * PAGE) || 1 };
      return waits || settle ? nextEvents(client, query, wait, Boolean(settle)) : client.core.events.read(query);
    },
  }),

  "event.ack": operation({
    summary: "move a named cursor past an event",
    examples: [],
    params: {
      cursor: arg("cursor", "the cursor's name"),
      seq: arg("count", "the last event handled"),
      types: options("word", "the types that were asked for; others stay unread"),
    },
    access: "read",
    run({ core }, { cursor, seq, types }) {
      core.events.acknowledge(cursor, seq, types);
      return {};
    },
  }),

  "event.latest": operation({
    summary: "give the seq of the newest event",
    examples: [],
    params: {},
    access: "read",
    run: ({ core }) => ({ seq: core.events.latest }),
  }),

  "notice.next": operation({
    summary: "wait for passing news: the connection, delivery states, progress",
    examples: [],
    params: { after: option("count", "the seq of the last notice seen") },
    access: "read",
    timeout: FOREVER,
    watches: true,
    run: ({ core }, { after = 0 }, { signal }) =>
      core.changes.until(() => {
        const notices = core.notices.after(after);
        return notices.length > 0 && notices;
      }, signal),
  }),
};
