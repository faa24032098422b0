import type { Command } from "commander";
import { checkEventTypes } from "../../src/api/params.js";
import { codeOf, messageOf, WaypostError } from "../../src/common/errors.js";
import { Context } from "../context.js";

interface Options {
  follow?: boolean;
  count?: string;
  type?: string[];
  cursor: string;
}

export async function recv(command: Command): Promise<void> {
  const context = new Context(command);
  const { follow, count, type: types, cursor } = command.opts<Options>();
  checkEventTypes(types);
  if (count !== undefined && !/^\d+$/.test(count)) throw new WaypostError("usage", "--count must be a whole number");
  const wanted = count === undefined ? Number.POSITIVE_INFINITY : Number(count);
  const waits = follow || count !== undefined;
  const started = Date.now();
  const timeLeft = () => context.timeout && Math.max(0, context.timeout - (Date.now() - started) / 1000);

  await context.untilStopped(async (handle, signal) => {
    for (let printed = 0; printed < wanted; ) {
      const query = { cursor, types, limit: Math.min(wanted - printed, 500), wait: waits, settle: !waits };
      const events = await handle.call("event.next", query, { signal, timeout: timeLeft() }).catch((error) => {
        if (codeOf(error) !== "timeout") throw error;
        // The call knows only its own share of the time, but may go on to name what held it up.
        const ours = `timed out after ${context.timeout} s with ${printed} printed, and the next recv goes on from there`;
        throw new WaypostError("timeout", messageOf(error).replace(/^[^;]*/, ours));
      });
      const last = events.at(-1);
      if (!last) return;
      // Printed first: a kill between the two repeats these lines, where the other order would lose them.
      await context.report("event.next", events);
      await handle.call("event.ack", { cursor, seq: last.seq, types });
      printed += events.length;
    }
  });
}
