import type { Command } from "commander";
import { isSealedInvite, readInviteFile } from "../../src/client/contacts/invite-files.js";
import { WaypostError } from "../../src/common/errors.js";
import { isInviteKey, parseInvite, parseInviteKey } from "../../src/protocol/invite.js";
import { hasProfile } from "../../src/storage/folders.js";
import { Context } from "../context.js";
import { readText } from "../input.js";
import { notice } from "../output.js";
import { paramsFrom } from "../run-operation.js";
import type { Newcomer } from "./init.js";

/** `spent` says that the global passphrase was the invite's. */
async function unseal(context: Context, command: Command, sealed: string): Promise<{ text: string; spent?: boolean }> {
  if (!isSealedInvite(sealed)) return { text: sealed };
  const { openInvite } = await import("../../src/client/vault/sealed-invites.js");
  const unlocking = (await import("./invite.js")).inviteUnlocking(context, command);
  const text = await unlocking.attempt("the invite", async () => openInvite(sealed, await unlocking.known()));
  return { text, spent: unlocking === context.unlocking };
}

export async function accept(command: Command): Promise<void> {
  const context = new Context(command);
  const { file, ...params } = paramsFrom("accept", command);
  if (typeof file !== "string") throw new WaypostError("usage", "name an invite file or key, or - for standard input");
  // Read here, since a pipe means nothing to another process.
  const { text, spent } = await unseal(context, command, file === "-" ? await readText(file) : readInviteFile(file));

  if (!hasProfile(context.folder)) {
    const invite = isInviteKey(text) ? void parseInviteKey(text) : parseInvite(text);
    const { nick, relay = invite?.relay, trust } = command.opts<Partial<Newcomer>>();
    if (!nick) throw new WaypostError("usage", `there is no profile in ${context.folder}; add --nick NICK to make one`);
    if (!relay) throw new WaypostError("usage", "this invite does not name its relay; add --relay ADDRESS");
    await (await import("./init.js")).makeProfile(
      context,
      { nick, relay, trust },
      spent ? async () => undefined : undefined,
    );
    if (spent)
      notice("that passphrase was the invite's, so the new profile is not encrypted; see: waypost passphrase set");
  }
  await context.withProfile(async (handle) =>
    context.report("accept", await handle.call("accept", { ...params, text }, { timeout: context.timeout })),
  );
}
