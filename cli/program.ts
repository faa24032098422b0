// Declares every command. What a command needs to run is imported only when it runs, so that `--help` starts fast.
import { fstatSync, readFileSync, writeFileSync } from "node:fs";
import { Command, InvalidArgumentError, Option } from "commander";
import { usage } from "../src/common/errors.js";
import { addBackupCommands } from "./backups/index.js";
import { addChatCommand } from "./chat/index.js";
import { addClientCommands } from "./commands/index.js";
import { addDaemonCommand } from "./daemon/index.js";
import { addEverydayCommands } from "./everyday/index.js";
import { extendFileCommands } from "./files/index.js";
import { fail, notice, printError, write } from "./output.js";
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
  // Help comes in several parts, and one failure is enough to report.
  if (process.exitCode) return;
  try {
    if (onTerminal()) write(text).catch(fail);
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

/** Commander's message, and where to read about the command that `words` name. */
function usageError(text: string, program: Command, words: readonly string[] = []): string {
  let command = program;
  const path = [program.name()];
  for (const word of words) {
    const child = command.commands.find((one) => one.name() === word);
    if (!child) continue;
    command = child;
    path.push(word);
  }
  const takesText = command.registeredArguments.at(-1)?.variadic && text.includes("unknown option");
  const hint = takesText ? "; put -- before an argument that starts with -" : "";
  return `${text
    .replace(/^error: /, "")
    .trim()
    .replace(/\.$/, "")}${hint}; see: ${path.join(" ")} --help`;
}

/** Left to themselves, these would take an empty value for their default. */
const PLACES = ["profile", "root", "config"];

/** A script's unset variable must not make a command act as someone else, or on another relay. */
function refuseEmptyPlaces(command: Command): void {
  const options = command.optsWithGlobals();
  const empty = PLACES.find((key) => options[key] === "" && command.getOptionValueSourceWithGlobals(key) === "cli");
  if (empty) throw usage(`--${empty} is empty; give a path, or leave the option out for the default`);
  const isPath = (name: string) => /^(file|folder)$/.test(name);
  if (command.registeredArguments.some((argument, i) => isPath(argument.name()) && command.args[i] === ""))
    throw usage("the name of the file or folder is empty; give one");
}

/** With `words`, it is complete only for that command line. */
export function buildProgram(words?: readonly string[]): Command {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const program = new Command("waypost")
    .description("End-to-end encrypted messages through a relay that learns nothing about who talks to whom.")
    .version(version, "--version", "print the version")
    .helpOption("-h, --help", "show this help")
    .addOption(new Option("--profile <dir>", "the profile's folder").env("WAYPOST_PROFILE"))
    .option("--json", "print one JSON object a line")
    .option("--timeout <seconds>", "wait up to this long, also through an outage", parseSeconds)
    .addOption(new Option("--proxy <url>", "reach the relay through socks5://HOST:PORT").env("WAYPOST_PROXY"))
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
    .configureOutput({
      writeOut: writeHelp,
      writeErr: printError,
      getOutHelpWidth: () => (onTerminal() && process.stdout.columns) || 80,
      getOutHasColors: () => false,
      outputError: (text) => notice(usageError(text, program, words)),
    })
    .hook("preAction", (_, command) => refuseEmptyPlaces(command))
    .exitOverride();
  withExamples(program, [
    "relay",
    "init alice --relay ADDRESS",
    "invite bob.invite",
    "accept bob.invite --nick bob",
    'send bob "Hello"',
    "recv",
  ]).addHelpText(
    "after",
    "\nExit status: 0 done; 1 failed; 2 wrong usage; 3 timed out or offline, with the\nwork still queued.",
  );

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
