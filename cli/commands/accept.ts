import type { Command } from "commander";
import { readInviteFile } from "../../src/client/contacts/invite-files.js";
import { WaypostError } from "../../src/common/errors.js";
import { isInviteKey, parseInvite, parseInviteKey } from "../../src/protocol/invite.js";
import { hasProfile } from "../../src/storage/folders.js";
import { Context } from "../context.js";
import { readText } from "../input.js";
import { paramsFrom } from "../run-operation.js";
import type { Newcomer } from "./init.js";

export async function accept(command: Command): Promise<void> {
  const context = new Context(command);
  const { file, ...params } = paramsFrom("accept", command);
  if (typeof file !== "string") throw new WaypostError("usage", "name an invite file or key, or - for standard input");
  // Read here, since a pipe means nothing to another process.
  const text = file === "-" ? await readText(file) : readInviteFile(file);

  if (!hasProfile(context.folder)) {
    const invite = isInviteKey(text) ? void parseInviteKey(text) : parseInvite(text);
    const { nick, relay = invite?.relay, trust } = command.opts<Partial<Newcomer>>();
    if (!nick) throw new WaypostError("usage", `there is no profile in ${context.folder}; add --nick NICK to make one`);
    if (!relay) throw new WaypostError("usage", "this invite does not name its relay; add --relay ADDRESS");
    await (await import("./init.js")).makeProfile(context, { nick, relay, trust });
  }
  await context.withProfile(async (handle) =>
    context.report("accept", await handle.call("accept", { ...params, text }, { timeout: context.timeout })),
  );
}
