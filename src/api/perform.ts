import type { Client } from "../client/client.js";
import type { Core } from "../client/core.js";
import type { Wait } from "../client/waits.js";
import { SECOND } from "../common/clock.js";
import { asWaypostError, codeOf, WaypostError } from "../common/errors.js";
import { Deadline } from "../common/signal.js";
import type { Sent } from "./operation.js";
import { type OperationName, operations } from "./table.js";

const DEFAULT_TIMEOUT = 60;

export interface CallOptions {
  signal?: AbortSignal;
  /** Seconds. With one, a call sits out an outage for that long; without, it reports one at once. */
  timeout?: number;
}

/** A call's one deadline, which its owner also aborts to cancel it. */
export interface CallWait extends Wait {
  signal: Deadline;
}

export const waitFor = ({ core }: Client, name: OperationName, timeout?: number): CallWait => ({
  signal: new Deadline(core.clock, (timeout ?? operations[name].timeout ?? DEFAULT_TIMEOUT) * SECOND),
  patient: timeout !== undefined,
});

/** Running out of time here is no reason not to queue the work. */
function refreshed(core: Core, { signal }: Wait): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    signal.addEventListener("abort", resolve);
    core.waits.refreshed().then(resolve);
  });
}

async function delivery(core: Core, wait: Wait): Promise<Sent | undefined> {
  try {
    await core.pusher.flushed(wait);
    return undefined;
  } catch (thrown) {
    const error = asWaypostError(thrown);
    if (error.code === "aborted") throw error;
    return { state: "queued", reason: core.waits.obstacle?.message ?? error.message };
  }
}

/** A patient call sits out what holds it up, so its timeout must name that. */
function withObstacle({ waits: { obstacle } }: Core, error: WaypostError): WaypostError {
  if (error.code !== "timeout" || !obstacle || error.message.includes(obstacle.message)) return error;
  return new WaypostError("timeout", `${error.message}; ${obstacle.message}`);
}

/** Runs an operation, with parameters that passed `checkParams`. Whatever it changed is on disk when it returns. */
export async function perform(
  client: Client,
  name: OperationName,
  params: Record<string, unknown>,
  wait = waitFor(client, name),
): Promise<unknown> {
  const { core } = client;
  const operation = operations[name];
  const { signal } = wait;
  try {
    // Trying again forgets the last problem, which `status` is there to show.
    if (operation.network && operation.network !== "refresh") core.waits.retryNow();
    if (operation.network) await refreshed(core, wait);
    if (codeOf(signal.reason) !== "timeout") signal.throwIfAborted();
    core.closing.throwIfAborted();
    const { problem } = core.link;
    if (problem?.code === "untrusted-relay" && operation.network && operation.network !== "refresh") throw problem;
    const result = await operation.run(client, params, wait);
    const [failure] = await Promise.all([
      operation.network === "send" && delivery(core, wait),
      operation.access !== "read" && core.db.durable(),
    ]);
    return operation.network === "send" ? { state: "relayed", ...(result as object), ...failure } : result;
  } catch (error) {
    throw withObstacle(core, asWaypostError(error));
  } finally {
    signal.cancel();
  }
}
