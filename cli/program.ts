// Declares every command. What a command needs to run is imported only when it runs, so that `--help` starts fast.
import { readFileSync } from "node:fs";
import { Command, InvalidArgumentError, Option } from "commander";
import { addBackupCommands } from "./backups/index.js";
import { addChatCommand } from "./chat/index.js";
import { addClientCommands } from "./commands/index.js";
import { addDaemonCommand } from "./daemon/index.js";
import { addEverydayCommands } from "./everyday/index.js";
import { extendFileCommands } from "./files/index.js";
import { errorLine } from "./output.js";
import { addRelayCommand } from "./relay/index.js";
import { addTableCommands, withExamples } from "./table-commands.js";

function parseSeconds(text: string): number {
  const seconds = text.trim() ? Number(text) : Number.NaN;
  if (!(seconds >= 0 && Number.isFinite(seconds))) throw new InvalidArgumentError("Give a number of seconds.");
  return seconds;
}

export function buildProgram(): Command {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const program = new Command("waypost")
    .description("End-to-end encrypted messages through a relay that learns nothing about who talks to whom.")
    .version(version)
    .addOption(new Option("--profile <dir>", "the profile's folder").env("WAYPOST_PROFILE"))
    .option("--json", "print one JSON object a line")
    .option("--timeout <seconds>", "wait this long, also through an outage", parseSeconds)
    .addOption(new Option("--proxy <url>", "reach the relay through socks5://HOST:PORT").env("WAYPOST_PROXY"))
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
    .configureOutput({
      outputError: (text, write) => write(errorLine(`${text.replace(/^error: /, "").trim()} (see --help)`)),
    })
    .exitOverride();
  withExamples(program, ["relay", "init alice --relay ADDRESS", "invite bob.invite", 'send bob "Hello"', "chat"]);

  addTableCommands(program);
  addClientCommands(program);
  extendFileCommands(program);
  addChatCommand(program);
  addDaemonCommand(program);
  addEverydayCommands(program);
  addBackupCommands(program);
  addRelayCommand(program);
  return program;
}
