import type { Command } from "commander";
import type { Handle } from "../../src/api/handle.js";
import { checkEventTypes } from "../../src/api/params.js";
import { socketPath } from "../../src/api/rpc/socket-path.js";
import { noticesOf } from "../../src/api/streams.js";
import type { EventType } from "../../src/client/events.js";
import { WaypostError } from "../../src/common/errors.js";
import { Context } from "../context.js";
import { jsonLine, notice, print } from "../output.js";
import { checkProgram, feedProgram, splitCommand } from "./exec.js";

interface Options {
  ws?: string;
  exec?: string;
  type?: EventType[];
  cursor?: string;
}

const webSockets = () => import("../../src/api/rpc/web-socket-server.js");

/** Says when the relay goes and comes. It fails if this process cannot take over from an earlier owner. */
async function watchLink(handle: Handle, connected: boolean, signal: AbortSignal): Promise<void> {
  for await (const news of noticesOf(handle, { signal })) {
    if (news.type !== "link" || news.connected === connected) continue;
    ({ connected } = news);
    notice(connected ? "connected to the relay" : "lost the relay; reconnecting. If that lasts, see: waypost status");
  }
}

export async function runDaemon(command: Command): Promise<void> {
  const context = new Context(command);
  const { ws, exec, type: types, cursor } = command.opts<Options>();
  if (exec === undefined && (types || cursor !== undefined))
    throw new WaypostError("usage", "--type and --cursor go with --exec; add it, or leave them out");
  checkEventTypes(types);
  const program = exec === undefined ? undefined : splitCommand(exec);
  if (program) checkProgram(program);
  const place = ws === undefined ? undefined : (await webSockets()).parseLoopback(ws);

  await context.untilStopped(async (handle, signal) => {
    const server = place && (await (await webSockets()).serveWebSocket(handle, place));
    try {
      const { connected, problem } = await handle.call("status", {}, { signal });
      if (!connected) notice(`not connected yet, and trying on${problem ? `: ${problem}` : ""}`);
      if (server && !(await handle.call("token.list", {})).length)
        notice("no bot can connect until you make a token: waypost token new NAME");
      await print([jsonLine({ event: "ready", socket: await socketPath(context.folder), ws: server?.url })]);
      const feeding = program && feedProgram(handle, program, { cursor, types, signal, timeout: context.timeout });
      await Promise.all([watchLink(handle, connected, signal), feeding]);
    } finally {
      server?.close();
    }
  });
}
