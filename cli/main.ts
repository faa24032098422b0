import { CommanderError } from "commander";
import { EXIT, fail } from "./output.js";
import { buildProgram } from "./program.js";

buildProgram(process.argv.slice(2))
  .parseAsync()
  .catch((error) => {
    // Commander has printed its own.
    if (error instanceof CommanderError) process.exitCode ||= error.exitCode && EXIT.usage;
    else fail(error);
  });
