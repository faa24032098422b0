// The package's main entry. What it exports is promised to keep working.
import { resolve } from "node:path";
import type { Enrolment } from "../client/enrol.js";
import type { BackupSummary } from "../client/vault/backup.js";
import type { ImportSummary } from "../client/vault/brclient/import.js";
import type { Passphrase } from "../client/vault/passphrase.js";
import { asWaypostError, codeOf, usage, WaypostError } from "../common/errors.js";
import { hasProfile, noProfile } from "../storage/folders.js";
import { Handle, profileFolder, withLock } from "./handle.js";
import { libraryFor, type Waypost } from "./library.js";
import { checkOptions } from "./options.js";

export type { Event, EventType } from "../client/events.js";
export type { Notice } from "../client/notices.js";
export { type ErrorCode, WaypostError } from "../common/errors.js";
export type { PageAnswer, PageHandler, PageRequest } from "./page-handler.js";
export type { CallOptions } from "./perform.js";
export type { EventOptions } from "./streams.js";
export type { BackupSummary, ImportSummary, Passphrase, Waypost };

export interface OpenOptions {
  /** The profile's folder. By default `WAYPOST_PROFILE`, or else the platform's data folder. */
  profile?: string | undefined;
  /** `socks5://HOST:PORT` */
  proxy?: string | undefined;
  /** Opens an encrypted profile, and encrypts a new one. A function is called only by the process that owns the profile. */
  passphrase?: Passphrase | undefined;
}

const OPENING = ["profile?", "proxy?", "passphrase?"] as const;

const rethrow = (error: unknown): never => {
  throw asWaypostError(error);
};

/** Opens a profile and connects. If another process has it open, calls go through that process. */
export async function open(given?: OpenOptions): Promise<Waypost> {
  const { profile, ...options } = checkOptions(given, ...OPENING);
  return libraryFor(await Handle.open(profileFolder(profile), { ...options, stayConnected: true }));
}

/** Makes a profile with a new identity, and opens it. */
export async function init(given: OpenOptions & Enrolment): Promise<Waypost> {
  const { nick, relay, trust, signal, ...options } = checkOptions(given, "nick", "relay", ...OPENING, "signal?");
  const { enrol } = await import("../client/enrol.js");
  const folder = profileFolder(options.profile);
  const source = options.passphrase ?? undefined;
  let asked: ReturnType<Exclude<Passphrase, string>> | undefined;
  const askedOnce = { ...options, passphrase: typeof source === "function" ? () => (asked ??= source()) : source };
  const madeKey = await withLock(folder, () => enrol(folder, { nick, relay, trust, signal }, askedOnce)).catch(rethrow);
  return libraryFor(await Handle.open(folder, { ...askedOnce, madeKey, stayConnected: true }));
}

/** Encrypts a profile that no process has open, or changes its passphrase. `newPassphrase: null` removes it. */
export async function setPassphrase(
  given: OpenOptions & { newPassphrase: Passphrase | null },
): Promise<{ encrypted: boolean }> {
  const { profile, newPassphrase, ...options } = checkOptions(given, ...OPENING, "newPassphrase?");
  if (newPassphrase === undefined) throw usage("newPassphrase is missing; give one, or null to remove the encryption");
  const { changePassphrase } = await import("../client/vault/rekey.js");
  const folder = profileFolder(profile);
  if (!hasProfile(folder)) throw noProfile(folder);
  await withLock(folder, () => changePassphrase(folder, newPassphrase, options)).catch((error) => {
    if (codeOf(error) !== "exists") rethrow(error);
    throw new WaypostError("exists", `the profile in ${folder} is in use; stop its chat, daemon or bot first`);
  });
  return { encrypted: newPassphrase !== null };
}

/** Checks a backup from end to end. It needs no profile. */
export async function verifyBackup(given: { file: string; passphrase?: Passphrase }): Promise<BackupSummary> {
  const { file, passphrase } = checkOptions(given, "file", "passphrase?");
  return (await import("../client/vault/restore.js")).verifyBackup(resolve(file), passphrase).catch(rethrow);
}

/** Makes a profile from a backup, in a folder that has none. `passphrase` is the backup's. */
export async function restore(given: OpenOptions & { file: string }): Promise<BackupSummary> {
  const { profile, file, ...options } = checkOptions(given, "file", ...OPENING);
  const { restoreBackup } = await import("../client/vault/restore.js");
  const folder = profileFolder(profile);
  return restoreBackup(folder, resolve(file), (work) => withLock(folder, work), options).catch(rethrow);
}

/** Makes a profile from the brclient data folder `from`. `relay` is needed if no configuration file there names it. */
export async function importBrclient(given: OpenOptions & { from: string; relay?: string }): Promise<ImportSummary> {
  const { profile, from, relay, ...options } = checkOptions(given, "from", "relay?", ...OPENING);
  const { importBrclient } = await import("../client/vault/brclient/import.js");
  const folder = profileFolder(profile);
  return importBrclient(folder, { from: resolve(from), relay }, (work) => withLock(folder, work), options).catch(
    rethrow,
  );
}
