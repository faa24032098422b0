// Checking a backup, and making a profile from one.
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join, sep } from "node:path";
import type Sqlite from "better-sqlite3-multiple-ciphers";
import { codeOf, WaypostError } from "../../common/errors.js";
import { type Connection, connect } from "../../storage/database.js";
import { PROFILE_DATABASE } from "../../storage/folders.js";
import { type ClientOptions, openClient } from "../client.js";
import { DOWNLOADS } from "../files/settings.js";
import { installProfile, isDamage, refuseExisting } from "../profile.js";
import { type Archive, type Contents, collect, damagedBackup, withArchive } from "./archive.js";
import { type BackupSummary, summaryOf, writePrivate } from "./backup.js";
import { newKey, useKey } from "./keys.js";
import type { Passphrase } from "./passphrase.js";
import { rekeyDraft } from "./rekey.js";

/** Runs `work` while this process holds the profile's lock. */
export type Lock = <T>(work: () => Promise<T>) => Promise<T>;

/** Whoever made an archive chose its names, and they become paths. */
function checkNames(path: string, { entries }: Contents): void {
  const isDownload = (name: string) => {
    const [first, ...rest] = name.split("/");
    const odd = (part: string) => /^\.{0,2}$|\0/.test(part) || part.includes(sep);
    return first === DOWNLOADS && rest.length > 0 && !rest.some(odd);
  };
  const [first, ...rest] = entries.map(({ name }) => name);
  if (first !== PROFILE_DATABASE || !rest.every(isDownload))
    throw damagedBackup(path, "it lists a file that no profile has");
}

/** A hash says that the database was stored faithfully, not that it was sound then. Closes the connection. */
function checkDatabase(path: string, connection: Connection, secret?: string): void {
  let sound = false;
  try {
    if (secret) useKey(connection, secret);
    sound = connection.pragma("quick_check(1)", { simple: true }) === "ok";
  } catch (error) {
    if (!isDamage(error)) throw error;
  } finally {
    connection.close();
  }
  if (!sound) throw damagedBackup(path, "the profile was damaged when it was made");
}

function inMemory(database: Buffer): Connection {
  // These two bytes say that the file has a write-ahead journal, which a database in memory cannot have.
  if (database.length > 20) database.fill(1, 18, 20);
  const Driver: typeof Sqlite = createRequire(import.meta.url)("better-sqlite3-multiple-ciphers");
  return new Driver(database);
}

/** Checks every hash and the database. Only an encrypted database is put on disk for that, in a temporary folder. */
export function verifyBackup(path: string, passphrase: Passphrase | undefined): Promise<BackupSummary> {
  return withArchive(path, passphrase, async (archive) => {
    let scratch: string | undefined;
    let plain: Buffer | undefined;
    try {
      const table = await archive.read(async ({ name }, bytes, { secret }) => {
        if (name !== PROFILE_DATABASE) return;
        if (secret) scratch ??= mkdtempSync(join(tmpdir(), "waypost-"));
        if (scratch) await writePrivate(join(scratch, name), bytes);
        else plain = await collect(bytes);
      });
      checkNames(path, table);
      checkDatabase(path, plain ? inMemory(plain) : connect(join(scratch as string, PROFILE_DATABASE)), table.secret);
      return summaryOf(path, table);
    } finally {
      if (scratch) rmSync(scratch, { recursive: true, force: true });
    }
  });
}

async function unpackInto(draft: string, path: string, archive: Archive, options: ClientOptions): Promise<void> {
  const { secret } = await archive.read(async (entry, bytes, table) => {
    if (entry === table.entries[0]) checkNames(path, table);
    mkdirSync(dirname(join(draft, entry.name)), { recursive: true, mode: 0o700 });
    await writePrivate(join(draft, entry.name), bytes);
  });
  checkDatabase(path, connect(join(draft, PROFILE_DATABASE)), secret);
  const key = secret ? await newKey(archive.passphrase) : undefined;
  try {
    await rekeyDraft(draft, secret, key, "restored");
    // Opening it retires every ratchet, so the profile that appears has never been able to use a stale one.
    await (await openClient(draft, { ...options, secret: key?.secret })).core.close();
  } catch (error) {
    if (codeOf(error) === "damaged") throw damagedBackup(path, "the profile was damaged when it was made");
    if (codeOf(error) !== "newer-format") throw error;
    throw new WaypostError("newer-format", `${path} holds a profile of a newer Waypost; upgrade Waypost to restore it`);
  }
}

/** Touches `folder` only once the whole archive has been checked. An encrypted profile gets the backup's passphrase. */
export async function restoreBackup(
  folder: string,
  path: string,
  lock: Lock,
  options: ClientOptions,
): Promise<BackupSummary> {
  refuseExisting(folder);
  return withArchive(path, options.passphrase, async (archive) => {
    const table = await archive.read();
    checkNames(path, table);
    const downloads = join(folder, DOWNLOADS);
    if (table.entries.length > 1 && existsSync(downloads) && readdirSync(downloads).length)
      throw new WaypostError("exists", `${downloads} holds files; choose another folder with --profile`);
    await lock(async () => {
      refuseExisting(folder);
      await installProfile(folder, (draft) => unpackInto(draft, path, archive, options));
    });
    return summaryOf(path, table);
  });
}
