/** Stable causes that a program may branch on. Codes are only ever added. */
export type ErrorCode =
  | "usage" // a missing or malformed argument or setting
  | "not-found"
  | "ambiguous"
  | "exists"
  | "forbidden"
  | "malformed" // bytes from a file or a peer that do not parse or verify
  | "too-large"
  | "limit" // a quota, rate or budget
  | "timeout" // any work stays queued
  | "offline" // likewise
  | "aborted"
  | "closed"
  | "protocol" // the other end of a connection broke the rules
  | "untrusted-relay" // not pinned yet, or its key changed
  | "refused" // the relay or a peer said no
  | "payment"
  | "no-profile"
  | "passphrase"
  | "damaged"
  | "newer-format"
  | "storage"
  | "internal";

/** The message is one line that names the cause and, where there is one, the next step. */
export class WaypostError extends Error {
  override readonly name = "WaypostError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export const malformed = (message: string): WaypostError => new WaypostError("malformed", message);

export const usage = (message: string): WaypostError => new WaypostError("usage", message);

export const protocolError = (message: string): WaypostError => new WaypostError("protocol", message);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Any error in the form that callers are promised. The system's own messages name the file and the cause. */
export function asWaypostError(error: unknown): WaypostError {
  if (error instanceof WaypostError) return error;
  if (error instanceof Error && error.name === "TimeoutError") return new WaypostError("timeout", "timed out");
  if (error instanceof Error && error.name === "AbortError") return new WaypostError("aborted", "cancelled");
  const system = codeOf(error);
  const [code = "internal", advice = ""] = SYSTEM_ERRORS.find(([pattern]) => pattern.test(system))?.slice(1) ?? [];
  // As in "ENOSPC: no space left, rename 'from' -> 'to'". A call on an open file names none.
  const [, why, path] = /^E[A-Z]+: (.*?), \w+(?: '(?:.*' -> ')?(.*)')?$/s.exec(messageOf(error)) ?? [];
  const message = path ? `${path}: ${why}` : (why ?? messageOf(error));
  return new WaypostError(code as ErrorCode, message + advice, { cause: error });
}

const SYSTEM_ERRORS: [RegExp, ErrorCode, string][] = [
  [/^(ENOENT|ENOTDIR|EISDIR|ENAMETOOLONG|ELOOP)$/, "not-found", "; check the path"],
  [/^EEXIST$/, "exists", "; choose another name"],
  [/^(EACCES|EPERM|EROFS|SQLITE_(READONLY|CANTOPEN))/, "forbidden", "; check its permissions"],
  [/^(ENOSPC|EDQUOT|SQLITE_FULL)/, "storage", "; free some disk space and try again"],
  [/^SQLITE_(CORRUPT|NOTADB)/, "damaged", "; restore a backup into a new folder"],
  [/^(EIO|SQLITE_IOERR)/, "storage", "; check the disk"],
];

/** The `code` of any error: ours, the system's (`ENOENT`) or SQLite's (`SQLITE_FULL`). */
export function codeOf(error: unknown): string {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === "string" ? code : "";
}
