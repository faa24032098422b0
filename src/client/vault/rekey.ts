// Adding, changing and removing a profile's passphrase.
import { chmodSync, copyFileSync } from "node:fs";
import { join } from "node:path";
import { WaypostError } from "../../common/errors.js";
import { PROFILE_DATABASE } from "../../storage/folders.js";
import { type ClientOptions, openClient } from "../client.js";
import { BIRTHMARK, birthmarkOf } from "../contacts/rollback.js";
import { installProfile, noteKey, openDatabase, secretOf, writeKeyFile } from "../profile.js";
import { Values } from "../values.js";
import { newKey, type ProfileKey, rekey } from "./keys.js";
import { neededPassphrase, type Passphrase } from "./passphrase.js";

/** Moves a draft's database from the key `secret` to `key`, where either may be none, and gives it `birthmark`. */
export async function rekeyDraft(
  draft: string,
  secret: string | undefined,
  key: ProfileKey | undefined,
  birthmark: string,
): Promise<void> {
  const db = openDatabase(draft, { secret });
  try {
    const values = new Values(db);
    // Keys are noted only while the pages are encrypted.
    noteKey(values, undefined);
    if (secret || key) rekey(db.connection, key);
    noteKey(values, key);
    values.set(BIRTHMARK, birthmark);
  } finally {
    await db.close();
  }
  if (key) writeKeyFile(draft, key);
}

/**
 * Encrypts a profile under `next`, or with null stores it in the clear. The database gets a new key, so that the old
 * passphrase and an old key file open nothing later. The caller holds the profile's lock.
 */
export async function changePassphrase(folder: string, next: Passphrase | null, options: ClientOptions): Promise<void> {
  // Opening it whole refuses a newer format, and deals with a profile that is a copy before its birthmark is replaced.
  const { core } = await openClient(folder, options);
  const secret = secretOf(core.values);
  await core.close();
  if (next === null && !secret)
    throw new WaypostError("usage", `the profile in ${folder} has no passphrase; to add one: waypost passphrase set`);
  const key = next === null ? undefined : await newKey(await neededPassphrase(next, "encrypting the profile"));
  await installProfile(folder, (draft) => {
    const copy = join(draft, PROFILE_DATABASE);
    copyFileSync(join(folder, PROFILE_DATABASE), copy);
    chmodSync(copy, 0o600);
    return rekeyDraft(draft, secret, key, birthmarkOf(copy));
  });
}
