import type { Command } from "commander";
import { type SettingName, settingGroups } from "../../src/relay/settings.js";
import { print, settingsOf } from "./options.js";

const withoutPassword = (url: string) =>
  url.replace(/^(\w+:\/\/[^:/]*:).*@/, "$1***@").replace(/(password=)[^&]*/gi, "$1***");

/** A value that reading the file back would change goes in quotes. */
const written = (text: string) => (/^["']|(^|\s)[#;]/.test(text) ? `"${text}"` : text).replaceAll("\n", " ");

export function printConfig(command: Command): void {
  const { given } = settingsOf(command);
  print(command, undefined, "# Waypost relay settings. A line that starts with # shows a default.");
  for (const [group, members] of Object.entries(settingGroups)) {
    print(command, undefined, `\n[${group.toLowerCase()}]`);
    for (const [name, { about, default: fallback }] of Object.entries(members)) {
      const text = given.get(name as SettingName);
      const value = name === "store" && text ? withoutPassword(text) : (text ?? fallback);
      const line = `${text === undefined ? "# " : ""}${name} = ${written(value)}`.trimEnd();
      print(command, { name, value, default: fallback, about }, `\n# ${about}\n${line}`);
    }
  }
}
