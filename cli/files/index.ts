import { basename, resolve } from "node:path";
import type { Command } from "commander";
import { commandFor } from "../table-commands.js";

/** What only a command line adds to the file operations: standard input and output, progress bars and a question. */
export function extendFileCommands(program: Command): void {
  const send = commandFor(program, "file.send")
    .option("--estimate", "send nothing, and show the most that the relay would charge")
    .action(async () => (await import("./send.js")).send(send));
  for (const name of ["file.get", "file.accept"] as const) {
    const command = commandFor(program, name).action(async () => (await import("./fetch.js")).fetch(name, command));
  }
  // A share also answers to its path, which only this process can make absolute.
  for (const name of ["file.unshare", "file.info"]) {
    commandFor(program, name).hook("preAction", ({ processedArgs: words }) => {
      if (words[1] === undefined && basename(words[0]) !== words[0]) words[0] = resolve(words[0]);
    });
  }
}
