import { resolve } from "node:path";
import type { Command } from "commander";
import { WaypostError } from "../../src/common/errors.js";
import { type Migration, migrate } from "../../src/relay/migrate.js";
import { isPostgresUrl } from "../../src/relay/store/open.js";
import { notice } from "../output.js";
import { show, withStore } from "./options.js";

function placeIn(text: string): string {
  if (isPostgresUrl(text)) return text;
  if (text.trim() && !text.includes("://")) return resolve(text);
  throw new WaypostError("usage", "a store is a relay's folder, or a URL that starts with postgres://");
}

const summary = ({ blobs, bytes, paid, redemptions }: Migration) =>
  `${blobs} blobs (${bytes} bytes), ${paid} paid RVs and ${redemptions} spent payments`;

export async function runMigration(command: Command, from: string, to: string): Promise<void> {
  const [source, target] = [placeIn(from), placeIn(to)];
  const draw = (text: string) => void (process.stderr.isTTY && process.stderr.write(`\r\x1b[K${text}`));
  const options = { prefix: command.opts().prefix, onProgress: (progress: Migration) => draw(summary(progress)) };
  const done = await withStore(source, "existing", (first) =>
    withStore(target, "or new", (second) => migrate(first, second, options)),
  ).finally(() => draw(""));
  if (done.conflicts) notice(`${done.conflicts} blobs stay in the source: the target has other bytes at their RVs`);
  if (done.otherIdentity) notice("the target belongs to another relay, and keeps that identity");
  await show(command, done, `Migrated ${summary(done)}.`);
}
