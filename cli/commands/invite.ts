import type { Command } from "commander";
import { isEncrypted } from "../../src/client/vault/keys.js";
import { Unlocking } from "../backups/unlocking.js";
import { Context } from "../context.js";
import { notice } from "../output.js";
import { paramsFrom } from "../run-operation.js";

/** Two people know an invite's passphrase, so it is never the one that opens an encrypted profile. */
export function inviteUnlocking({ unlocking, folder }: Context, command: Command): Unlocking {
  const passphraseFile = command.getOptionValue("invitePassphraseFile");
  return passphraseFile === undefined && unlocking.given && !isEncrypted(folder)
    ? unlocking
    : new Unlocking({ passphraseFile });
}

export async function invite(command: Command): Promise<void> {
  const context = new Context(command);
  const params = paramsFrom("invite", command);
  if (command.getOptionValue("invitePassphraseFile") !== undefined) params.encrypt = true;
  await context.withProfile(async (handle) => {
    if (params.encrypt) params.passphrase = await inviteUnlocking(context, command).known();
    const result = await handle.call("invite", params, { timeout: context.timeout });
    if (context.json || result.file || !result.passphrase) return context.report("invite", result);
    // Standard output may be on its way into the mail.
    await context.report("invite", { ...result, passphrase: undefined });
    notice(`tell your guest the invite's passphrase by another route: ${result.passphrase}`);
  });
}
