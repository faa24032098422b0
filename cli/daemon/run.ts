import type { Command } from "commander";
import { socketPath } from "../../src/api/rpc/socket-path.js";
import { noticesOf } from "../../src/api/streams.js";
import { Context } from "../context.js";
import { jsonLine, print } from "../output.js";

export async function runDaemon(command: Command): Promise<void> {
  const context = new Context(command);
  await context.untilStopped(async (handle, signal) => {
    await handle.call("status", {}, { signal });
    await print([jsonLine({ event: "ready", socket: await socketPath(context.folder) })]);
    // Always having a call open makes this process the owner as soon as an earlier one leaves.
    for await (const _ of noticesOf(handle, { signal }));
  });
}
