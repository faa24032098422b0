// The client's commands that are more than one call of an operation.
import type { Command } from "commander";
import { commaList, commandFor, withExamples } from "../table-commands.js";

const TRUST = "pin whatever relay answers at an address that has no fingerprint";
const INVITE_PASSPHRASE = [
  "--invite-passphrase-file <file>",
  "read the encrypted invite's passphrase from a file",
] as const;

export function addClientCommands(program: Command): void {
  const init = program
    .command("init")
    .description("make a profile with a new identity")
    .argument("<nick>", "what your contacts see you as")
    .requiredOption("--relay <address>", "the relay's address, as it prints it, or HOST:PORT")
    .option("--trust", TRUST)
    .action(async () => (await import("./init.js")).init(init));
  withExamples(init, [
    "init alice --relay waypost://relay.example:7443/FINGERPRINT",
    "init alice --relay 127.0.0.1:7443 --trust",
    "init alice --relay ADDRESS --passphrase-file secret",
  ]);

  const invite = commandFor(program, "invite")
    .option(...INVITE_PASSPHRASE)
    .action(async () => (await import("./invite.js")).invite(invite));

  const accept = commandFor(program, "accept")
    .option(...INVITE_PASSPHRASE)
    .option("--nick <nick>", "with no profile yet, make one under this nick")
    .option("--relay <address>", "the relay for that profile, if the invite names none")
    .option("--trust", TRUST)
    .action(async () => (await import("./accept.js")).accept(accept));

  const recv = program
    .command("recv")
    .description("print the events not printed yet, until nothing more is waiting")
    .option("--follow", "keep going until stopped")
    .option("--count <n>", "wait for exactly this many")
    .option("--type <type>", "only these types of event, such as pm,file; the others stay unprinted", commaList)
    .option("--cursor <name>", "keep the place under another name", "recv")
    .action(async () => (await import("./recv.js")).recv(recv));
  withExamples(recv, ["recv", "recv --follow --json", "recv --type pm --count 1 --timeout 60"]);
}
