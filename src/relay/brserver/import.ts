// Copies what a brserver stored into our store. Its own data is only read, so an operator can still go back.
import { existsSync } from "node:fs";
import { opendir, readFile, stat } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import { type Id, isId } from "../../protocol/json/codec.js";
import type { Log } from "../core/context.js";
import type { Settings } from "../settings.js";
import type { Records, RelayStore } from "../store/interface.js";

export const BRSERVER_IDENTITY = "brserver.id";

/** Records are copied side by side, up to this many and this many bytes. */
const BATCH_RECORDS = 256;
const BATCH_BYTES = 32 * 1024 * 1024;

export interface Found {
  kind: keyof Records;
  id: Id;
  time: number;
  /** Only for a blob. */
  data?: Uint8Array;
}

function copy(store: RelayStore, { kind, id, time, data }: Found): Promise<unknown> {
  if (data) return store.put({ rv: id, time, data });
  // What a payment bought is not known, and nothing that it could be shown for has its own hash as a digest.
  return kind === "paid" ? store.markPaid([{ rv: id, time }]) : store.markPaid([], { hash: id, purpose: id, time });
}

async function copyAll(store: RelayStore, source: AsyncIterable<Found>): Promise<number> {
  const batch: Found[] = [];
  let [count, bytes] = [0, 0];
  const flush = () => Promise.all(batch.splice(0).map((found) => copy(store, found)));
  for await (const found of source) {
    count++;
    bytes += found.data?.length ?? 0;
    if (batch.push(found) < BATCH_RECORDS && bytes < BATCH_BYTES) continue;
    await flush();
    bytes = 0;
  }
  await flush();
  return count;
}

/** A record is a file, named by its key and dated by its last change. */
async function* filesIn(folder: string, kind: keyof Records, after: number): AsyncGenerator<Found> {
  try {
    for await (const { name } of await opendir(folder, { bufferSize: 1024 })) {
      if (!isId(name)) continue;
      const time = Math.floor((await stat(join(folder, name))).mtimeMs);
      if (time <= after) continue;
      yield { kind, id: name, time, data: kind === "blobs" ? await readFile(join(folder, name)) : undefined };
    }
  } catch (error) {
    const next = codeOf(error) === "ENOENT" ? "stop brserver first" : "let this user read its files";
    throw new WaypostError("storage", `cannot import from ${folder} (${messageOf(error)}); ${next}`);
  }
}

/** Unless it is set, brserver looks in ~/.brserver whatever its root. */
function folderFor(settings: Settings, name: "routedmessages" | "paidrvs"): string {
  if (settings.given.has(name) || !existsSync(join(settings.root, BRSERVER_IDENTITY))) return settings[name];
  const inRoot = join(settings.root, name);
  return existsSync(inRoot) ? inRoot : join(homedir(), ".brserver", name);
}

/**
 * Imports the files that are newer than the last import, but for blobs from before `oldest`; and a database once, whole.
 * An import that was cut short starts over.
 */
export async function importBrserver(settings: Settings, store: RelayStore, oldest: number, log: Log): Promise<void> {
  const state = await store.state();
  const run = async (from: string, source: AsyncIterable<Found>) => {
    const started = Date.now();
    const count = await copyAll(store, source);
    await store.setState(`imported:${from}`, String(started));
    if (count) log.warn({ count, from }, "imported brserver's records; they are no longer needed there");
  };

  const messages = folderFor(settings, "routedmessages");
  for (const [kind, folder] of [
    ["redemptions", messages && join(messages, "redeemedPayments")],
    ["paid", folderFor(settings, "paidrvs")],
    ["blobs", messages],
  ] as const) {
    const last = Number(state.get(`imported:${folder}`) ?? 0);
    if (folder && existsSync(folder) && (await stat(folder)).mtimeMs > last)
      await run(folder, filesIn(folder, kind, kind === "blobs" ? Math.max(last, oldest) : last));
  }
  if (settings.brserverdb && !state.has("imported:PostgreSQL"))
    await run("PostgreSQL", (await import("./tables.js")).rowsIn(settings.brserverdb));
}
