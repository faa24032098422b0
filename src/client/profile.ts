// The profile folder on disk. Its caller holds the profile's lock.
import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  openSync,
  readdirSync,
  readSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { codeOf, malformed, messageOf, WaypostError } from "../common/errors.js";
import { equalBytes, signingKey } from "../crypto/primitives.js";
import { type FullIdentity, fullIdentity, verifyIdentity } from "../protocol/identity.js";
import { decode, encode } from "../protocol/json/codec.js";
import { type Connection, connect, Database } from "../storage/database.js";
import { syncFolder } from "../storage/files.js";
import { PROFILE_DATABASE as DATABASE, hasProfile, noProfile, privateFolder } from "../storage/folders.js";
import type { Sync } from "../storage/journal-sync.js";
import { Values } from "./values.js";
import {
  isEncrypted,
  KEY_FILE,
  keyFileIn,
  newKey,
  openKey,
  type ProfileKey,
  SALT_BYTES,
  saltText,
  useKey,
} from "./vault/keys.js";
import { neededPassphrase, type Passphrase, passphraseOf } from "./vault/passphrase.js";

/** The folder, inside the profile's, where a database is made before it takes its place. */
const DRAFT = "profile.draft";
const PLAIN_HEADER = Buffer.from("SQLite format 3\0");
const SECRET = "database key";

export interface Profile {
  folder: string;
  db: Database;
  values: Values;
  me: FullIdentity;
}

export interface ProfileOptions {
  sync?: Sync;
  /** Opens an encrypted profile, and encrypts a new one. */
  passphrase?: Passphrase;
  /** The database's key, from a caller that has it already. */
  secret?: string;
  /** A key that was just made. For as long as it is the profile's, it saves the slow work on the passphrase. */
  madeKey?: ProfileKey;
}

export function refuseExisting(folder: string): void {
  if (hasProfile(folder))
    throw new WaypostError("exists", `${folder} already holds a profile; choose another folder with --profile`);
  if (isEncrypted(folder))
    throw new WaypostError("exists", `${folder} holds a profile's key; choose another folder with --profile`);
}

/** The key of an open profile's database, if it is encrypted. */
export const secretOf = (values: Values): string | undefined => values.get(SECRET);

/** Records how the database is encrypted, for backups and for features that keep files beside it. */
export function noteKey(values: Values, key: ProfileKey | undefined): void {
  values.set(SECRET, key?.secret);
  values.set("encrypted", key && true);
}

