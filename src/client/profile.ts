// The profile folder on disk. Its caller holds the profile's lock.
import { renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { codeOf, messageOf, WaypostError } from "../common/errors.js";
import { type FullIdentity, fullIdentity } from "../protocol/identity.js";
import { decode, encode } from "../protocol/json/codec.js";
import { type Connection, connect, Database, type Sync, syncFolder } from "../storage/database.js";
import { PROFILE_DATABASE as DATABASE, hasProfile, noProfile, privateFolder } from "../storage/folders.js";
import { Values } from "./values.js";

export interface Profile {
  folder: string;
  db: Database;
  values: Values;
  me: FullIdentity;
}

export interface ProfileOptions {
  sync?: Sync;
}

export function refuseExisting(folder: string): void {
  if (hasProfile(folder))
    throw new WaypostError("exists", `${folder} already holds a profile; choose another folder with --profile`);
}

function openDatabase(path: string, { sync }: ProfileOptions): Database {
  const connection: Connection = connect(path, { timeout: 0 });
  try {
    connection.pragma("locking_mode = EXCLUSIVE");
    // Deleted rows hold used keys and plain text.
    connection.pragma("secure_delete = ON");
    connection.pragma("temp_store = MEMORY");
    return new Database(connection, sync);
  } catch (error) {
    connection.close();
    throw error;
  }
}

/** The profile appears whole or not at all. `initial` holds its first values. */
export async function createProfile(
  folder: string,
  me: FullIdentity,
  initial: Record<string, unknown>,
  options: ProfileOptions = {},
): Promise<void> {
  refuseExisting(folder);
  const draft = join(privateFolder(folder), `${DATABASE}.new`);
  for (const suffix of ["", "-wal"]) rmSync(draft + suffix, { force: true });
  const db = openDatabase(draft, options);
  const values = new Values(db);
  db.transaction(() => {
    values.setBytes("identity", encode(fullIdentity, me));
    for (const [key, value] of Object.entries(initial)) values.set(key, value);
  });
  await db.close();
  renameSync(draft, join(folder, DATABASE));
  syncFolder(folder);
}

export async function openProfile(folder: string, options: ProfileOptions = {}): Promise<Profile> {
  if (!hasProfile(folder)) throw noProfile(folder);
  let db: Database | undefined;
  try {
    db = openDatabase(join(privateFolder(folder), DATABASE), options);
    const values = new Values(db);
    return { folder, db, values, me: decode(fullIdentity, values.getBytes("identity") ?? new Uint8Array()) };
  } catch (error) {
    db?.connection.close();
    if (!/^(SQLITE_NOTADB|SQLITE_CORRUPT|malformed)/.test(codeOf(error))) throw error;
    throw new WaypostError(
      "damaged",
      `the profile in ${folder} is damaged (${messageOf(error)}); restore a backup into a new folder`,
    );
  }
}
