import { chmodSync, mkdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { codeOf, WaypostError } from "../common/errors.js";

/** Waypost's folder in the platform's place for application data. */
export function dataFolder(): string {
  if (process.platform === "win32") return join(process.env.LOCALAPPDATA ?? homedir(), "Waypost");
  if (process.platform === "darwin") return join(homedir(), "Library", "Application Support", "Waypost");
  return join(process.env.XDG_DATA_HOME || join(homedir(), ".local", "share"), "waypost");
}

/** Marks a folder such as /tmp. */
const STICKY = 0o1000;

/** Makes `folder` if need be, and closes it to other users either way. */
export function privateFolder(folder: string): string {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (statSync(folder).mode & STICKY)
    throw new WaypostError("usage", `${folder} is shared by all users; name a folder of your own inside it`);
  chmodSync(folder, 0o700);
  return folder;
}

/** Whether `path` exists. Throws `forbidden` if this user may not look, where `existsSync` would say no. */
export function isThere(path: string): boolean {
  try {
    return Boolean(statSync(path, { throwIfNoEntry: false }));
  } catch (error) {
    if (!/^(EACCES|EPERM)$/.test(codeOf(error))) return false;
    const next = "run this as the folder's owner, or, if it was made with sudo, make it yours with chown -R";
    throw new WaypostError("forbidden", `this user may not look into ${dirname(path)}; ${next}`, { cause: error });
  }
}

export const PROFILE_DATABASE = "profile.db";

export const hasProfile = (folder: string): boolean => isThere(join(folder, PROFILE_DATABASE));

export const noProfile = (folder: string): WaypostError =>
  new WaypostError("no-profile", `there is no profile in ${folder}; make one with: waypost init NICK --relay ADDRESS`);