export function openDatabase(folder: string, { sync, secret }: ProfileOptions, salt?: string): Database {
  const connection: Connection = connect(join(folder, DATABASE), { timeout: 0 });
  try {
    if (secret) useKey(connection, secret, salt);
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

export function writeKeyFile(draft: string, { file }: ProfileKey): void {
  const fd = openSync(join(draft, KEY_FILE), "w", 0o600);
  try {
    writeFileSync(fd, file);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/**
 * Lets `fill` make a closed, durable profile in an empty folder, and moves it into `folder`. The renaming of the database
 * decides: a crash before it leaves what was there, and the next opening finishes what comes after it.
 */
export async function installProfile<T>(folder: string, fill: (draft: string) => Promise<T>): Promise<T> {
  const draft = join(privateFolder(folder), DRAFT);
  const move = (name: string) => renameSync(join(draft, name), join(folder, name));
  rmSync(draft, { recursive: true, force: true });
  let result: T;
  try {
    result = await fill(privateFolder(draft));
    for (const name of readdirSync(draft)) if (name !== DATABASE && name !== KEY_FILE) move(name);
    // The journal of a database that was deleted would be played into this one.
    if (!hasProfile(folder)) rmSync(join(folder, `${DATABASE}-wal`), { force: true });
    for (const changed of [draft, folder]) syncFolder(changed);
    move(DATABASE);
  } catch (error) {
    rmSync(draft, { recursive: true, force: true });
    throw error;
  }
  settleDraft(folder, startOf(folder));
  return result;
}

/** Leaves the key file that belongs to the database, if any does, and no draft. */
function settleDraft(folder: string, start: Uint8Array): void {
  const draft = join(folder, DRAFT);
  if (!existsSync(draft)) return;
  syncFolder(folder);
  if (equalBytes(start, PLAIN_HEADER)) rmSync(join(folder, KEY_FILE), { force: true });
  else if (keyFileIn(draft, start)) renameSync(join(draft, KEY_FILE), join(folder, KEY_FILE));
  syncFolder(folder);
  rmSync(draft, { recursive: true });
}

function startOf(folder: string): Uint8Array {
  const start = Buffer.alloc(SALT_BYTES);
  const fd = openSync(join(folder, DATABASE), "r");
  try {
    return start.subarray(0, readSync(fd, start));
  } finally {
    closeSync(fd);
  }
}

/** Makes a profile's files in a draft folder, and returns the options that open it. `initial` holds its first values. */
export async function draftProfile(
  draft: string,
  me: FullIdentity,
  initial: Record<string, unknown>,
  options: ProfileOptions,
): Promise<ProfileOptions> {
  const passphrase = await passphraseOf(options.passphrase);
  const key = passphrase === undefined ? undefined : await newKey(passphrase);
  if (key) writeKeyFile(draft, key);
  const opening = { ...options, secret: key?.secret, madeKey: key };
  const db = openDatabase(draft, opening, key && saltText(key));
  try {
    const values = new Values(db);
    db.transaction(() => {
      values.setBytes("identity", encode(fullIdentity, me));
      noteKey(values, key);
      for (const [name, value] of Object.entries(initial)) values.set(name, value);
    });
  } finally {
    await db.close();
  }
  return opening;
}

/** The profile appears whole or not at all. Returns its key, if it is encrypted. */
export async function createProfile(
  folder: string,
  me: FullIdentity,
  initial: Record<string, unknown>,
  options: ProfileOptions = {},
): Promise<ProfileKey | undefined> {
  refuseExisting(folder);
  return (await installProfile(folder, (draft) => draftProfile(draft, me, initial, options))).madeKey;
}

/** Throws `malformed` unless the identity verifies and its signing key is its own. */
export function checkOwnIdentity(me: FullIdentity): FullIdentity {
  verifyIdentity(me.publicIdentity);
  const derived = signingKey(me.privateSigKey.subarray(0, 32));
  if (equalBytes(derived, me.privateSigKey) && equalBytes(derived.subarray(32), me.publicIdentity.sigKey)) return me;
  throw malformed("the identity's signing key is not its own");
}

/** For an error from reading a database. */
export const isDamage = (error: unknown): boolean => /^(SQLITE_NOTADB|SQLITE_CORRUPT|malformed)/.test(codeOf(error));

const damaged = (folder: string, why: string) =>
  new WaypostError("damaged", `the profile in ${folder} is damaged (${why}); restore a backup into a new folder`);

async function unlock(
  folder: string,
  start: Uint8Array,
  { passphrase, madeKey }: ProfileOptions,
): Promise<string | undefined> {
  if (equalBytes(start, PLAIN_HEADER)) return undefined;
  const file = keyFileIn(folder, start) ?? keyFileIn(join(folder, DRAFT), start);
  const what = `the profile in ${folder}`;
  if (file && madeKey && equalBytes(file, madeKey.file)) return madeKey.secret;
  if (file) return openKey(file, await neededPassphrase(passphrase, what), what);
  if (start.length < SALT_BYTES) throw damaged(folder, `${DATABASE} is empty`);
  throw damaged(
    folder,
    isEncrypted(folder)
      ? `${KEY_FILE} does not match ${DATABASE}`
      : `${DATABASE} is not a database, or is encrypted and its ${KEY_FILE} is missing`,
  );
}

/** Writes nothing to a profile that it refuses. */
export async function openProfile(folder: string, options: ProfileOptions = {}): Promise<Profile> {
  if (!hasProfile(folder)) throw noProfile(folder);
  const start = startOf(privateFolder(folder));
  // SQLite would call a read-only file an I/O error.
  accessSync(join(folder, DATABASE), constants.W_OK);
  const secret = options.secret ?? (await unlock(folder, start, options));
  let db: Database | undefined;
  try {
    db = openDatabase(folder, { ...options, secret });
    const values = new Values(db);
    const me = checkOwnIdentity(decode(fullIdentity, values.getBytes("identity") ?? new Uint8Array()));
    settleDraft(folder, start);
    return { folder, db, values, me };
  } catch (error) {
    db?.connection.close();
    throw isDamage(error) ? damaged(folder, messageOf(error)) : error;
  }
}
