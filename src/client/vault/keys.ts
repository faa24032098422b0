// An encrypted profile's database has a random key, kept beside it in a file under the passphrase. The database begins
// with that file's hash, where its cipher keeps a salt. That pairs the two, and tells damage from a wrong passphrase.
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { WaypostError } from "../../common/errors.js";
import { equalBytes, fromUtf8, randomBytes, sha256, toHex } from "../../crypto/primitives.js";
import type { Connection } from "../../storage/database.js";

export const KEY_FILE = "profile.key";
export const SALT_BYTES = 16;
const MAX_KEY_FILE_BYTES = 64 * 1024;
const FORMAT = 1;

export interface ProfileKey {
  /** 32 bytes as hex. */
  secret: string;
  file: Uint8Array;
}

export const isEncrypted = (folder: string): boolean => existsSync(join(folder, KEY_FILE));

const saltOf = (file: Uint8Array) => sha256(file).subarray(0, SALT_BYTES);

export async function newKey(passphrase: string): Promise<ProfileKey> {
  const { encrypterFor } = await import("./age.js");
  const secret = toHex(randomBytes(32));
  return { secret, file: await encrypterFor(passphrase).encrypt(JSON.stringify({ format: FORMAT, secret })) };
}

/** The key file in `folder`, if it belongs to the database that begins with `salt`. */
export function keyFileIn(folder: string, salt: Uint8Array): Uint8Array | undefined {
  const path = join(folder, KEY_FILE);
  const found = statSync(path, { throwIfNoEntry: false });
  const file = found?.isFile() && found.size <= MAX_KEY_FILE_BYTES ? readFileSync(path) : undefined;
  return file && equalBytes(saltOf(file), salt) ? file : undefined;
}

/** `file` is known to be whole, so only a later format can make it unreadable. */
export async function openKey(file: Uint8Array, passphrase: string, what: string): Promise<string> {
  const { decrypterFor } = await import("./age.js");
  try {
    const { format, secret } = JSON.parse(fromUtf8(await decrypterFor(passphrase, what).decrypt(file)));
    if (format === FORMAT) return checkSecret(secret);
  } catch (error) {
    if (error instanceof WaypostError && error.code === "passphrase") throw error;
  }
  throw new WaypostError("newer-format", `${what} was encrypted by a newer Waypost; upgrade Waypost to open it`);
}

/** It becomes part of a statement. */
function checkSecret(secret: string): string {
  if (!/^[0-9a-f]{64}$/.test(secret)) throw new WaypostError("malformed", "the database's key is not 64 hex digits");
  return secret;
}

/** Call before anything reads. `salt` counts only for a database that is still empty. */
export function useKey(connection: Connection, secret: string, salt = ""): void {
  connection.pragma("cipher = 'chacha20'");
  connection.pragma(`key = 'raw:${checkSecret(secret)}${salt}'`);
}

export const saltText = ({ file }: ProfileKey): string => toHex(saltOf(file));

/** Rewrites every page under `key`, or in the clear. A crash spoils the database, so it must be a draft. */
export function rekey(connection: Connection, key: ProfileKey | undefined): void {
  connection.pragma("journal_mode = MEMORY");
  connection.pragma("cipher = 'chacha20'");
  connection.pragma(`rekey = '${key ? `raw:${key.secret}${saltText(key)}` : ""}'`);
}
