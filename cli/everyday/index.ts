import { Argument, type Command } from "commander";
import { commandFor, withExamples } from "../table-commands.js";

export function addEverydayCommands(program: Command): void {
  const doctor = commandFor(program, "doctor").action(async () => (await import("./doctor.js")).doctor(doctor));

  const completion = program
    .command("completion")
    .description("print a script that completes commands, options and nicks in your shell")
    .addArgument(new Argument("<shell>", "your shell").choices(["bash", "zsh", "fish"]))
    .action(async (shell) => (await import("./shells.js")).printScript(shell));
  withExamples(completion, [
    "completion bash > ~/.local/share/bash-completion/completions/waypost",
    "completion zsh > ~/.zfunc/_waypost",
    "completion fish > ~/.config/fish/completions/waypost.fish",
  ]);

  program
    .command("__complete", { hidden: true })
    .argument("[words...]")
    .action(async (words) => (await import("./complete.js")).printCompletions(program, words));
}
