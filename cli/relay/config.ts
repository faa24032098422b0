import type { Command } from "commander";
import { type SettingName, settingGroups } from "../../src/relay/settings.js";
import { isPostgresUrl } from "../../src/relay/store/open.js";
import { settingsOf, show } from "./options.js";

const withoutPassword = (url: string) =>
  url.replace(/^(\w+:\/\/[^:/]*:).*@/, "$1***@").replace(/(password=)[^&]*/gi, "$1***");

/** A value that reading the file back would change goes in quotes. */
const written = (text: string) => (/^["']|(^|\s)[#;]/.test(text) ? `"${text}"` : text).replaceAll("\n", " ");

export function printConfig(command: Command): Promise<void> {
  const { given } = settingsOf(command);
  const records: object[] = [];
  const paragraphs = ["# Waypost relay settings. A setting that is commented out shows its default."];
  for (const [group, members] of Object.entries(settingGroups)) {
    paragraphs.push(`[${group.toLowerCase()}]`);
    for (const [name, { about, default: fallback }] of Object.entries(members)) {
      const text = given.get(name as SettingName);
      const value = text && isPostgresUrl(text) ? withoutPassword(text) : (text ?? fallback);
      records.push({ name, value, default: fallback, about });
      paragraphs.push(`# ${about}\n${text === undefined ? "# " : ""}${name} = ${written(value)}`.trimEnd());
    }
  }
  return show(command, records, paragraphs.join("\n\n"));
}
