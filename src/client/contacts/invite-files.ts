import { accessSync, chmodSync, constants, existsSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { WaypostError } from "../../common/errors.js";
import { decodeText } from "../../common/text.js";
import { type Invite, isInviteKey, MAX_INVITE_BYTES, parseInvite } from "../../protocol/invite.js";
import { readLimited } from "../../storage/files.js";

/** The text of an invite file; or the name itself, if that is an invite key. */
export function readInviteFile(path: string): string {
  if (isInviteKey(basename(path)) && !existsSync(path)) return basename(path);
  return decodeText(readLimited(path, MAX_INVITE_BYTES, "an invite"), path);
}

/** Whether the text is what `invite --encrypt` writes. */
export const isSealedInvite = (text: string): boolean =>
  text.includes("-----BEGIN AGE ENCRYPTED FILE-----") && !text.includes('"initialrendezvous"');

/** An invite may replace an earlier plain one that carries no money, and no other file. */
export function checkInviteTarget(path: string): void {
  const found = statSync(path, { throwIfNoEntry: false });
  const refuse = (why: string) => new WaypostError("exists", `${path} ${why}; choose another name`);
  if (found?.isDirectory()) throw refuse("is a folder");
  accessSync(found ? path : dirname(path), constants.W_OK);
  if (!found?.isFile() || !found.size) return;
  let earlier: Invite;
  try {
    earlier = parseInvite(readInviteFile(path));
  } catch {
    throw refuse("exists and is not an invite that can be replaced");
  }
  if (earlier.funds) throw refuse("is an invite that carries funds");
}

/** Whoever reads an invite can use it, so it is private. */
export function writeInviteFile(path: string, text: string): void {
  checkInviteTarget(path);
  // A mode applies only to a file that is new.
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) chmodSync(path, 0o600);
  writeFileSync(path, text, { mode: 0o600 });
}
