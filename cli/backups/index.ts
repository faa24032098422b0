import { type Command, Option } from "commander";
import { commandFor, withExamples } from "../table-commands.js";

const run = () => import("./run.js");

export function addBackupCommands(program: Command): void {
  program
    .addOption(new Option("--passphrase-file <file>", "read the passphrase from a file").env("WAYPOST_PASSPHRASE_FILE"))
    .addOption(
      new Option("--passphrase-command <command>", "take it from a command's output").env("WAYPOST_PASSPHRASE_COMMAND"),
    );

  const backup = commandFor(program, "backup").action(async () => (await run()).backup(backup));
  const verify = backup
    .command("verify")
    .description("check that a backup is whole and that the passphrase opens it")
    .argument("<file>", "the backup")
    .action(async () => (await run()).verify(verify));
  withExamples(verify, ["backup verify alice.backup"]);
  backup.usage("[options] <file> | verify <file>");

  const restore = program
    .command("restore")
    .description("make a profile from a backup, and reset its conversations")
    .argument("<file>", "the backup")
    .action(async () => (await run()).restore(restore));
  withExamples(restore, ["restore alice.backup", "restore alice.backup --profile ~/alice --passphrase-file secret"]);

  const importing = program
    .command("import")
    .description("make a profile from a brclient's data folder, with its contacts and groups")
    .argument("<folder>", "the folder, with brclient not running")
    .option("--relay <address>", "the relay, if no brclient.conf there names it")
    .action(async () => (await run()).importBrclient(importing));
  withExamples(importing, ["import ~/.brclient", "import ~/.brclient --relay relay.example:443"]);

  const passphrase = program
    .command("passphrase")
    .description("encrypt the profile, or change or remove its passphrase");
  const set = passphrase
    .command("set")
    .description("encrypt the profile, or change its passphrase")
    .option("--new-passphrase-file <file>", "read the new passphrase from a file")
    .action(async () => (await run()).setPassphrase(set));
  withExamples(set, ["passphrase set", "passphrase set --passphrase-file old --new-passphrase-file new"]);
  const remove = passphrase
    .command("remove")
    .description("store the profile unencrypted")
    .action(async () => (await run()).removePassphrase(remove));
  withExamples(remove, ["passphrase remove"]);
  withExamples(passphrase, ["passphrase set", "passphrase remove"]);
}
