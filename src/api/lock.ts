import { join } from "node:path";
import { codeOf } from "../common/errors.js";
import { connect } from "../storage/database.js";

/**
 * Takes a profile's lock without waiting, and returns the function that releases it; undefined if another holds it.
 * SQLite supplies a portable lock that the system drops when its process dies, however it dies.
 */
export function tryLock(folder: string): (() => void) | undefined {
  const connection = connect(join(folder, "lock"), { timeout: 0 });
  try {
    connection.pragma("journal_mode = MEMORY");
    connection.exec("BEGIN EXCLUSIVE");
    return () => void connection.close();
  } catch (error) {
    connection.close();
    if (codeOf(error).startsWith("SQLITE_BUSY")) return undefined;
    throw error;
  }
}
