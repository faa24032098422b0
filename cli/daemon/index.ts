import type { Command } from "commander";
import { withExamples } from "../table-commands.js";

export function addDaemonCommand(program: Command): void {
  const daemon = program
    .command("daemon")
    .description("stay connected without a screen, and serve other commands and bots")
    .action(async () => (await import("./run.js")).runDaemon(daemon));
  withExamples(daemon, ["daemon"]);
}
