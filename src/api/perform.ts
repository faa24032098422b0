import type { Client } from "../client/client.js";
import type { Core } from "../client/core.js";
import type { Wait } from "../client/waits.js";
import { SECOND } from "../common/clock.js";
import { asWaypostError } from "../common/errors.js";
import { Deadline, type Signal } from "../common/signal.js";
import type { Sent } from "./operation.js";
import { checkParams } from "./params.js";
import { type OperationName, operations } from "./table.js";

const DEFAULT_TIMEOUT = 60;

export interface CallOptions {
  signal?: AbortSignal;
  /** Seconds. With one, a call sits out an outage for that long; without, it reports one at once. */
  timeout?: number;
}

/** Running out of time here is no reason not to queue the work. */
function refreshed(core: Core, { signal }: Wait): Promise<void> {
  return new Promise((resolve) => {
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

/** Runs an operation on a client in this process. Whatever it changed is on disk when it returns. */
export async function perform(
  client: Client,
  name: OperationName,
  values: unknown,
  { signal, timeout }: { signal?: Signal; timeout?: number } = {},
): Promise<unknown> {
  const { core } = client;
  const operation = operations[name];
  const limit = new Deadline(core.clock, (timeout ?? operation.timeout ?? DEFAULT_TIMEOUT) * SECOND, signal);
  const wait = { signal: limit, patient: timeout !== undefined };
  try {
    const params = checkParams(operation, values);
    // Trying again forgets the last problem, which `status` is there to show.
    if (operation.network && operation.network !== "refresh") core.waits.retryNow();
    if (operation.network) await refreshed(core, wait);
    signal?.throwIfAborted();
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
    throw asWaypostError(error);
  } finally {
    limit.cancel();
  }
}
