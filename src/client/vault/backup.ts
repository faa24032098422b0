import { existsSync, lstatSync, renameSync, rmSync, statSync } from "node:fs";
import { open, readdir } from "node:fs/promises";
import { dirname, join, relative, sep } from "node:path";
import { WaypostError } from "../../common/errors.js";
import type { Signal } from "../../common/signal.js";
import { MAX_ENTRIES } from "../../protocol/json/codec.js";
import { syncFolder } from "../../storage/files.js";
import { PROFILE_DATABASE } from "../../storage/folders.js";
import type { Client } from "../client.js";
import { isUnfinished, newPartName } from "../files/parts.js";
import { DOWNLOADS } from "../files/settings.js";
import { secretOf } from "../profile.js";
import { type Bytes, bytesOf, type Contents, describeEntry, packArchive } from "./archive.js";

export interface BackupSummary {
  file: string;
  /** Whose profile it holds. */
  id: string;
  nick: string;
  /** ISO 8601. */
  created: string;
  /** How many files it holds, and their bytes. */
  entries: number;
  size: number;
}

export const summaryOf = (file: string, { id, nick, created, entries }: Contents): BackupSummary => ({
  file,
  id,
  nick,
  created,
  entries: entries.length,
  size: entries.reduce((sum, { size }) => sum + size, 0),
});

/** Writes a new file that only its user can read, and syncs it. */
export async function writePrivate(path: string, bytes: Bytes): Promise<void> {
  const file = await open(path, "wx", 0o600);
  try {
    for await (const chunk of bytes) await file.appendFile(chunk);
    await file.sync();
  } finally {
    await file.close();
  }
}

function checkTarget(path: string, folder: string, force: boolean | undefined): void {
  const parent = statSync(dirname(path));
  const profile = statSync(folder);
  if (parent.ino === profile.ino && parent.dev === profile.dev)
    throw new WaypostError("usage", `${path} is in the profile's own folder; put the backup somewhere else`);
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found && !found.isFile()) throw new WaypostError("exists", `${path} is not a file; name the file to write`);
  if (found?.size && !force)
    throw new WaypostError("exists", `${path} exists; choose another name, or replace it with --force`);
}

/**
 * Regular files only: a link is not followed out of the profile. All else beside the database is transient, or of use
 * only to ratchets that a restore replaces.
 */
async function downloadsIn(folder: string): Promise<string[]> {
  if (!existsSync(join(folder, DOWNLOADS))) return [];
  const found = await readdir(join(folder, DOWNLOADS), { recursive: true, withFileTypes: true });
  const files = found.filter((entry) => entry.isFile() && !isUnfinished(entry.name));
  if (files.length >= MAX_ENTRIES)
    throw new WaypostError("too-large", `a backup holds up to ${MAX_ENTRIES} files; add --skip-downloads`);
  return files.map(({ parentPath, name }) => relative(folder, join(parentPath, name)).replaceAll(sep, "/")).sort();
}

async function* bytesAt(path: string, signal: Signal): Bytes {
  const file = await open(path);
  try {
    yield* bytesOf(file.fd, signal);
  } finally {
    await file.close();
  }
}

/** The file appears whole or not at all. The database goes in as it lies on disk, so no other copy of it is made. */
export async function writeBackup(
  { core, journal }: Client,
  path: string,
  passphrase: string,
  { force, skipDownloads, signal }: { force?: boolean; skipDownloads?: boolean; signal: Signal },
): Promise<BackupSummary> {
  const { folder, clock, random, values, me } = core;
  checkTarget(path, folder, force);
  const partial = join(dirname(path), newPartName(random));
  const table = await journal.snapshot(async (fd) => {
    const created = new Date(clock.now()).toISOString();
    const source = ({ name }: { name: string }): Bytes =>
      name === PROFILE_DATABASE ? bytesOf(fd, signal) : bytesAt(join(folder, name), signal);
    const table: Contents = {
      created,
      id: core.id,
      nick: me.publicIdentity.nick,
      secret: secretOf(values),
      entries: [],
    };
    for (const name of [PROFILE_DATABASE, ...(skipDownloads ? [] : await downloadsIn(folder))])
      table.entries.push(await describeEntry(name, source({ name })));
    try {
      await writePrivate(partial, packArchive(table, source, passphrase));
      checkTarget(path, folder, force);
      renameSync(partial, path);
    } catch (error) {
      rmSync(partial, { force: true });
      throw signal.aborted ? signal.reason : error;
    }
    return table;
  });
  syncFolder(dirname(path));
  return summaryOf(path, table);
}
