import { resolve } from "node:path";
import type { Command } from "commander";
import * as waypost from "../../src/api/index.js";
import { isEncrypted } from "../../src/client/vault/keys.js";
import { neededPassphrase } from "../../src/client/vault/passphrase.js";
import { WaypostError } from "../../src/common/errors.js";
import { inertLine } from "../../src/common/text.js";
import { Context } from "../context.js";
import { jsonLine, notice, print } from "../output.js";
import { paramsFrom } from "../run-operation.js";
import { askNewPassphrase, passphraseInFile } from "./passphrases.js";
import { PASSPHRASE_OFFER } from "./unlocking.js";

const report = ({ json }: Context, result: object, ...lines: string[]) =>
  print(json ? [jsonLine(result)] : lines.map(inertLine));

const optionsOf = ({ folder, clientOptions: { passphrase, proxy } }: Context) => ({
  profile: folder,
  passphrase,
  proxy,
});

export async function backup(command: Command): Promise<void> {
  const context = new Context(command);
  const { unlocking, timeout } = context;
  const params = paramsFrom("backup", command) as { file: string };
  // Between two openings, so that the first finds a mistake early and nobody waits on the profile while the user types.
  if (!unlocking.given) await context.withProfile(async () => {});
  const passphrase = await neededPassphrase(() => unlocking.choose("Passphrase for the backup"), "a backup");
  await context.withProfile(async (handle) =>
    context.report("backup", await handle.call("backup", { ...params, passphrase }, { timeout })),
  );
}

export async function verify(command: Command): Promise<void> {
  const context = new Context(command);
  const file = resolve(command.processedArgs[0]);
  const { passphrase } = context.clientOptions;
  const found = await context.unlocking.attempt("the backup", () => waypost.verifyBackup({ file, passphrase }));
  await report(context, found, `${file} is whole: the profile of ${found.nick} as of ${found.created}.`);
}

export async function restore(command: Command): Promise<void> {
  const context = new Context(command);
  const options = { ...optionsOf(context), file: command.processedArgs[0] };
  const found = await context.unlocking.attempt("the backup", () => waypost.restore(options));
  await report(
    context,
    found,
    `Restored ${found.nick} into ${context.folder}. What was said after ${found.created} may be missing.`,
    "Every conversation is reset when you and that contact are next online; start with: waypost recv",
    "Never use the profile that this backup came from again.",
  );
}

export async function importBrclient(command: Command): Promise<void> {
  const context = new Context(command);
  const made = await waypost.importBrclient({
    ...optionsOf(context),
    from: command.processedArgs[0],
    relay: command.getOptionValue("relay"),
    passphrase: () => context.unlocking.choose(PASSPHRASE_OFFER),
  });
  for (const warning of made.warnings) notice(warning);
  await report(
    context,
    made,
    `Imported ${made.nick} into ${context.folder}.`,
    `contacts: ${made.contacts}, groups: ${made.groups}, open invites: ${made.exchanges}, unsent messages: ${made.queued}`,
    "Chat logs, posts, files and the wallet stay in brclient's folder.",
    "Never start brclient on it again: two programs cannot share a conversation. Connect with: waypost recv",
  );
}

async function changePassphrase(context: Context, newPassphrase: waypost.Passphrase | null): Promise<void> {
  const options = { ...optionsOf(context), newPassphrase };
  const result = await context.unlocking.attempt("the profile", () => waypost.setPassphrase(options));
  await report(
    context,
    result,
    result.encrypted
      ? "The profile is encrypted. If you lose the passphrase, nothing opens it."
      : "The profile is no longer encrypted.",
  );
}

export async function setPassphrase(command: Command): Promise<void> {
  const context = new Context(command);
  const { unlocking, folder } = context;
  const file = command.getOptionValue("newPassphraseFile");
  if (file !== undefined) return changePassphrase(context, passphraseInFile(file));
  if (unlocking.given && !isEncrypted(folder)) return changePassphrase(context, () => unlocking.known());
  return changePassphrase(context, async () => {
    const typed = await askNewPassphrase("New passphrase");
    if (typed !== undefined) return typed;
    throw new WaypostError("usage", "no new passphrase was given; type one, or add --new-passphrase-file FILE");
  });
}

export const removePassphrase = (command: Command): Promise<void> => changePassphrase(new Context(command), null);
