import { join } from "node:path";
import type { Command } from "commander";
import { WaypostError } from "../../src/common/errors.js";
import { inert, inertLine } from "../../src/common/text.js";
import { loadSettings } from "../../src/relay/config.js";
import type { Settings, SettingValues } from "../../src/relay/settings.js";
import type { RelayStore } from "../../src/relay/store/interface.js";
import { isPostgresUrl, openStore } from "../../src/relay/store/open.js";
import { DATABASE_FILE } from "../../src/relay/store/sqlite.js";
import { isThere } from "../../src/storage/folders.js";
import { jsonLine, print } from "../output.js";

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

/** Only "or new" makes a SQLite store, so that a mistyped folder is not taken for an idle relay. */
export async function withStore<T>(
  place: string,
  which: "existing" | "or new",
  work: (store: RelayStore) => Promise<T>,
): Promise<T> {
  if (which === "existing" && !isPostgresUrl(place) && !isThere(join(place, DATABASE_FILE))) {
    const next = "name the folder or the store that the relay runs with";
    throw new WaypostError("not-found", `there is no relay in ${place}; ${next}`);
  }
  const store = await openStore(place);
  return work(store).finally(() => store.close());
}

/** Prints `records` for a script, or `text` for a person. */
export function show(command: Command, records: object | object[], text: string): Promise<void> {
  return print(command.optsWithGlobals().json ? [records].flat().map(jsonLine) : [inert(text)]);
}

/** How to type our own name: `npm start` and `npx` have not put it on the user's path. */
export const programName = (): string => (process.env.npm_lifecycle_event ? "npx waypost" : "waypost");
