import type { Command } from "commander";
import { commaList, withExamples } from "../table-commands.js";

export function addDaemonCommand(program: Command): void {
  const daemon = program
    .command("daemon")
    .description("stay connected without a screen, and serve other commands and bots")
    .option("--ws <port>", "also serve JSON-RPC over WebSocket on this loopback port, to those with a token")
    .option("--exec <command>", "run this for each event, with its JSON on standard input, until it exits with 0")
    .option("--type <type>", "with --exec, only these types of event, such as pm,file", commaList)
    .option("--cursor <name>", "with --exec, keep the place under this name (default: exec)")
    .action(async () => (await import("./run.js")).runDaemon(daemon));
  withExamples(daemon, ["daemon", "daemon --ws 7450", 'daemon --exec "python3 bot.py" --type pm']);
}
