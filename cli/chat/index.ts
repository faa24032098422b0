import type { Command } from "commander";

export function addChatCommand(_program: Command): void {}
