import type { Command } from "commander";

export function extendFileCommands(_program: Command): void {}
