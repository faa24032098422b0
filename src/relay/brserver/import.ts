// Copies a brserver's file store into ours. Its files are only read, so an operator can still go back.
import { existsSync } from "node:fs";
import { opendir, readFile, stat } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import { type Id, isId } from "../../protocol/json/codec.js";
import type { Log } from "../core/context.js";
import type { Settings } from "../settings.js";
import type { RelayStore } from "../store/interface.js";

export const BRSERVER_IDENTITY = "brserver.id";

/** Files are copied side by side, up to this many and this many bytes. */
const BATCH_FILES = 256;
const BATCH_BYTES = 32 * 1024 * 1024;

type Copy = (id: Id, time: number, file: string) => Promise<unknown>;

/** Where brserver looks unless told otherwise, whatever its root. */
function folderFor(settings: Settings, name: "routedmessages" | "paidrvs"): string | undefined {
  if (settings.given.has(name) || !existsSync(join(settings.root, BRSERVER_IDENTITY))) return settings[name];
  const inRoot = join(settings.root, name);
  return existsSync(inRoot) ? inRoot : join(homedir(), ".brserver", name);
}

/** Copies the files that are newer than the last finished import, and counts them. An unfinished one starts over. */
async function importFolder(store: RelayStore, folder: string, oldest: number, copy: Copy): Promise<number> {
  if (!existsSync(folder)) return 0;
  const key = `imported:${folder}`;
  const imported = Number((await store.state()).get(key) ?? 0);
  const changed = (await stat(folder)).mtimeMs;
  if (changed <= imported) return 0;

  let [count, bytes, newest] = [0, 0, changed];
  const batch: (() => Promise<unknown>)[] = [];
  const flush = () => Promise.all(batch.splice(0).map((start) => start()));
  for await (const { name } of await opendir(folder, { bufferSize: 1024 })) {
    if (!isId(name)) continue;
    const file = join(folder, name);
    const { mtimeMs, size } = await stat(file);
    if (mtimeMs <= imported || mtimeMs < oldest) continue;
    newest = Math.max(newest, mtimeMs);
    count++;
    bytes += size;
    if (batch.push(() => copy(name, Math.floor(mtimeMs), file)) < BATCH_FILES && bytes < BATCH_BYTES) continue;
    await flush();
    bytes = 0;
  }
  await flush();
  await store.setState(key, String(newest));
  return count;
}

/** Imports what brserver stored since the last time, leaving out blobs from before `oldest`. */
export async function importBrserver(settings: Settings, store: RelayStore, oldest: number, log: Log): Promise<void> {
  const messages = folderFor(settings, "routedmessages");
  const sources: [string, string | undefined, number, Copy][] = [
    ["blobs", messages, oldest, async (rv, time, file) => store.put({ rv, time, data: await readFile(file) })],
    ["paid RVs", folderFor(settings, "paidrvs"), oldest, (rv, time) => store.markPaid([{ rv, time }])],
    [
      "redeemed payments",
      messages && join(messages, "redeemedPayments"),
      0,
      // What they bought is not known, and no purpose is the payment's own hash.
      (hash, time) => store.markPaid([], { hash, purpose: hash, time }),
    ],
  ];
  for (const [what, folder, since, copy] of sources) {
    try {
      const count = folder && (await importFolder(store, folder, since, copy));
      if (count) log.warn({ count, folder }, `imported brserver's ${what}; its files may be deleted now`);
    } catch (error) {
      if (codeOf(error) === "storage") throw error;
      const next = "stop brserver, and let this user read its files";
      throw new WaypostError("storage", `cannot import ${what} from ${folder} (${messageOf(error)}); ${next}`);
    }
  }
}
