// A call gives the relay only a short chance to hand over what is waiting. On a slow link that may end before the
// answer to an invite, or a group's invitation, has come, and the call would be told that there is no such name.
import type { Client } from "../client/client.js";
import { MINUTE } from "../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../common/errors.js";
import { Deadline } from "../common/signal.js";
import { type CallWait, perform } from "./perform.js";
import { type OperationName, operations } from "./table.js";

const LONGEST_WAIT = MINUTE;

function isUnknown(lookUp: () => unknown): boolean {
  try {
    return !lookUp();
  } catch (error) {
    return codeOf(error) === "not-found";
  }
}

/** Whether the call names a contact or a group that may be in what we have not yet taken from the relay. */
function namesExpected(
  { core, exchanges, groups }: Client,
  name: OperationName,
  values: Record<string, unknown>,
): boolean {
  const { network, params } = operations[name];
  if (core.online || !network) return false;
  return Object.entries(params).some(([key, { kind }]) => {
    const typed = values[key];
    if (typeof typed !== "string") return false;
    if (kind === "group") return isUnknown(() => groups.lookUp(typed));
    return kind === "contact" && isUnknown(() => core.contacts.lookUp(typed)) && exchanges.awaitsStranger;
  });
}

/** For a name that was not found while `obstacle` kept us from taking all that the relay holds. */
export const notFoundYet = (error: unknown, obstacle: unknown): WaypostError =>
  new WaypostError("not-found", `${messageOf(error)}; news of it may be waiting at the relay: ${messageOf(obstacle)}`);

/** Like `perform`, but first waits for such a name, or until it is clear that it is not coming. */
export function performOnceKnown(
  client: Client,
  name: OperationName,
  values: Record<string, unknown>,
  wait: CallWait,
): Promise<unknown> {
  const known = () => !namesExpected(client, name, values);
  if (known()) return perform(client, name, values, wait);
  const { clock, waits } = client.core;
  const limit = new Deadline(clock, wait.patient ? Number.POSITIVE_INFINITY : LONGEST_WAIT, wait.signal);
  const run = () => {
    limit.cancel();
    return perform(client, name, values, wait);
  };
  const runAnyway = (obstacle: unknown) =>
    run().catch((error) => {
      if (codeOf(error) !== "not-found" || known()) throw error;
      throw notFoundYet(error, obstacle);
    });
  waits.retryNow();
  return waits.until(known, { ...wait, signal: limit }).then(run, runAnyway);
}
