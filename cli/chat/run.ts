import type { Command } from "commander";
import { hasProfile } from "../../src/storage/folders.js";
import { Context } from "../context.js";

export async function chat(command: Command, who?: string): Promise<void> {
  const context = new Context(command);
  const { stdin, stdout, env } = process;
  if (!stdin.isTTY || !stdout.isTTY || env.TERM === "dumb" || context.json)
    return (await import("./plain.js")).plainChat(context, who);
  const invite = hasProfile(context.folder) ? undefined : await (await import("./welcome.js")).welcome(context);
  await (await import("./full-screen.js")).fullScreen(context, { who, invite });
}
