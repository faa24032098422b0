// Declares every command. What a command needs to run is imported only when it runs, so that `--help` starts fast.
import { fstatSync, readFileSync, writeFileSync } from "node:fs";
import { Command, InvalidArgumentError, Option } from "commander";
import { addBackupCommands } from "./backups/index.js";
import { addChatCommand } from "./chat/index.js";
import { addClientCommands } from "./commands/index.js";
import { addDaemonCommand } from "./daemon/index.js";
import { addEverydayCommands } from "./everyday/index.js";
import { extendFileCommands } from "./files/index.js";
import { errorLine, fail } from "./output.js";
import { addRelayCommand } from "./relay/index.js";
import { addTableCommands, withExamples } from "./table-commands.js";

function parseSeconds(text: string): number {
  const seconds = text.trim() ? Number(text) : Number.NaN;
  if (!(seconds >= 0 && Number.isFinite(seconds))) throw new InvalidArgumentError("Give a number of seconds.");
  return seconds;
}

// For a pipe, merely touching `process.stdout` loads Node's network code, which takes a tenth of the time of `--help`.
const onTerminal = () => fstatSync(1).isCharacterDevice();

function writeHelp(text: string): void {
  try {
    if (onTerminal()) process.stdout.write(text);
    else writeFileSync(1, text);
  } catch (error) {
    fail(error);
  }
}

/** The commands in the order in which `--help` lists them. */
const SECTIONS = {
  "Getting started:": ["relay", "init", "invite", "accept"],
  "Talking:": ["chat", "send", "recv", "history", "search", "contacts", "contact", "group"],
  "Sharing and paying:": ["file", "post", "page", "embed", "wallet", "tip"],
  "Your profile:": ["whoami", "me", "status", "doctor", "config", "passphrase", "backup", "restore", "import"],
  "Scripts and bots:": ["daemon", "token", "completion"],
};

function arrangeHelp(program: Command): void {
  const order = Object.values(SECTIONS).flat();
  const commands = program.commands as Command[];
  const place = (command: Command) => order.indexOf(command.name()) + 1 || order.length + 1;
  commands.sort((a, b) => place(a) - place(b));
  for (const command of commands)
    command.helpGroup(Object.entries(SECTIONS).find(([, names]) => names.includes(command.name()))?.[0] ?? "More:");
  program.commandsGroup("More:").helpCommand("help [command]", "show a command's options and examples");
}

/** With `words`, it is complete only for that command line. */
export function buildProgram(words?: readonly string[]): Command {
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
      writeOut: writeHelp,
      getOutHelpWidth: () => (onTerminal() && process.stdout.columns) || 80,
      getOutHasColors: () => false,
      outputError: (text, write) => write(errorLine(`${text.replace(/^error: /, "").trim()} (see --help)`)),
    })
    .exitOverride();
  withExamples(program, ["relay", "init alice --relay ADDRESS", "invite bob.invite", 'send bob "Hello"', "chat"]);

  addTableCommands(program, words);
  addClientCommands(program);
  extendFileCommands(program);
  addChatCommand(program);
  addDaemonCommand(program);
  addEverydayCommands(program);
  addBackupCommands(program);
  addRelayCommand(program);
  arrangeHelp(program);
  return program;
}
