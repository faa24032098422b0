import { existsSync, statSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { WaypostError } from "../../common/errors.js";
import { decodeText } from "../../common/text.js";
import { isInviteKey, MAX_INVITE_BYTES, parseInvite } from "../../protocol/invite.js";
import { readLimited } from "../../storage/files.js";

/** The text of an invite file; or the name itself, if that is an invite key. */
export function readInviteFile(path: string): string {
  if (isInviteKey(basename(path)) && !existsSync(path)) return basename(path);
  return decodeText(readLimited(path, MAX_INVITE_BYTES, "an invite"), path);
}

/** Replaces an earlier invite, and no other file. Whoever reads an invite can use it, so it is private. */
export function writeInviteFile(path: string, text: string): void {
  const found = statSync(path, { throwIfNoEntry: false });
  try {
    if (found?.isFile() && found.size) parseInvite(readInviteFile(path));
  } catch {
    throw new WaypostError("exists", `${path} exists and is not an invite; choose another name`);
  }
  writeFileSync(path, text, { mode: 0o600 });
}
