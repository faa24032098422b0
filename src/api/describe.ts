// Results and events as text for people. All of it is safe to print, whatever a peer put into it.
import type { Event } from "../client/events.js";
import { localTime } from "../common/clock.js";
import { inert } from "../common/text.js";
import { descriptions, type OperationName, operations } from "./table.js";

/** Indenting later lines keeps a peer's text from passing as another line of output. */
function tame<T>(value: T, indent: boolean): T {
  if (typeof value === "string") return (indent ? inert(value).replaceAll("\n", "\n    ") : inert(value)) as T;
  if (Array.isArray(value)) return value.map((item) => tame(item, indent)) as T;
  if (!value || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [inert(key), tame(item, indent)])) as T;
}

/** Without its time or state. */
export function describeEvent(event: Event): string {
  const describe = descriptions[event.type] as ((event: Event) => string) | undefined;
  return describe?.(tame(event, true)) ?? `-- ${inert(event.type)}`;
}

const STATES = { queued: "  [queued]", relayed: "  [at the relay]", confirmed: "", failed: "  [FAILED]" };

/** With its local time and, if we sent it and it is not confirmed, its state. */
function eventLine(event: Event): string {
  return `${localTime(event.time)} ${describeEvent(event)}${event.state ? STATES[event.state] : ""}`;
}

/** Why a result's work has not reached the relay, if it has not. */
export function whyQueued(result: unknown): string | undefined {
  const rows = [result].flat() as { state?: string; reason?: string }[];
  return rows.find(({ state, reason }) => state === "queued" && reason)?.reason;
}

/** One text for each row of a result. An operation with no `show` gives events. */
export function describeResult(name: OperationName, result: unknown): string[] {
  const { show, verbatim } = operations[name];
  const rows: unknown[] = Array.isArray(result) ? result : [result];
  return rows.map((row) => (show ? show(tame(row, !verbatim)) : eventLine(row as Event)));
}
