import type { Command } from "commander";
import { withExamples } from "../table-commands.js";

export function addChatCommand(program: Command): void {
  const chat = program
    .command("chat")
    .description("talk on a full screen, making a profile first if there is none; without a terminal, in plain lines")
    .argument("[who]", "the contact or group to start with")
    .action(async (who) => (await import("./run.js")).chat(chat, who));
  withExamples(chat, ["chat", "chat bob", "chat bob < lines.txt"]);
}
