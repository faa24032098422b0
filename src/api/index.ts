// The package's main entry. What it exports is promised to keep working.
import type { Enrolment } from "../client/enrol.js";
import { Handle, profileFolder, withLock } from "./handle.js";
import { libraryFor, type Waypost } from "./library.js";

export type { Event, EventType } from "../client/events.js";
export type { Notice } from "../client/notices.js";
export { type ErrorCode, WaypostError } from "../common/errors.js";
export type { Waypost };

export interface OpenOptions {
  /** The profile's folder. By default `WAYPOST_PROFILE`, or else the platform's data folder. */
  profile?: string;
  /** `socks5://HOST:PORT` */
  proxy?: string;
}

/** Opens a profile and connects. If another process has it open, calls go through that process. */
export async function open({ profile, ...options }: OpenOptions = {}): Promise<Waypost> {
  return libraryFor(await Handle.open(profileFolder(profile), { ...options, stayConnected: true }));
}

/** Makes a profile with a new identity, and opens it. */
export async function init({ nick, relay, trust, signal, ...options }: OpenOptions & Enrolment): Promise<Waypost> {
  const { enrol } = await import("../client/enrol.js");
  const folder = profileFolder(options.profile);
  await withLock(folder, () => enrol(folder, { nick, relay, trust, signal }, options));
  return open(options);
}
