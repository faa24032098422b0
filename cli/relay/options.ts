import type { Command } from "commander";
import { WaypostError } from "../../src/common/errors.js";
import { inert, inertLine } from "../../src/common/text.js";
import { loadSettings } from "../../src/relay/config.js";
import type { Settings, SettingValues } from "../../src/relay/settings.js";

/** The settings that a command's flags name, be they before or after its own name. */
export function settingsOf(command: Command, defaults?: SettingValues): Settings {
  const { root, config, listen, ws } = command.optsWithGlobals();
  const assignments: string[] = [command.parent, command].flatMap((each) => each?.opts().set ?? []);
  const entries = assignments.map((assignment) => {
    const equals = assignment.indexOf("=");
    if (equals > 0) return [assignment.slice(0, equals), assignment.slice(equals + 1)];
    const shown = inertLine(assignment.replace(/:.*/s, "").slice(0, 40));
    throw new WaypostError("usage", `--set takes KEY=VALUE, as in --set expirationdays=30, not "${shown}"`);
  });
  const flags = Object.entries({ listen, ws }).filter(([, value]) => value !== undefined);
  return loadSettings({ root, config, settings: Object.fromEntries([...entries, ...flags]) }, defaults);
}

/** Prints `record` for a script, or `text` for a person. */
export function print(command: Command, record: object | undefined, text: string): void {
  const line = command.optsWithGlobals().json ? record && JSON.stringify(record) : text;
  if (line) process.stdout.write(`${inert(line)}\n`);
}

/** How to type our own name: `npm start` and `npx` have not put it on the user's path. */
export const programName = (): string => (process.env.npm_lifecycle_event ? "npx waypost" : "waypost");
